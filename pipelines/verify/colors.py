"""Works out from the deltas the color of every vertex after every batch."""

from typing import NamedTuple

import numpy as np

from pipelines.verify.arrays import Array, Intervals, first_of_each, in_parallel, stable_order, union
from pipelines.verify.edges import Lifetimes

NO_COLOR = -1
_BLOCK = 1 << 16  # edges whose working arrays stay in the cache


class Conflict(NamedTuple):
    batch: int
    lower: int
    higher: int
    color: int


class ColorHistory:
    """Rows sorted by vertex and batch: each gives a vertex its `color` from `batch` up to `until`.

    Every vertex has a row for batch 0, from `initial`; the other rows are the deltas.
    """

    def __init__(self, initial: Array, vertex: Array, batch: Array, old: Array, new: Array, batches: int) -> None:
        vertex = np.concatenate([np.arange(len(initial), dtype=np.int32), vertex])
        order = stable_order(vertex)
        self.batches = batches
        self.vertex = vertex[order]
        self.batch, self.old, self.color = (
            np.concatenate(column, dtype=np.int32)[order]
            for column in ((np.zeros_like(initial), batch), (np.full_like(initial, NO_COLOR), old), (initial, new))
        )
        self.until = np.roll(self.batch, -1)
        self.until[self.until == 0] = batches
        self._starts = np.append(np.flatnonzero(first_of_each(self.vertex)), len(order))

    def after(self, batch: int) -> Array:
        """The color of each vertex."""
        return self.color[(self.batch <= batch) & (batch < self.until)]

    def colored(self) -> Intervals:
        """When each vertex has a color."""
        return self._union_by(self.vertex)

    def colors_and_palette(self) -> tuple[Array, Array]:
        in_use = self._union_by(self.color)
        palette = np.zeros(self.batches, np.int64)
        for color, start, end in zip(*(column.tolist() for column in in_use), strict=True):
            palette[start:end] = color + 1
        return in_use.counts(self.batches), palette

    def first_conflict(self, lifetimes: Lifetimes) -> Conflict | None:
        """The first time that the ends of an edge have one color."""
        blocks = ([column[at : at + _BLOCK] for column in lifetimes] for at in range(0, len(lifetimes.lower), _BLOCK))
        return min(filter(None, in_parallel(lambda block: self._first_conflict(*block), blocks)), default=None)

    def _first_conflict(self, lower: Array, higher: Array, batch: Array, end: Array) -> Conflict | None:
        """Walks the rows of both ends of all the edges in step, through each edge's life."""
        conflicts = []
        a, b = self._row_at(lower, batch), self._row_at(higher, batch)
        while len(a):
            color = self.color.take(a)
            same = np.flatnonzero((color == self.color.take(b)) & (color != NO_COLOR))
            if len(same):
                at = same[batch[same].argmin()]
                conflicts.append(Conflict(*map(int, (batch[at], self.vertex[a[at]], self.vertex[b[at]], color[at]))))
            a_until, b_until = self.until.take(a), self.until.take(b)
            batch = np.minimum(a_until, b_until)
            a += a_until == batch
            b += b_until == batch
            going_on = np.flatnonzero(batch < end)
            a, b, batch, end = (column.take(going_on) for column in (a, b, batch, end))
        return min(conflicts, default=None)

    def _row_at(self, vertex: Array, batch: Array) -> Array:
        """A binary search among each vertex's own few rows, which np.searchsorted cannot be told to keep to."""
        row = self._starts.take(vertex)
        count = self._starts[1:].take(vertex) - row
        for _ in range((int(count.max()) - 1).bit_length()):
            half = count >> 1
            row += half * (self.batch.take(row + half) <= batch)
            count -= half
        return row

    def _union_by(self, owner: Array) -> Intervals:
        held = (self.color >= 0) & (self.batch < self.until)
        return union(Intervals(owner[held], self.batch[held], self.until[held]))
