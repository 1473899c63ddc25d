"""The interface of a worker pool, wherever it runs."""

from dataclasses import dataclass
from typing import Protocol

from gpu_worker.batches import ColoredBatches, ColoredGraph, EdgeChanges, Ids
from schemas.errors import ChromastreamError


class PoolLostError(ChromastreamError):
    """The pool cannot be reached, or has forgotten the graph. Opening and refilling it again may help."""


@dataclass(frozen=True)
class JobEpoch:
    """A job's identity. A pool serves one `id` at a time, and a higher `epoch` fences the lower ones."""

    id: str
    epoch: int


class Pool(Protocol):
    """A cache of the colorer's graph that can color it."""

    @property
    def partitions(self) -> int: ...

    def restore(self, graph: ColoredGraph, owners: Ids | None) -> None:
        """Fill a newly opened pool. Owners that do not fit its partitions are chosen anew. No color changes."""

    def color(self, changes: EdgeChanges) -> ColoredBatches:
        """Apply the batches. Within a batch, each edge changes at most once, and every change takes effect."""

    def clique(self) -> Ids:
        """The vertices behind the last `lower_bound`."""

    def owners(self) -> Ids | None:
        """The partition of each vertex id (-1 for none), or None when there is only one partition."""

    def partition_stats(self) -> list[dict[str, int]]:
        """Named counts for each partition, for the summary and the metrics. Empty when there is only one."""

    def close(self) -> None: ...
