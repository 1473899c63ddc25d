"""Works out from the deltas the color of every vertex after every batch."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pipelines.verify.arrays import Array, Intervals, first_of_each, highest, stable_order, union
from pipelines.verify.edges import Lifetimes
from pipelines.verify.violations import first_where

NO_COLOR = -1
_NO_COLOR_BIT = 31


class BadEdge(NamedTuple):
    """An edge whose ends both have `color` after `batch`. With NO_COLOR, it is an edge whose end `one` has none."""

    batch: int
    one: int
    other: int
    color: int


class ColorHistory:
    """Rows sorted by vertex and batch: each gives a vertex its `color` from `batch` up to `until`.

    Every vertex has a row for batch 0, from `initial`; the other rows are the deltas.
    """

    def __init__(self, initial: Array, vertex: Array, batch: Array, old: Array, new: Array, batches: int) -> None:
        vertex = np.concatenate([np.arange(len(initial), dtype=np.int32), vertex])
        order = stable_order(vertex).astype(np.int32)
        self.batches = batches
        self.vertex = vertex[order]
        self.batch, self.old, self.color = (
            np.concatenate(column, dtype=np.int32)[order]
            for column in ((np.zeros_like(initial), batch), (np.full_like(initial, NO_COLOR), old), (initial, new))
        )
        self.until = np.roll(self.batch, -1)
        self.until[self.until == 0] = batches
        self._starts = np.append(np.flatnonzero(first_of_each(self.vertex)), len(order)).astype(np.int32)
        # A filter: for each vertex, a bit for each color that it ever has. High colors share bits with low ones.
        bit = np.where(self.color < 0, _NO_COLOR_BIT, self.color.astype(np.uint8) % _NO_COLOR_BIT)
        self._color_bits = np.bitwise_or.reduceat(np.left_shift(1, bit, dtype=np.uint32), self._starts[:-1])

    def after(self, batch: int) -> Array:
        """The color of each vertex."""
        return self.color[(self.batch <= batch) & (batch < self.until)]

    def colored(self) -> Intervals:
        """When each vertex has a color."""
        return self._union_by(self.vertex)

    def held(self) -> tuple[Intervals, Array]:
        """The rows that give a color, and that color."""
        rows = self._is_held()
        return Intervals(self.vertex, self.batch, self.until).take(rows), self.color[rows]

    def colors_and_palette(self) -> tuple[Array, Array]:
        in_use = self._union_by(self.color)
        return in_use.counts(self.batches), highest(
            in_use.start, in_use.end, in_use.owner.astype(np.int64) + 1, self.batches
        )

    def bad_edges(self, edges: Lifetimes) -> Iterator[BadEdge]:
        """Some bad edges, among them the first whose ends have one color, and the first with an end that has none."""
        a, b = self._color_bits.take(edges.lower), self._color_bits.take(edges.higher)
        lower, higher, batch, end = edges.where(((a & b) | (a | b) >> _NO_COLOR_BIT) != 0)
        # Walks the rows of both ends of all these edges in step, through each edge's life.
        a, b = self._row_at(lower, batch), self._row_at(higher, batch)
        while len(a):
            a_color, b_color = self.color.take(a), self.color.take(b)
            a_lacks, b_lacks = a_color < 0, b_color < 0  # a damaged snapshot can give any number
            for is_bad, one, other in (((a_color == b_color) & ~a_lacks, a, b), (a_lacks, a, b), (b_lacks, b, a)):
                for at in first_where(is_bad, batch):
                    ends = self.vertex[[one[at], other[at]]].tolist()
                    yield BadEdge(int(batch[at]), ends[0], ends[1], max(int(self.color[one[at]]), NO_COLOR))
            a_until, b_until = self.until.take(a), self.until.take(b)
            batch = np.minimum(a_until, b_until)
            a += a_until == batch
            b += b_until == batch
            going_on = np.flatnonzero(batch < end)
            a, b, batch, end = (column.take(going_on) for column in (a, b, batch, end))

    def _row_at(self, vertex: Array, batch: Array) -> Array:
        """A binary search among each vertex's own few rows, which np.searchsorted cannot be told to keep to."""
        row = self._starts.take(vertex)
        count = self._starts[1:].take(vertex) - row
        for _ in range((int(count.max(initial=1)) - 1).bit_length()):
            half = count >> 1
            row += half * (self.batch.take(row + half) <= batch)
            count -= half
        return row

    def _is_held(self) -> Array:
        return (self.color >= 0) & (self.batch < self.until)

    def _union_by(self, owner: Array) -> Intervals:
        held = self._is_held()
        return union(Intervals(owner[held], self.batch[held], self.until[held]))
