"""`dc-star` (Algorithms 5 and 6): `dc-pri` with the DINC index, early color computation and notification pruning.

The coloring is that of `global`. An update takes O(k log k) time, where k counts the endpoints, the recolored
vertices and all their neighbors: no neighbor's neighbors are read.

The index counts a vertex's in-neighbors by color, but only for the colors that it could take, which keeps the space
linear. The paper cuts off at the in-degree, and loses counts when a turned edge raises that. Here the counts double in
length, and are recounted, whenever the in-degree reaches their end.
"""

from collections.abc import Iterable
from typing import Any

from gpu_worker.algorithms.algorithm import lowest_clear_bit
from gpu_worker.algorithms.yuan.dc_pri import DcPri


class DcStar(DcPri):
    def __init__(self, options: Any) -> None:
        super().__init__(options)
        self._counts: dict[int, list[int]] = {}
        # Bit c is set where counts[c] is not 0. The clear bits below a vertex's color are its recolor candidates.
        self._taken: dict[int, int] = {}

    def _add_vertex(self, vertex: int, color: int) -> None:
        super()._add_vertex(vertex, color)
        self._counts[vertex], self._taken[vertex] = [0, 0], 0

    def _remove_vertex(self, vertex: int) -> None:
        super()._remove_vertex(vertex)
        del self._counts[vertex], self._taken[vertex]

    def _link(self, tail: int, head: int) -> None:
        super()._link(tail, head)
        counts = self._out[tail][head] = self._counts[head]
        color = self.color[tail]
        if len(counts) <= len(self._in[head]):
            self._recount(head, 2 * len(counts))
        elif color < len(counts):
            counts[color] += 1
            self._taken[head] |= 1 << color

    def _unlink(self, tail: int, head: int) -> None:
        super()._unlink(tail, head)
        counts, color = self._counts[head], self.color[tail]
        if color < len(counts):
            counts[color] -= 1
            if not counts[color]:
                self._taken[head] ^= 1 << color

    def _recount(self, vertex: int, length: int) -> None:
        self.work += length
        counts = self._counts[vertex]
        counts[:] = [0] * length
        for color in map(self.color.__getitem__, self._in[vertex]):
            if color < length:
                counts[color] += 1
                self._taken[vertex] |= 1 << color

    def _step(self, vertex: int) -> Iterable[int]:
        self.work += 1
        color = lowest_clear_bit(self._taken[vertex])
        return () if color == self.color[vertex] else self._assign(vertex, color)

    def _assign(self, vertex: int, color: int) -> list[int]:
        """Notifies an out-neighbor if it holds the new color (rule 1) or can fall to the old one (rules 2 and 3)."""
        color_of, taken, heads = self.color, self._taken, self._out[vertex]
        old = color_of[vertex]
        self._set_color(vertex, color)
        if color >= len(self._counts[vertex]):
            self._recount(vertex, color + 1)
        self.work += len(heads)
        notified = []
        old_bit, new_bit = 1 << old, 1 << color
        for head, counts in heads.items():
            length = len(counts)
            if old < length:
                counts[old] -= 1
                if not counts[old]:
                    taken[head] ^= old_bit
                    if old < color_of[head]:
                        notified.append(head)
            if color < length:
                counts[color] += 1
                if counts[color] == 1:
                    taken[head] |= new_bit
                    if color == color_of[head]:
                        notified.append(head)
        return notified
