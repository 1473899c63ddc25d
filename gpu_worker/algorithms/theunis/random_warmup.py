"""`random-warmup` (section 4.2, after Bhattacharya, Chakrabarty, Henzinger and Nanongkai 2018).

At most Δ + 1 colors and one recoloring an update, in O(Δ) time. On a conflict, the endpoint that was recolored last
takes a random free color from 0 to its degree.
"""

import random
from collections.abc import Container
from typing import Any

from gpu_worker.algorithms.algorithm import Algorithm, Seeded


def random_free(taken: Container[int], degree: int, chance: random.Random) -> int:
    """A color from 0 to `degree` that is not taken, each as likely, in O(degree) expected draws."""
    while (color := chance.randint(0, degree)) in taken:
        pass
    return color


class RandomWarmup(Algorithm):
    Options = Seeded

    def __init__(self, options: Any) -> None:
        super().__init__(options)
        self._random = random.Random(options.seed)
        self._recolored_at: dict[int, int] = {}
        self._clock = 0

    def _add_vertex(self, vertex: int, color: int) -> None:
        super()._add_vertex(vertex, color)
        self._recolored_at[vertex] = 0

    def _remove_vertex(self, vertex: int) -> None:
        super()._remove_vertex(vertex)
        del self._recolored_at[vertex]

    def _set_color(self, vertex: int, color: int) -> None:
        super()._set_color(vertex, color)
        self._clock += 1
        self._recolored_at[vertex] = self._clock

    def _inserted(self, u: int, v: int) -> None:
        if self.color[u] == self.color[v]:
            self._set_color(*self._random_step(u, v))

    def _random_step(self, u: int, v: int) -> tuple[int, int]:
        """The endpoint to recolor, and its new color."""
        loser = max(self._lighter(u, v), u, v, key=self._recolored_at.__getitem__)
        around = self.neighbors[loser]
        return loser, random_free(self._colors_of(around), len(around), self._random)
