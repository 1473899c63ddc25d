"""A worker's interface, input and output: consecutive batches, as columns over dense vertex ids."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from schemas.errors import ChromastreamError, InputError

Ids = NDArray[np.int32]
Colors = NDArray[np.int32]
Counts = NDArray[np.int64]

NO_COLOR = -1
MAX_ID = 2**31 - 2


class BatchTooLargeError(ChromastreamError, MemoryError):
    """There is no memory for a batch."""


class UnsupportedGraphError(InputError):
    """A change to `edge` takes the graph outside the class that the algorithm supports."""

    def __init__(self, edge: tuple[int, int], reason: str) -> None:
        super().__init__(edge, reason)
        self.edge, self.reason = edge, reason

    def __str__(self) -> str:
        return f"edge {self.edge}: {self.reason}"


def check_ids(name: str, ids: NDArray[np.integer], maximum: int = MAX_ID) -> None:
    if ids.size and (ids.min() < 0 or ids.max() > maximum):
        row = int(np.argmax((ids < 0) | (ids > maximum)))
        raise InputError(f"{name}[{row}] is {ids.flat[row]}, but a vertex id must be from 0 to {maximum:,}")


@dataclass(frozen=True)
class EdgeChanges:
    """The changes of consecutive batches. Batch i is the rows from `ends[i - 1]` (or 0) up to `ends[i]`, if any.

    Changes take effect in order. A self-loop, a repeated insert and a delete of what is absent change nothing.
    """

    src: Ids
    dst: Ids
    insert: NDArray[np.bool_]
    ends: Counts

    def check(self) -> None:
        shapes = (self.src.shape, self.dst.shape, self.insert.shape)
        if self.src.ndim != 1 or len(set(shapes)) > 1:
            raise InputError(f"src, dst and insert must be flat arrays of one length, but their shapes are {shapes}")
        check_ids("src", self.src)
        check_ids("dst", self.dst)
        ends = self.ends if self.ends.size else np.zeros(1)
        if ends[0] < 0 or ends[-1] != len(self.src) or (ends.size > 1 and (ends[1:] < ends[:-1]).any()):
            raise InputError(f"the ends of the batches must rise to {len(self.src)}, the number of changes")


@dataclass(frozen=True)
class ColoredBatches:
    """The deltas of consecutive batches, cut by `ends` and sorted by vertex within each, and the stats after each."""

    vertex: Ids
    old_color: Colors
    new_color: Colors
    ends: Counts
    vertices: Counts
    edges: Counts
    colors: Counts
    palette: Counts
    lower_bound: Counts


@dataclass(frozen=True)
class ColoredGraph:
    """A graph for refilling a worker: each edge once, a proper coloring by vertex id, and a clique."""

    src: Ids
    dst: Ids
    colors: Colors
    clique: Ids

    def check(self) -> None:
        count = len(self.colors)
        if self.src.shape != self.dst.shape:
            raise InputError("a graph's src and dst must have one length")
        for name, ids in (("src", self.src), ("dst", self.dst), ("clique", self.clique)):
            check_ids(name, ids, count - 1)
        has_edge = np.zeros(count, bool)
        has_edge[self.src] = has_edge[self.dst] = True
        if not np.where(has_edge, self.colors >= 0, self.colors == NO_COLOR).all():
            raise InputError("exactly the vertices that have an edge must have a color")
        if (self.colors[self.src] == self.colors[self.dst]).any():
            raise InputError("the coloring is not proper")
        in_clique = np.zeros(count, bool)
        in_clique[self.clique] = True
        size = len(self.clique)
        if np.count_nonzero(in_clique[self.src] & in_clique[self.dst]) != size * (size - 1) // 2:
            raise InputError("the clique is not one")


class Worker(Protocol):
    """Keeps one graph properly colored, by some algorithm on some device."""

    def restore(self, graph: ColoredGraph) -> None:
        """Fill an empty worker. No color changes, so the next deltas chain from `graph.colors`."""

    def color(self, changes: EdgeChanges) -> ColoredBatches:
        """Apply the batches. The result does not depend on how batches are grouped into calls."""

    def colors(self) -> Colors:
        """The color of every vertex id seen so far."""

    def clique(self) -> Ids:
        """The vertices behind the last `lower_bound`, sorted."""
