"""Plain access to the files of a state directory, local or remote, through `pyarrow.fs`."""

import json
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from typing import Any, BinaryIO

from pyarrow import fs

from operators.decode.logs.files import beam_file_systems
from schemas.settings import is_remote

S3Options = Mapping[str, Any]  # Beam's options whose names begin with s3_


def s3_options_in(options: Mapping[str, Any]) -> S3Options:
    return {name: value for name, value in options.items() if name.startswith("s3_") and value}


@dataclass(frozen=True)
class FileStore:
    """The files directly under one path. It holds no connection, so Beam can send it to its workers."""

    path: str
    s3_options: S3Options = field(default_factory=dict, repr=False)

    def files(self) -> list[fs.FileInfo]:
        """What is in the folder; nothing if there is no folder."""
        system, path = self._locate("")
        return system.get_file_info(fs.FileSelector(path, allow_not_found=True))

    def names(self) -> list[str]:
        return sorted(file.base_name for file in self.files())

    def has(self, name: str) -> bool:
        system, path = self._locate(name)
        return system.get_file_info(path).is_file

    def open(self, name: str) -> BinaryIO:
        system, path = self._locate(name)
        return system.open_input_file(path)

    def create(self, name: str) -> BinaryIO:
        """Opens a file for writing. A local folder that is gone is not made again."""
        system, path = self._locate(name)
        return system.open_output_stream(path, compression=None)

    def delete(self, name: str) -> None:
        """Removes a file, or a folder if the name ends in a slash, if it is there."""
        system, path = self._locate(name)
        with suppress(FileNotFoundError):
            (system.delete_dir if name.endswith("/") else system.delete_file)(path)

    def write_json(self, name: str, value: Any = True) -> None:
        with self.create(name) as file:
            file.write(json.dumps(value).encode())

    def read_json(self, name: str) -> Any:
        """The file's value, or None while it has not been written in full."""
        with suppress(FileNotFoundError, json.JSONDecodeError), self.open(name) as file:
            return json.loads(file.read())
        return None

    def _locate(self, name: str) -> tuple[Any, str]:
        path = f"{self.path.rstrip('/')}/{name}".rstrip("/")
        if path.startswith("s3://"):
            path = path.removeprefix("s3://")
            return _s3(path.partition("/")[0], **self.s3_options), path
        return _BeamFileSystem() if is_remote(path) else fs.LocalFileSystem(), path


@cache
def _s3(bucket: str, **options: Any) -> fs.FileSystem:
    """One client for each bucket and process, which takes Beam's options and the usual environment variables."""
    endpoint = options.get("s3_endpoint_url") or os.getenv("AWS_ENDPOINT_URL_S3") or os.getenv("AWS_ENDPOINT_URL")
    region = options.get("s3_region_name")
    if not endpoint:
        with suppress(OSError):  # this client does not follow S3's redirect to a bucket's own region
            region = fs.resolve_s3_region(bucket)
    return fs.S3FileSystem(
        access_key=options.get("s3_access_key_id"),
        secret_key=options.get("s3_secret_access_key"),
        session_token=options.get("s3_session_token"),
        region=region,
        endpoint_override=endpoint,
        scheme="http" if options.get("s3_disable_ssl") else "https",
        tls_ca_file_path=options.get("s3_verify") or os.getenv("AWS_CA_BUNDLE"),
        allow_delayed_open=True,  # so that a small file takes one request, not three
    )


class _BeamFileSystem:
    """What FileStore calls of a pyarrow file system, for Beam's other schemes, such as gs:// and azfs://."""

    def get_file_info(self, wanted: fs.FileSelector | str) -> Any:
        with beam_file_systems() as beam:
            if isinstance(wanted, str):
                return fs.FileInfo(wanted, fs.FileType.File if beam.exists(wanted) else fs.FileType.NotFound)
            folder = wanted.base_dir + "/"
            (listed,) = beam.match([folder + "**"])
        found = {file.path.removeprefix(folder).partition("/")[0]: file for file in listed.metadata_list}
        return [
            fs.FileInfo(folder + name, size=file.size_in_bytes, mtime=file.last_updated_in_seconds)
            for name, file in found.items()
            if name
        ]

    def open_input_file(self, path: str) -> BinaryIO:
        if not self.get_file_info(path).is_file:
            raise FileNotFoundError(path)
        with beam_file_systems() as beam:
            return beam.open(path)

    def open_output_stream(self, path: str, compression: None) -> BinaryIO:
        with beam_file_systems() as beam:
            return beam.create(path)

    def delete_file(self, path: str) -> None:
        with beam_file_systems() as beam:
            beam.delete([path])

    def delete_dir(self, path: str) -> None:
        self.delete_file(path + "/")
