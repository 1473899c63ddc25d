"""What the two bucket algorithms of Barba et al. share (section 4.3).

Each bucket has colors of its own and is colored statically whenever it gains vertices. An insert moves one endpoint to
the lowest level. A full level spills into the next, and the last into a coloring of the whole graph.
"""

from abc import ABC, abstractmethod
from collections import defaultdict
from dataclasses import dataclass

from gpu_worker.algorithms.algorithm import Seeded
from gpu_worker.algorithms.theunis.labels import WHOLE, Labeled
from schemas.settings import setting, whole_number


@dataclass(frozen=True)
class BucketsOptions(Seeded):
    d: int = setting(5, "the number of levels; more than log2 of the vertices adds none", parse=whole_number(1))


class Buckets(Labeled, ABC):
    Options = BucketsOptions

    def _plan(self) -> None:
        vertices = max(len(self.neighbors), 2)
        self._levels: int = min(self.options.d, (vertices - 1).bit_length())
        # The paper's s: the least whole number whose power reaches the number of vertices.
        self._growth = max(2, int(vertices ** (1 / self._levels)))
        while self._growth**self._levels < vertices:
            self._growth += 1
        self._buckets: defaultdict[int, set[int]] = defaultdict(set)

    def _remove_vertex(self, vertex: int) -> None:
        self._leave(vertex)
        super()._remove_vertex(vertex)

    def _inserted(self, u: int, v: int) -> None:
        mover = self._random.choice((u, v))
        self._leave(mover)
        vertices = {mover}
        bucket = self._make_room(vertices)
        if bucket == WHOLE:
            vertices = set(self.neighbors)
            self._plan()
        else:
            self._buckets[bucket] = vertices
        self._relabel({vertex: (bucket, color, 0) for vertex, color in self._color_statically(vertices).items()})

    def _leave(self, vertex: int) -> None:
        self._buckets[self._label[vertex][0]].discard(vertex)

    @abstractmethod
    def _make_room(self, vertices: set[int]) -> int:
        """Empties the full levels into `vertices`. Returns the bucket for them all: a number from 1, or WHOLE."""
