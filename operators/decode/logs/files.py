"""Finds the files of a log: paths, globs, folders of parts, standard input, and remote paths through Beam."""

import copy
import errno
import glob
import hashlib
import io
import os
import re
import shutil
import stat
import sys
import tempfile
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, partial
from pathlib import Path
from typing import Any, BinaryIO

from operators.decode.logs.part_files import part_files
from schemas.errors import InputError
from schemas.settings import is_remote

STANDARD_INPUT = "standard input"


class LogFile:
    """One file of a log, which can be read any number of times.

    Only the lines from byte `start` up to byte `end` of its unpacked text count, which is how a grown log is read.
    """

    def __init__(self, name: str, opener: Callable[[], BinaryIO], status: os.stat_result | None = None) -> None:
        self.name = name
        self.status = status  # of a regular file on this machine
        self.start = 0
        self.end: int | None = None
        self._opener = opener

    def part(self, start: int, end: int | None) -> "LogFile":
        part = copy.copy(self)
        part.start, part.end = start, end
        return part

    def open(self) -> BinaryIO:
        try:
            return self._opener()
        except OSError as error:
            raise InputError(f"cannot read {self.name}: {error.strerror or error}") from error

    @cached_property
    def fingerprint(self) -> str:
        """The SHA-256 of the file's bytes, in hexadecimal."""
        digest = hashlib.sha256()
        with self.open() as stream:
            while block := stream.read(1 << 20):
                digest.update(block)
        return digest.hexdigest()


def find_files(inputs: Sequence[str]) -> list[LogFile]:
    """The files that `inputs` name, each once: in the order given, and by name within a glob or a folder."""
    found: dict[str, LogFile] = {}
    for pattern in inputs:
        if pattern == "-":
            if "-" not in found:
                found["-"] = _standard_input()
        elif is_remote(pattern):
            found |= {file.name: file for file in _remote_files(pattern)}
        else:
            for name in _local_names(pattern):
                if (identity := os.path.realpath(name)) not in found:
                    found[identity] = _local_file(name)
    return list(found.values())


@contextmanager
def beam_file_systems() -> Iterator[Any]:
    """Beam's `FileSystems`, imported only when a remote path is met. Whatever it raises becomes an OSError."""
    from apache_beam.io.filesystems import FileSystems

    try:
        yield FileSystems
    except Exception as error:  # each of Beam's file systems raises its own client's errors
        raise OSError(str(next(iter((getattr(error, "exception_details", None) or {"": error}).values())))) from error


def open_remote(path: str) -> BinaryIO:
    with beam_file_systems() as beam:
        return beam.open(path, compression_type="uncompressed")  # the reader knows compression by the content


def open_prefix(name: str, path: str, size: int) -> BinaryIO:
    """The first `size` bytes of a local file, however it grows meanwhile."""
    return io.BufferedReader(_Extent(name, os.open(path, os.O_RDONLY), size))


def _natural_order(name: str) -> tuple[list[str | int], str]:
    """A sort key that puts `day2` before `day10`. It orders events whose times tie or are missing."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", name))], name


def _remote_files(pattern: str) -> list[LogFile]:
    try:
        with beam_file_systems() as beam:
            names = [found.path for found in beam.match([pattern])[0].metadata_list]
    except OSError as error:
        raise InputError(f"cannot read {pattern}: {error}") from error
    if not names:
        raise InputError(f"no file matches {pattern}")
    return [LogFile(name, partial(open_remote, name)) for name in sorted(names, key=_natural_order)]


def _local_names(pattern: str) -> list[str]:
    pattern = os.path.expanduser(pattern)  # noqa: PTH111 - a Path would respell the user's name
    if os.path.isdir(pattern):  # noqa: PTH112 - a Path would take an empty name for the working directory
        return sorted(part_files(pattern), key=_natural_order)
    if os.path.lexists(pattern) or not glob.has_magic(pattern):
        return [pattern]
    names = [name for name in glob.glob(pattern, recursive=True) if not Path(name).is_dir()]  # noqa: PTH207
    if not names:
        raise InputError(f"no file matches {pattern}")
    return sorted(names, key=_natural_order)


def _local_file(name: str) -> LogFile:
    path = Path(name).absolute()
    try:
        status = path.stat()
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror}") from error
    if stat.S_ISDIR(status.st_mode):
        raise InputError(f"cannot read {name}: it is a directory; name the logs in it, as in '{Path(name) / '*'}'")
    if stat.S_ISREG(status.st_mode):
        return LogFile(name, partial(open_prefix, name, str(path), status.st_size), status)
    if not stat.S_ISFIFO(status.st_mode) and not path.samefile(os.devnull):
        raise InputError(f"cannot read {name}: it is neither a file nor a pipe")
    with LogFile(name, lambda: path.open("rb")).open() as pipe:
        return _copy_of(name, pipe)


def _standard_input() -> LogFile:
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("nothing is piped to standard input; name a file, or pipe a log in")
    return _copy_of(STANDARD_INPUT, sys.stdin.buffer)


def _copy_of(name: str, pipe: BinaryIO) -> LogFile:
    """Copies a pipe, which can be read only once, to a file without a name, which no crash can leave behind."""
    spool = tempfile.TemporaryFile()  # noqa: SIM115 - it lives as long as its opener
    shutil.copyfileobj(pipe, spool, 1 << 20)
    spool.flush()

    def opener() -> BinaryIO:
        return io.BufferedReader(_Extent(name, os.dup(spool.fileno()), spool.tell()))

    weakref.finalize(opener, spool.close)
    return LogFile(name, opener)


class _Extent(io.RawIOBase):
    """A file as long as it was when it was found, so that its fingerprint and its events agree while it grows.

    Each reader has a position of its own, also where descriptors share one.
    """

    def __init__(self, name: str, descriptor: int, size: int) -> None:
        self._name, self._descriptor, self._size = name, descriptor, size
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        position = offset + (0, self._position, self._size)[whence]
        if position < 0:
            raise OSError(errno.EINVAL, os.strerror(errno.EINVAL))
        self._position = position
        return position

    def readinto(self, buffer: Any) -> int:
        wanted = memoryview(buffer)[: max(0, self._size - self._position)]
        size = os.preadv(self._descriptor, [wanted], self._position)
        if len(wanted) and not size:
            raise InputError(f"{self._name} became shorter while it was being read")
        self._position += size
        return size

    def close(self) -> None:
        if not self.closed:
            os.close(self._descriptor)
        super().close()
