"""Opens a changelog for reading, in a directory or on Kafka. Nothing here imports Beam."""

import contextlib
import logging
import os
import time
from collections.abc import Iterator
from typing import Protocol

import pyarrow as pa

from operators.kafka.address import KafkaAddress, is_kafka
from schemas.batching import SourcedChunk
from schemas.changelog_batch import StartedOverError
from schemas.errors import InputError
from schemas.stored.directory import FOLDERS, MANIFEST, RECORD, ChangelogDirectory
from schemas.stored.errors import DamagedError
from schemas.stored.manifest import Removed
from schemas.stored.run_record import RunRecord

Location = str | os.PathLike[str]


class Changelog(Protocol):
    """All that one reader hands out belongs to one run: it raises StartedOverError once another has overwritten it."""

    def record(self) -> RunRecord | None: ...

    def is_vacant(self) -> bool:
        """Whether a run could still begin to write here."""

    def removed(self) -> Removed:
        """What `--retain` has removed."""

    def next_batch(self) -> int: ...

    def chunks(self, start: int = 0) -> Iterator[SourcedChunk]:
        """The batches from `start` up to the newest. A gap is an InputError."""

    def follow(self, start: int, wait: float) -> Iterator[SourcedChunk]:
        """As `chunks`, for calling in a loop: if there is nothing new, it pauses, for at most `wait` seconds."""

    def snapshot(self) -> tuple[int, pa.Table] | None: ...

    def dead_letters(self) -> Iterator[pa.Table]: ...

    def close(self) -> None: ...


@contextlib.contextmanager
def open_changelog(
    location: Location, kafka_config: Location | None = None, *, may_be_vacant: bool = False
) -> Iterator[Changelog]:
    """A place without a changelog is refused, unless it `may_be_vacant` and holds nothing else either."""
    location = os.fspath(location)
    with contextlib.closing(_reader(location, kafka_config)) as changelog:
        # In this order, since a run writes its record before its first batch.
        vacant = changelog.is_vacant()
        if not changelog.record():
            if not vacant:
                raise InputError(f"{location} is not a chromastream changelog; name the --output of a run")
            if not may_be_vacant:
                raise InputError(f"there is no changelog at {location}; name the --output of a run")
            logging.getLogger("chromastream").warning("waiting for a run to write to %s", location)
        yield changelog


def read_chunks(location: Location, kafka_config: Location | None, start: int, follow: bool) -> Iterator[SourcedChunk]:
    """The batches from `start` up to the newest or, with `follow`, for ever."""
    if start < 0:
        raise InputError(f"batch ids begin at 0, so there is no batch {start} to start from")
    with open_changelog(location, kafka_config, may_be_vacant=follow) as changelog:
        if not follow:
            yield from changelog.chunks(start)
        while follow:
            for chunk in changelog.follow(start, wait=1.0):
                start += chunk.batches.num_rows
                yield chunk


def _reader(location: str, kafka_config: Location | None) -> Changelog:
    if not is_kafka(location):
        return _FollowedDirectory(location)
    from operators.kafka.changelog import ChangelogTopic
    from operators.kafka.client.cluster import Cluster

    return ChangelogTopic(Cluster(KafkaAddress.parse(location, os.fspath(kafka_config) if kafka_config else None)))


class _FollowedDirectory(ChangelogDirectory):
    _PAUSE_SECONDS = 0.02
    # A folder's time has a coarse clock, and may be cached on a shared file system, so it only brings a look forward.
    _LOOK_SECONDS = 0.5

    def __init__(self, path: Location) -> None:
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
        """Files that a new run is removing look like damage, and its own like the ones that were asked for."""
        try:
            yield
        except InputError as error:
            self._pin()
            if isinstance(error, DamagedError):
                error.remedy = "Put it back from a copy, or run the same command again, which refills it if it can"
            raise
        self._pin()

    def _pin(self) -> bool:
        record = self.record()
        run = record.id if record else None
        if self._run not in (None, run):
            raise StartedOverError(self.path)
        self._run = run
        return run is not None
