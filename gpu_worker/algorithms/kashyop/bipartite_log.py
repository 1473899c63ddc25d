"""`bipartite-log` (Theorem 4): at most 1 + 2 log2 n colors for a bipartite graph that only grows.

At most one recoloring an insert, in amortized O(α(n)) time. On a conflict, an endpoint takes the lowest color that the
other side of its component has never used.
"""

from typing import Any

from gpu_worker.algorithms.algorithm import Algorithm, lowest_clear_bit
from gpu_worker.algorithms.kashyop.bipartite import deletion, odd_cycle
from gpu_worker.algorithms.kashyop.sides import Sides


class BipartiteLog(Algorithm):
    def __init__(self, options: Any) -> None:
        super().__init__(options)
        self._sides = Sides(self._count)
        # By root, a word for each side, with a bit for each color used there.
        self._used: dict[int, list[int]] = {}

    def _add_vertex(self, vertex: int, color: int) -> None:
        super()._add_vertex(vertex, color)
        self._sides.add(vertex, 0)
        self._used[vertex] = [1 << color, 0]

    def _inserted(self, u: int, v: int) -> None:
        (u_root, u_side), (v_root, v_side) = self._sides.find(u), self._sides.find(v)
        swap = u_side == v_side
        if u_root != v_root:
            larger, smaller = self._sides.unite(u_root, v_root, swap)
            for side, colors in enumerate(self._used.pop(smaller)):
                self._used[larger][side ^ swap] |= colors
        elif swap:
            raise odd_cycle(u, v)
        # The paper returns early within one component, though the two sides of one can share a color.
        if self.color[u] == self.color[v]:
            loser = self._lighter(u, v)
            root, side = self._sides.find(loser)
            color = lowest_clear_bit(self._used[root][1 - side])
            self._used[root][side] |= 1 << color
            self._set_color(loser, color)

    def _deleted(self, u: int, v: int) -> None:
        raise deletion(u, v)
