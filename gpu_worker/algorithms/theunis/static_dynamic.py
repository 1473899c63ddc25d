"""`static-dynamic` (Algorithm 3): O(β) amortized recolorings with Õ(C log² n / β) colors, for β = log n / l.

A color is a pair. The first comes from the static colorings. The second comes from `random-warmup`'s rule on the sparse
graph of the edges that no static coloring has dealt with yet. With `reset=on`, a whole coloring clears the second.
"""

from dataclasses import dataclass
from typing import Any

from gpu_worker.algorithms.algorithm import Neighbors
from gpu_worker.algorithms.theunis.labels import WHOLE
from gpu_worker.algorithms.theunis.random_warmup import random_free
from gpu_worker.algorithms.theunis.segments import Segmented, SegmentOptions
from schemas.settings import on_or_off, setting


@dataclass(frozen=True)
class StaticDynamicOptions(SegmentOptions):
    reset: bool = setting(False, "whether a whole coloring also resets the dynamic colors", parse=on_or_off)


class StaticDynamic(Segmented):
    Options = StaticDynamicOptions

    def __init__(self, options: Any) -> None:
        super().__init__(options)
        self._sparse: Neighbors = {}
        self._recolored_at: dict[int, int] = {}
        self._clock = 0

    def _add_vertex(self, vertex: int, color: int) -> None:
        super()._add_vertex(vertex, color)
        self._sparse[vertex], self._recolored_at[vertex] = set(), 0

    def _remove_vertex(self, vertex: int) -> None:
        super()._remove_vertex(vertex)
        del self._sparse[vertex], self._recolored_at[vertex]

    def _inserted(self, u: int, v: int) -> None:
        self._sparse[u].add(v)
        self._sparse[v].add(u)
        self._advance(u, v)
        # The paper skips this after a static coloring, which need not have included either endpoint.
        if v in self._sparse[u] and self._second(u) == self._second(v):
            loser = max(self._lighter(u, v), u, v, key=self._recolored_at.__getitem__)
            self._clock += 1
            self._recolored_at[loser] = self._clock
            around = self._sparse[loser]
            self.work += len(around)
            level, color, _ = self._label[loser]
            self._relabel(
                {loser: (level, color, random_free(set(map(self._second, around)), len(around), self._random))}
            )

    def _deleted(self, u: int, v: int) -> None:
        self._sparse[u].discard(v)
        self._sparse[v].discard(u)

    def _second(self, vertex: int) -> int:
        return self._label[vertex][2]

    def _adopt(self, level: int, colors: dict[int, int]) -> None:
        for vertex in colors:
            while self._sparse[vertex]:
                self._sparse[self._sparse[vertex].pop()].remove(vertex)
        reset = level == WHOLE and self.options.reset
        self._relabel(
            {vertex: (level, color, 0 if reset else self._second(vertex)) for vertex, color in colors.items()}
        )
