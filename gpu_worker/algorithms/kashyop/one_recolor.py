"""`one-recolor` (Theorem 6): at most Δ + 1 colors and one recoloring an update, in O(√m) time in the worst case.

Δ and m are the highest degree and the most edges so far. A light vertex, of degree below √(2m), scans its neighbors
for a free color. A heavy one keeps a list of its free colors, and there are few enough of those to tell them all.
"""

from typing import Any

from gpu_worker.algorithms.algorithm import Algorithm, lowest_free
from gpu_worker.algorithms.free_colors import FreeColors


class OneRecolor(Algorithm):
    def __init__(self, options: Any) -> None:
        super().__init__(options)
        self._heavy: dict[int, FreeColors] = {}
        self._max_edges = 0

    def _inserted(self, u: int, v: int) -> None:
        self._max_edges = max(self._max_edges, self.edges)
        for end, other in (u, v), (v, u):
            around = self.neighbors[end]
            if end in self._heavy:
                self._heavy[end].take(self.color[other])
            elif len(around) ** 2 >= 2 * self._max_edges:
                self.work += len(around)
                self._heavy[end] = FreeColors()
                for neighbor in around:
                    self._heavy[end].take(self.color[neighbor])
        if self.color[u] == self.color[v]:
            self._recolor(self._lighter(u, v))

    def _deleted(self, u: int, v: int) -> None:
        for end, other in (u, v), (v, u):
            # Staying heavy down to half the threshold spares a vertex at the border from being counted over and over.
            if 2 * len(self.neighbors[end]) ** 2 < self._max_edges:
                self._heavy.pop(end, None)
            elif end in self._heavy:
                self._heavy[end].release(self.color[other])

    def _recolor(self, vertex: int) -> None:
        around, old = self.neighbors[vertex], self.color[vertex]
        color = self._heavy[vertex][0] if vertex in self._heavy else lowest_free(self._colors_of(around))
        self._set_color(vertex, color)
        self.work += min(len(self._heavy), len(around))
        for neighbor in self._heavy.keys() & around:
            self._heavy[neighbor].release(old)
            self._heavy[neighbor].take(color)
