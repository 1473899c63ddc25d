"""Recognizes a file by its unpacked bytes: as one that a run has read, or as one that has grown since."""

import hashlib
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import PurePath
from typing import IO

from operators.decode.logs.decoding import errors_named_for
from operators.decode.logs.files import LogFile
from operators.decode.logs.unpacking import Unpacked
from schemas.stored.run_record import FileVersion, InputFile

_BLOCK_BYTES = 1 << 20
_COMPRESSION_SUFFIXES = re.compile(r"(?i)(?:\.(?:gz|gzip|bz2|xz|zst|zstd|lz4|zip|tar|tgz))+\Z")


def unpacked_name(name: str) -> str:
    """The name without the suffixes that compression adds."""
    return _COMPRESSION_SUFFIXES.sub("", name)


class FileContent:
    """The unpacked bytes of a file. They are read only when a question needs it, and hashed only once."""

    def __init__(self, file: LogFile) -> None:
        self.file = file
        self._prefix_hashes: dict[int, str] = {}

    def record(self, start: int) -> InputFile:
        """What a run stores about the file when it reads it from byte `start` on."""
        size, sha256 = self._whole
        status = self.file.status
        inode, modified = (status.st_ino, status.st_mtime_ns) if status else (0, 0)
        version = FileVersion(start, size, sha256, _sha256(self._unpacked.head), inode, modified)
        return InputFile(self.file.name, self.file.fingerprint, version)

    def equals(self, read: InputFile) -> bool:
        """Whether the file holds what was read and no more, however either was compressed."""
        if self.file.fingerprint == read.fingerprint:
            return True
        if read.version:
            return self.begins_like(read.version) and self._whole[1] == read.version.sha256
        return self._whole[1] == read.fingerprint

    def begins_like(self, version: FileVersion) -> bool:
        return _sha256(self._unpacked.head[: version.size]) == version.head_sha256

    def grown_from(self, records: Sequence[InputFile]) -> dict[InputFile, int]:
        """Those of the records that the file begins with and goes on after, each with its size."""
        versions = {read: read.version for read in records if read.version and self.begins_like(read.version)}
        self._hash_prefixes({version.size for version in versions.values()})
        sizes = {
            read: version.size
            for read, version in versions.items()
            if self._prefix_hashes[version.size] == version.sha256
        }
        name = PurePath(self.file.name).name
        sizes |= self._search_lines(
            [read for read in records if not read.version and name.startswith(PurePath(read.name).name)]
        )
        return {read: sizes[read] for read in records if read in sizes and 0 < sizes[read] < self._whole[0]}

    @cached_property
    def _unpacked(self) -> Unpacked:
        with errors_named_for(self.file):
            return Unpacked(self.file)

    @cached_property
    def _whole(self) -> tuple[int, str]:
        """The size and the SHA-256."""
        with self._open() as stream:
            if not self._unpacked.wrappers:
                return stream.seek(0, 2), self.file.fingerprint
            digest, size = hashlib.sha256(), 0
            while block := stream.read(_BLOCK_BYTES):
                digest.update(block)
                size += len(block)
        return size, digest.hexdigest()

    def _hash_prefixes(self, sizes: Iterable[int]) -> None:
        digest, done = hashlib.sha256(), 0
        with self._open() as stream:
            for size in sorted({*sizes} - self._prefix_hashes.keys()):
                while block := stream.read(min(size - done, _BLOCK_BYTES)):
                    digest.update(block)
                    done += len(block)
                self._prefix_hashes[size] = digest.hexdigest()

    def _search_lines(self, records: Sequence[InputFile]) -> dict[InputFile, int]:
        """Finds the sizes of records of the first release, which stored none, by trying every line end."""
        wanted = {read.fingerprint: read for read in records}
        digest, size, found = hashlib.sha256(), 0, {}
        with self._open() as stream:
            while wanted and (line := stream.readline(_BLOCK_BYTES)):
                text = line.rstrip(b"\r\n")
                for piece in text, line[len(text) :]:
                    digest.update(piece)
                    size += len(piece)
                    if read := wanted.pop(digest.hexdigest(), None):
                        found[read] = size
        return found

    @contextmanager
    def _open(self) -> Iterator[IO[bytes]]:
        with errors_named_for(self.file), self._unpacked.open() as stream:
            yield stream


def part_that_was_read(
    read: InputFile, contents: Sequence[FileContent], records: Sequence[InputFile]
) -> LogFile | None:
    """The rows behind `read`, in whichever file holds them now. `records` are all that may be asked for later."""
    start = read.version.start if read.version else 0
    for content in contents:
        if content.equals(read):
            return content.file.part(start, None)
    for content in contents:
        if size := content.grown_from(records).get(read):
            return content.file.part(start, size)
    return None


def _sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
