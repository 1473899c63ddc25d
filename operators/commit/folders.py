"""Folders that one attempt at a time may write: on a local or shared disk, or on any of Beam's file systems.

An attempt is one opening of the state by a colorer. It claims a folder with a marker, and the highest marker wins.
"""

import os
import re
import secrets
import shutil
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, Protocol

from operators.commit.sink import FencedError
from schemas.errors import ChromastreamError
from schemas.settings import is_remote
from schemas.terminal import LOGGER

_SILENCE_SECONDS = 20
_MARKER = ".attempt-"
_ATTEMPTS_A_LAUNCH = 1 << 20


def new_launch(newest_attempt: int) -> int:
    """A number for a command that starts now. Its attempts fence those of every command before it."""
    return max(time.time_ns() // 1_000_000, newest_attempt // _ATTEMPTS_A_LAUNCH + 1)


def next_attempt(launch: int, newest_attempt: int, place: str) -> int:
    """A runner may open the state many times in one launch. The random step keeps simultaneous attempts apart."""
    if newest_attempt // _ATTEMPTS_A_LAUNCH > launch:
        raise _fenced(place)
    return max(newest_attempt, launch * _ATTEMPTS_A_LAUNCH) + 1 + secrets.randbelow(64)


def attempts(names: Iterable[str]) -> list[int]:
    """The attempts that have a marker among `names`."""
    return [int(name.removeprefix(_MARKER)) for name in names if re.fullmatch(re.escape(_MARKER) + r"\d{1,19}", name)]


def visible(names: Iterable[str]) -> list[str]:
    """Leaves out what file systems and tools put in a folder that its owner takes for empty."""
    return sorted(name for name in names if not name.startswith(".") and name != "lost+found")


class Folder(Protocol):
    path: str

    def names(self) -> list[str]:
        """What is directly in the folder; nothing if there is no folder."""

    def open(self, name: str) -> BinaryIO: ...

    def claim(self, attempt: int) -> None:
        """Fence all lower attempts. What is listed afterwards includes every write of theirs that has returned."""

    def check(self) -> None:
        """Raises FencedError if a higher attempt has claimed the folder."""

    def write(self, name: str, pieces: Iterable[Any]) -> None:
        """Atomic and durable. Raises FencedError instead of returning if the folder has been claimed."""

    def delete(self, names: Iterable[str]) -> None: ...


def open_folder(path: str) -> Folder:
    return RemoteFolder(path) if is_remote(path) else LocalFolder(path)


class LocalFolder:
    """The marker is a directory that every file passes through, on its way in or out.

    A new attempt removes the old markers, so a process that wakes in the middle of a write cannot finish it.
    """

    def __init__(self, path: str) -> None:
        self.path = path
        self._root = Path(path)
        self._attempt = 0

    def names(self) -> list[str]:
        try:
            return [path.name for path in self._root.iterdir()]
        except FileNotFoundError:
            return []

    def open(self, name: str) -> BinaryIO:
        return (self._root / name).open("rb")

    def claim(self, attempt: int) -> None:
        self._attempt = attempt
        self._refuse_if_overtaken()
        self._marker(attempt).mkdir(parents=True, exist_ok=True)
        self._refuse_if_overtaken()
        for older in attempts(self.names()):
            if older < attempt:
                _remove_marker(self._marker(older))
        _sync(self._root)
        _sync(self._root.absolute().parent)

    def check(self) -> None:
        if not self._marker(self._attempt).exists():
            self._refuse_if_overtaken()
            raise ChromastreamError(f"{self.path} was removed or replaced while this run was writing to it")

    def write(self, name: str, pieces: Iterable[Any]) -> None:
        target = self._root / name
        with self._staged(target) as staged:
            with staged.open("wb") as file:
                file.writelines(pieces)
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
        staged = self._marker(self._attempt) / "staged"
        try:
            yield staged
        except OSError as error:
            self.check()
            raise ChromastreamError(
                f"cannot write {target}: {error.strerror}. Nothing is lost: put that right and run the same command"
            ) from error
        finally:
            staged.unlink(missing_ok=True)

    def _marker(self, attempt: int) -> Path:
        return self._root / f"{_MARKER}{attempt}"

    def _refuse_if_overtaken(self) -> None:
        if max(attempts(self.names()), default=0) > self._attempt:
            raise _fenced(self.path)


class RemoteFolder:
    """An object store cannot refuse a write, so the writer looks for a higher marker before and after each.

    A fenced attempt can thus leave one last file, which it tells nobody of, and which the journal's chain leaves out.
    """

    def __init__(self, path: str) -> None:
        self.path = path.rstrip("/")
        self._attempt = 0

    def names(self, start: str = "") -> list[str]:
        with self._file_systems("list") as file_systems:
            (found,) = file_systems.match([f"{self.path}/{start}**"])
        return list({file.path.removeprefix(f"{self.path}/").partition("/")[0] for file in found.metadata_list} - {""})

    def open(self, name: str) -> BinaryIO:
        with self._file_systems("read") as file_systems:
            try:
                return file_systems.open(f"{self.path}/{name}")
            except Exception:
                if file_systems.exists(f"{self.path}/{name}"):
                    raise
        raise FileNotFoundError(f"{self.path}/{name}")

    def claim(self, attempt: int) -> None:
        self._attempt = attempt
        self.write(f"{_MARKER}{attempt}", [b"\n"])
        self.delete(f"{_MARKER}{older}" for older in attempts(self.names(_MARKER)) if older < attempt)

    def check(self) -> None:
        if max(attempts(self.names(_MARKER)), default=0) > self._attempt:
            raise _fenced(self.path)

    def write(self, name: str, pieces: Iterable[Any]) -> None:
        self.check()
        with self._file_systems("write") as file_systems, file_systems.create(f"{self.path}/{name}") as file:
            file.write(b"".join(pieces))
        self.check()

    def delete(self, names: Iterable[str]) -> None:
        if paths := [f"{self.path}/{name}" for name in names]:
            with self._file_systems("clean up") as file_systems:
                file_systems.delete(paths)

    @contextmanager
    def _file_systems(self, action: str) -> Iterator[Any]:
        from apache_beam.io.filesystems import FileSystems

        # Beam tries an unreachable store again for hours, in silence.
        notice = threading.Timer(_SILENCE_SECONDS, LOGGER.warning, ["still waiting to %s %s", action, self.path])
        notice.start()
        try:
            yield FileSystems
        except Exception as error:  # each of Beam's file systems raises its own client's errors
            causes = getattr(error, "exception_details", None) or {self.path: error}
            raise ChromastreamError(f"cannot {action} {self.path}: {next(iter(causes.values()))}") from error
        finally:
            notice.cancel()


def _fenced(place: str) -> FencedError:
    return FencedError(f"a newer run has taken over {place}, so this one has stopped")


def _remove_marker(marker: Path) -> None:
    """Moved away first, in one step, as its owner may be writing into it."""
    fenced = marker.with_name(".fenced")
    shutil.rmtree(fenced, ignore_errors=True)
    with suppress(FileNotFoundError):
        marker.rename(fenced)
    shutil.rmtree(fenced, ignore_errors=True)


def _sync(directory: Path) -> None:
    descriptor = os.open(directory, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
