"""The interface of a sink: the place where the changelog is written."""

from collections.abc import Iterable
from typing import NamedTuple, Protocol

import pyarrow as pa

from chromastream_client.tables import SourcedChunk
from schemas.errors import ChromastreamError
from schemas.stored.run_record import RunRecord


class FencedError(ChromastreamError):
    """A newer run has taken over, so this one must write nothing more."""


class Damage(NamedTuple):
    description: str
    batches_written: int  # at least this many were there before it


class SinkOffsets(NamedTuple):
    """The batches and dead letters that a sink has committed, expired ones included, up to any `damage`."""

    batches: int
    dead_letters: int
    damage: Damage | None = None


class Sink(Protocol):
    """A writer of a changelog. It holds only settings until it is used, as Beam sends copies of it to its workers.

    Each write is atomic, waits out a restart of whatever it writes to, and is durable when it returns. The colorer
    sends only what comes next after `SinkOffsets`.
    """

    name: str  # for messages

    def record(self) -> RunRecord | None:
        """The record that it holds. Writes nothing. Raises InputError if the place holds something else."""

    def holds(self, batches: int, dead_letters: int) -> bool:
        """Whether all that a finished run has written is still there. Writes nothing."""

    def open(self, epoch: int, discard: bool) -> SinkOffsets:
        """Fence earlier writers, and with `discard` remove the changelog that is there."""

    def truncate(self, offsets: SinkOffsets, model: str = "vertex") -> None:
        """Drop whatever lies beyond what `open` returned, which will be written again. It comes before any write.

        The run's `model` gives the columns of tables that must be there before its record is.
        """

    def write_record(self, record: RunRecord) -> None:
        """Replace the record. The first one comes before any batch."""

    def write(self, chunk: SourcedChunk) -> None: ...

    def write_dead_letters(self, first: int, dead_letters: pa.Table) -> None:
        """Appends dead letters. `first` is the number of those before them."""

    def needs_snapshot(self) -> bool:
        """Whether a new consumer could not join, now or soon, without a snapshot of the batches since the last."""

    def write_snapshot(self, batch_id: int, schema: pa.Schema, coloring: Iterable[pa.Table]) -> None:
        """Stores the whole coloring after a batch that is already written. The same one may come again.

        It holds only a few of the tables at once. If they end in an error, it has stored nothing.
        """

    def close(self) -> None: ...
