"""`low-arboricity` (Theorem 8): at most Δ + 1 colors and one recoloring an update, in amortized O(γ + log n) time.

γ bounds the arboricity. The edges are oriented so that no vertex has more than 4γ leading out (Brodal and Fagerberg
1999). A vertex keeps a list of the colors that its in-neighbors leave free, and reads its few out-neighbors' colors.
"""

from dataclasses import dataclass
from typing import Any

from gpu_worker.algorithms.algorithm import Algorithm, Edge, Neighbors
from gpu_worker.algorithms.free_colors import FreeColors
from gpu_worker.batches import UnsupportedGraphError
from schemas.settings import setting, whole_number


@dataclass(frozen=True)
class LowArboricityOptions:
    arboricity: int | None = setting(
        None, "γ; a graph that proves denser is refused (default: doubled as needed)", parse=whole_number(1)
    )


class LowArboricity(Algorithm):
    Options = LowArboricityOptions

    def __init__(self, options: Any) -> None:
        super().__init__(options)
        self._arboricity: int = options.arboricity or 1
        self._out: Neighbors = {}
        self._free: dict[int, FreeColors] = {}

    def _add_vertex(self, vertex: int, color: int) -> None:
        super()._add_vertex(vertex, color)
        self._out[vertex], self._free[vertex] = set(), FreeColors()

    def _remove_vertex(self, vertex: int) -> None:
        super()._remove_vertex(vertex)
        del self._out[vertex], self._free[vertex]

    def _inserted(self, u: int, v: int) -> None:
        tail, head = (u, v) if len(self._out[u]) <= len(self._out[v]) else (v, u)
        self._link(tail, head)
        crowded = [tail]
        while not self._spread(crowded):
            if self.options.arboricity is not None:
                option = f"low-arboricity:arboricity={self._arboricity}"
                raise UnsupportedGraphError((u, v), f"the graph is too dense for {option}; raise that, or leave it out")
            self._arboricity *= 2
        if self.color[u] == self.color[v]:
            self._recolor(self._lighter(u, v))

    def _deleted(self, u: int, v: int) -> None:
        self._unlink(*((u, v) if v in self._out[u] else (v, u)))

    def _spread(self, crowded: list[int]) -> bool:
        """Turns around all the out-edges of each vertex that has too many. False if that proves γ too small.

        Against an orientation with γ edges out of each vertex, a turn of over 4γ edges sets more than half of them
        right, net. So if there is such an orientation, the edges that are turned are turned less than twice on average.
        """
        turned: set[Edge] = set()
        turns = 0
        while crowded:
            if turns > 2 * len(turned):
                return False
            tail = crowded.pop()
            if len(self._out[tail]) > 4 * self._arboricity:
                heads = sorted(self._out[tail])
                for head in heads:
                    self._unlink(tail, head)
                    self._link(head, tail)
                    turned.add((min(tail, head), max(tail, head)))
                crowded += heads
                turns += len(heads)
                self.work += len(heads)
        return True

    def _recolor(self, vertex: int) -> None:
        old, color = self.color[vertex], self._free[vertex].first_outside(self._colors_of(self._out[vertex]))
        self._set_color(vertex, color)
        for head in self._out[vertex]:
            self._free[head].release(old)
            self._free[head].take(color)

    def _link(self, tail: int, head: int) -> None:
        self._out[tail].add(head)
        self._free[head].take(self.color[tail])

    def _unlink(self, tail: int, head: int) -> None:
        self._out[tail].remove(head)
        self._free[head].release(self.color[tail])
