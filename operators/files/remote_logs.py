"""Remote logs through Beam's `FileSystems`. Beam is imported only when a remote path is met."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

from schemas.errors import InputError


class BeamFiles:
    """The `RemoteFiles` of `operators.decode.logs`."""

    def match(self, pattern: str) -> list[str]:
        with _file_systems(pattern) as file_systems:
            return [found.path for found in file_systems.match([pattern])[0].metadata_list]

    def open(self, path: str) -> BinaryIO:
        with _file_systems(path) as file_systems:
            # Beam would go by the name; the reader knows compression by the content.
            return file_systems.open(path, compression_type="uncompressed")


@contextmanager
def _file_systems(path: str) -> Iterator[Any]:
    from apache_beam.io.filesystems import FileSystems

    try:
        yield FileSystems
    except Exception as error:  # each of Beam's file systems raises its own client's errors
        causes = getattr(error, "exception_details", None) or {path: error}
        raise InputError(f"cannot read {path}: {next(iter(causes.values()))}") from error
