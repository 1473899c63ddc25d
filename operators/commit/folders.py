"""Folders with fencing, on a local or shared disk or on an object store.

An epoch is one opening of the state by a colorer. It claims a folder with a marker, and the highest marker wins.
"""

import os
import re
import secrets
import shutil
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from chromastream_client.stopping import raise_if_stopped
from operators.commit.file_store import FileStore, S3Options
from operators.commit.sink import FencedError
from schemas.errors import ChromastreamError
from schemas.settings import is_remote
from schemas.terminal import LOGGER

_MARKER = ".attempt-"
_PASSING_ERRORS = re.compile("NETWORK_CONNECTION|REQUEST_TIMEOUT|SERVICE_UNAVAILABLE|SLOW_DOWN|INTERNAL_FAILURE")
_EPOCHS_PER_JOB = 1 << 20


def new_job_number(newest_epoch: int) -> int:
    """A number for a command that starts now. Its epochs fence those of every command before it."""
    return max(time.time_ns() // 1_000_000, newest_epoch // _EPOCHS_PER_JOB + 1)


def next_epoch(job: int, newest_epoch: int, place: str) -> int:
    """A new epoch for a job, which may open the state many times. A random step keeps simultaneous ones apart."""
    if newest_epoch // _EPOCHS_PER_JOB > job:
        raise fenced(place)
    return max(newest_epoch, job * _EPOCHS_PER_JOB) + 1 + secrets.randbelow(64)


def epochs(names: Iterable[str]) -> list[int]:
    """The epochs that have a marker among `names`."""
    return [int(name.removeprefix(_MARKER)) for name in names if re.fullmatch(re.escape(_MARKER) + r"\d{1,19}", name)]


def visible(names: Iterable[str]) -> list[str]:
    """Leaves out what file systems and tools put in a folder that its owner takes for empty."""
    return sorted(name for name in names if not name.startswith(".") and name != "lost+found")


class Folder(ABC):
    """A folder with fencing: only the epoch that claimed it last can write."""

    def __init__(self, path: str) -> None:
        self.path = path
        self._epoch = 0

    @abstractmethod
    def names(self) -> list[str]:
        """What is directly in the folder; nothing if there is no folder."""

    @abstractmethod
    def open(self, name: str) -> BinaryIO: ...

    @abstractmethod
    def write(self, name: str, buffers: Iterable[Any]) -> None:
        """Writes a file atomically and durably. Raises FencedError if a higher epoch has claimed the folder."""

    @abstractmethod
    def delete(self, names: Iterable[str]) -> None: ...

    def claim(self, epoch: int) -> None:
        """Fences all lower epochs. What is listed afterwards includes every write of theirs that has returned."""
        self._epoch = epoch
        self._refuse_if_overtaken()
        self._add_marker(f"{_MARKER}{epoch}")
        self._refuse_if_overtaken()
        self._remove_markers([f"{_MARKER}{older}" for older in epochs(self.names()) if older < epoch])

    def check(self) -> None:
        """Raises FencedError if a higher epoch has claimed the folder."""
        if not self._has_marker(f"{_MARKER}{self._epoch}"):
            self._refuse_if_overtaken()
            raise ChromastreamError(f"{self.path} was removed or replaced while this run was writing to it")

    @abstractmethod
    def _add_marker(self, name: str) -> None: ...

    @abstractmethod
    def _has_marker(self, name: str) -> bool: ...

    def _remove_markers(self, names: list[str]) -> None:
        self.delete(names)

    def _refuse_if_overtaken(self) -> None:
        if max(epochs(self.names()), default=0) > self._epoch:
            raise fenced(self.path)


def open_folder(path: str, s3_options: S3Options | None = None) -> Folder:
    return RemoteFolder(FileStore(path, s3_options or {})) if is_remote(path) else LocalFolder(path)


class LocalFolder(Folder):
    """A folder on a disk. Its marker is a directory that every file passes through, on its way in or out.

    A new epoch removes the old markers, so a process that wakes in the middle of a write cannot finish it. It uses
    the operating system's calls, since `pyarrow.fs` has no fsync.
    """

    def __init__(self, path: str) -> None:
        super().__init__(path)
        self._root = Path(path)

    def names(self) -> list[str]:
        try:
            return [path.name for path in self._root.iterdir()]
        except FileNotFoundError:
            return []

    def open(self, name: str) -> BinaryIO:
        return (self._root / name).open("rb")

    def write(self, name: str, buffers: Iterable[Any]) -> None:
        target = self._root / name
        with self._staged(target) as staged:
            with staged.open("wb") as file:
                file.writelines(buffers)
                file.flush()
                os.fsync(file.fileno())
            if not target.parent.exists():
                target.parent.mkdir()
                _sync(self._root)
            staged.replace(target)
            _sync(target.parent)

    def delete(self, names: Iterable[str]) -> None:
        for name in names:
            with self._staged(self._root / name) as staged:
                (self._root / name).replace(staged)

    @contextmanager
    def _staged(self, target: Path) -> Iterator[Path]:
        staged = self._root / f"{_MARKER}{self._epoch}" / "staged"
        try:
            yield staged
        except OSError as error:
            self.check()
            raise ChromastreamError(
                f"cannot write {target}: {error.strerror}. Nothing is lost: put that right and run the same command"
            ) from error
        finally:
            staged.unlink(missing_ok=True)

    def _add_marker(self, name: str) -> None:
        (self._root / name).mkdir(parents=True, exist_ok=True)

    def _has_marker(self, name: str) -> bool:
        return (self._root / name).exists()

    def _remove_markers(self, names: list[str]) -> None:
        fenced = self._root / ".fenced"
        for name in names:
            shutil.rmtree(fenced, ignore_errors=True)
            with suppress(FileNotFoundError):
                (self._root / name).rename(fenced)  # in one step, as its owner may be writing into it
        shutil.rmtree(fenced, ignore_errors=True)
        _sync(self._root)
        _sync(self._root.absolute().parent)


class RemoteFolder(Folder):
    """A folder on an object store, which cannot refuse a write. So the writer looks for its marker around each one.

    A fenced epoch can thus leave one last file, which it tells nobody of, and which the journal's chain leaves out.
    """

    def __init__(self, store: FileStore) -> None:
        super().__init__(store.path.rstrip("/"))
        self._store = store

    def names(self) -> list[str]:
        return self._retry("list", self._store.names)

    def open(self, name: str) -> BinaryIO:
        return self._retry("read", self._store.open, name)

    def write(self, name: str, buffers: Iterable[Any]) -> None:
        self.check()
        self._retry("write", self._put, name, b"".join(buffers))
        self.check()

    def delete(self, names: Iterable[str]) -> None:
        for name in names:
            self._retry("clean up", self._store.delete, name)

    def _add_marker(self, name: str) -> None:
        self._retry("write", self._put, name, b"\n")

    def _has_marker(self, name: str) -> bool:
        return self._retry("read", self._store.has, name)

    def _put(self, name: str, data: bytes) -> None:
        with self._store.create(name) as file:
            file.write(data)

    def _retry(self, action: str, call: Callable[..., Any], *arguments: Any) -> Any:
        """The call's result, however long the store is away."""
        warned = False
        while True:
            try:
                return call(*arguments)
            except (OSError, ValueError) as error:
                if isinstance(error, FileNotFoundError) and action == "read":
                    raise
                if not _PASSING_ERRORS.search(str(error)):
                    raise ChromastreamError(f"cannot {action} {self.path}: {error}") from error
                if not warned:
                    warned = True
                    LOGGER.warning("waiting to %s %s: %s", action, self.path, error)
            raise_if_stopped(self.path)
            time.sleep(1)


def fenced(place: str) -> FencedError:
    return FencedError(f"a newer run has taken over {place}, so this one has stopped")


def _sync(directory: Path) -> None:
    descriptor = os.open(directory, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
