"""`bipartite-dynamic` (Theorem 5): two colors for a bipartite graph under inserts and deletes, kept implicitly.

An update takes amortized O(log² n) time and a query amortized O(log n). The paper reads a color off the depth in a
link-cut tree. Here it is a bit in the Euler tours that connectivity keeps anyway, so a delete changes no color.
"""

from typing import Any

from gpu_worker.algorithms.kashyop.bipartite import ImplicitTwoColoring, odd_cycle
from gpu_worker.algorithms.kashyop.connectivity import Connectivity


class BipartiteDynamic(ImplicitTwoColoring):
    def __init__(self, options: Any) -> None:
        super().__init__(options)
        self._components = Connectivity(self._count)
        self._forest = self._components.forest

    def color_of(self, vertex: int) -> int:
        return self._forest.root_at(vertex, vertex).flip

    def _add_vertex(self, vertex: int, color: int) -> None:
        super()._add_vertex(vertex, color)
        self._forest.root_at(vertex, vertex).flip = self.color[vertex]

    def _remove_vertex(self, vertex: int) -> None:
        super()._remove_vertex(vertex)
        self._components.forget(vertex)

    def _inserted(self, u: int, v: int) -> None:
        if self.color_of(u) == self.color_of(v):
            if self._forest.connected(u, v):
                raise odd_cycle(u, v)
            trees = self._forest.root_at(v, v), self._forest.root_at(u, u)
            min(trees, key=lambda tree: tree.vertices).flip ^= 1
        self._components.insert(u, v)
        self._changed_ends.update((u, v))

    def _deleted(self, u: int, v: int) -> None:
        self._components.delete(u, v)
        self._changed_ends.update((u, v))
