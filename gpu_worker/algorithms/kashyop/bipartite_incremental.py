"""`bipartite-incremental`: two colors for a bipartite graph that only grows.

An edge between two components that would be a conflict flips the smaller one. The implicit form (Theorem 2) takes
amortized O(α(n)) time for an insert or a query. The explicit form (section 2.1) recolors at once, in amortized
O(log n) time, and answers a query in O(1). Either way a vertex is recolored at most log2 n times.
"""

from dataclasses import dataclass
from typing import Any

from gpu_worker.algorithms.kashyop.bipartite import ImplicitTwoColoring, deletion, odd_cycle
from gpu_worker.algorithms.kashyop.sides import Sides
from schemas.settings import on_or_off, setting


@dataclass(frozen=True)
class BipartiteIncrementalOptions:
    explicit: bool = setting(False, "whether to recolor after each insert, not each batch", parse=on_or_off)


class BipartiteIncremental(ImplicitTwoColoring):
    Options = BipartiteIncrementalOptions

    def __init__(self, options: Any) -> None:
        super().__init__(options)
        self._sides = Sides(self._count)

    def color_of(self, vertex: int) -> int:
        return self.color[vertex] if self.options.explicit else self._sides.find(vertex)[1]

    def _add_vertex(self, vertex: int, color: int) -> None:
        super()._add_vertex(vertex, color)
        self._sides.add(vertex, self.color[vertex])

    def _inserted(self, u: int, v: int) -> None:
        (u_root, u_side), (v_root, v_side) = self._sides.find(u), self._sides.find(v)
        if u_root == v_root:
            if u_side == v_side:
                raise odd_cycle(u, v)
            return
        _, smaller = self._sides.unite(u_root, v_root, swap=u_side == v_side)
        if not self.options.explicit:
            self._changed_ends.update((u, v))
        elif u_side == v_side:
            self._flip_from(smaller)

    def _deleted(self, u: int, v: int) -> None:
        raise deletion(u, v)
