"""Reads a changelog directory for a consumer, also while a run writes or overwrites it."""

import contextlib
import time
from collections.abc import Iterator

import pyarrow as pa

from chromastream_client.directory.layout import FOLDERS, MANIFEST, RECORD, ChangelogDirectory
from chromastream_client.errors import DamagedError, InputError, StartedOverError
from chromastream_client.tables import SourcedChunk


class DirectoryReader(ChangelogDirectory):
    _PAUSE_SECONDS = 0.02
    # A folder's time has a coarse clock, and may be cached on a shared file system, so it only brings a look forward.
    _LOOK_SECONDS = 0.5

    def __init__(self, path: str) -> None:
        super().__init__(path)
        self._run: str | None = None
        self._seen: tuple[int, int, int] | None = None

    def is_vacant(self) -> bool:
        if not self.path.is_dir():
            return not self.path.exists()
        names = (entry.name for entry in self.path.iterdir() if not entry.name.startswith("."))
        return {*names} <= {*FOLDERS, MANIFEST, RECORD, "state"} and not self.next_batch()

    def chunks(self, start: int = 0) -> Iterator[SourcedChunk]:
        if not self._pin():
            return
        with self._pinned():
            for chunk in super().chunks(start):
                self._pin()
                yield chunk

    def follow(self, start: int, wait: float) -> Iterator[SourcedChunk]:
        try:
            changed = (self.path / "batches").stat().st_mtime_ns
        except FileNotFoundError:
            changed = 0
        seen = (start, changed, int(time.monotonic() / self._LOOK_SECONDS))
        if seen == self._seen and wait:
            time.sleep(min(wait, self._PAUSE_SECONDS))
        else:
            yield from self.chunks(start)
            self._seen = seen

    def snapshot(self) -> tuple[int, pa.Table] | None:
        if not self._pin():
            return None
        with self._pinned():
            return super().snapshot()

    def close(self) -> None:
        """Nothing stays open."""

    @contextlib.contextmanager
    def _pinned(self) -> Iterator[None]:
        """Checks around a read that the run is the same. A new run's files would pass for damage, or for ours."""
        try:
            yield
        except InputError as error:
            self._pin()
            if isinstance(error, DamagedError):
                error.remedy = "Put it back from a copy, or run the same command again, which refills it if it can"
            raise
        self._pin()

    def _pin(self) -> bool:
        run = stored.id if (stored := self.run()) else None
        if self._run not in (None, run):
            raise StartedOverError(self.path)
        self._run = run
        return run is not None
