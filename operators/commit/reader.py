"""The interface for reading a changelog, which a directory and a Kafka topic both implement."""

from collections.abc import Iterator
from typing import Protocol

import pyarrow as pa

from schemas.batching import SourcedChunk
from schemas.stored.manifest import Removed
from schemas.stored.run_record import RunRecord


class Changelog(Protocol):
    """A reader of one run's changelog. It raises StartedOverError once another run has overwritten that."""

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
