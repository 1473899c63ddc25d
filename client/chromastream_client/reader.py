"""The interface for reading a changelog, which a directory and a Kafka topic both implement."""

from collections.abc import Iterator
from typing import Protocol

import pyarrow as pa

from chromastream_client.manifest import Removed
from chromastream_client.stored_run import StoredRun
from chromastream_client.tables import SourcedChunk


class Changelog(Protocol):
    """A reader of one run's changelog. It raises StartedOverError once another run has overwritten that."""

    def run(self) -> StoredRun | None:
        """The run's record, or None where no run has written."""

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
