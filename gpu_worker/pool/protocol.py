"""The interface of a worker pool, wherever it runs."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, Protocol, get_args

import pyarrow as pa

from chromastream_client.tables import GAUGES
from gpu_worker.batches import Counts
from schemas.errors import ChromastreamError, InputError

SnapshotPart = Literal["layout", "counters", "local_ids", "vertices", "arcs", "declarations"]
# In a model other than `vertex`, "clique" is the VERTICES behind the `lower_bound`, which may be a whole large group.
Part = SnapshotPart | Literal["clique"]

NAMED_DELTAS = pa.schema([("vertex", pa.string()), ("old_color", pa.int32()), ("new_color", pa.int32())])
# `end` is where a batch's deltas end.
POOL_COUNTS = pa.schema([(name, pa.int64()) for name in ("end", "ignored", "inserted", "deleted", *GAUGES)])


class PoolLostError(ChromastreamError):
    """The pool cannot be reached, or has forgotten the graph. Opening and refilling it again may help."""


class UnsupportedEventsError(InputError):
    """The graph has left the class that the algorithm supports, or has constraints that it cannot honor."""


@dataclass(frozen=True)
class JobEpoch:
    """A job's identity. A pool serves one `id` at a time, and a higher `epoch` fences the lower ones."""

    id: str
    epoch: int


@dataclass(frozen=True)
class EventBatches:
    """Consecutive batches. Batch i is the rows of `events` from `ends[i - 1]` (or 0) up to `ends[i]`."""

    first_batch: int
    events: pa.Table  # in the graph's `events_schema`
    ends: Counts
    event_times: Counts  # of each batch, in microseconds


@dataclass(frozen=True)
class NamedBatches:
    """What consecutive batches have done."""

    deltas: pa.Table  # NAMED_DELTAS, in which -1 is no color
    counts: pa.Table  # POOL_COUNTS
    clique: pa.Table  # VERTICES: those behind the last `lower_bound`
    color_seconds: float  # the part of the time that went to coloring, and not to names and edges


class Pool(Protocol):
    """The owner of a graph: its names, edges, lifetimes and colors. After an error, it must be closed.

    A new pool is empty. To fill it, `restore` the tables of a snapshot in their order, `adopt` any batches after that,
    and `finish_restore`. If it is given the whole snapshot and no batch, and has the algorithm and the partitions of
    the pool that was stored, it goes on exactly as that one would have.
    """

    @property
    def partitions(self) -> int: ...

    def color(self, batches: EventBatches) -> NamedBatches:
        """Apply the batches. The result does not depend on how batches are grouped into calls."""

    def read(self, part: Part, restarts: bool) -> pa.Table:
        """The next rows of a part of a snapshot, or none at its end. No other call may come before that end."""

    def restore(self, table: pa.Table) -> None: ...

    def adopt(self, batches: EventBatches, deltas: pa.Table) -> None:
        """Apply batches whose NAMED_DELTAS are given. The snapshot's counters and local ids must have been left out."""

    def finish_restore(self, clique: pa.Table) -> None:
        """Check the graph and its coloring, and take the clique. No color changes."""

    def partition_stats(self) -> list[dict[str, int]]:
        """Named counts for each partition, for the summary and the metrics. Empty when there is only one."""

    def close(self) -> None: ...


def read_part(pool: Pool, part: Part) -> Iterator[pa.Table]:
    table = pool.read(part, restarts=True)
    while table.num_rows:
        yield table
        table = pool.read(part, restarts=False)


def read_snapshot(pool: Pool) -> Iterator[pa.Table]:
    """The pool's whole state, in tables of a few megabytes."""
    for part in get_args(SnapshotPart):
        yield from read_part(pool, part)
