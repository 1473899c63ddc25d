"""`dc-random` (section 5.2): each update is a `random-warmup` step with probability p, and else a `dc-star` step.

At most Δ + 1 colors; no bound on the recolorings is known. As in the paper's optimized version, a `dc-star` step trusts
the index's recolor candidates. So it overwrites a random color only on a conflict, or once a lower color is freed.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from gpu_worker.algorithms.algorithm import Seeded, lowest_clear_bit
from gpu_worker.algorithms.theunis.random_warmup import RandomWarmup
from gpu_worker.algorithms.yuan.dc_star import DcStar
from schemas.settings import setting, share


@dataclass(frozen=True)
class DcRandomOptions(Seeded):
    p: float = setting(0.998, "the probability of a random step", parse=share())


class DcRandom(DcStar, RandomWarmup):
    Options = DcRandomOptions

    def __init__(self, options: Any) -> None:
        super().__init__(options)
        # By vertex, a bit for each color below its own that an in-neighbor has given up since it was colored.
        self._freed: dict[int, int] = {}

    def _add_vertex(self, vertex: int, color: int) -> None:
        super()._add_vertex(vertex, color)
        self._freed[vertex] = 0

    def _remove_vertex(self, vertex: int) -> None:
        super()._remove_vertex(vertex)
        del self._freed[vertex]

    def _first_colors(self, inherited: Mapping[int, int]) -> Mapping[int, int]:
        return inherited

    def _inserted(self, u: int, v: int) -> None:
        seeds = self._orient_insert(u, v)
        if self._random.random() >= self.options.p:
            self._propagate(seeds)
        elif self.color[u] == self.color[v]:
            self._assign(*self._random_step(u, v))

    def _deleted(self, u: int, v: int) -> None:
        seeds = self._orient_delete(u, v)
        if self._random.random() >= self.options.p:
            self._propagate(seeds)

    def _unlink(self, tail: int, head: int) -> None:
        super()._unlink(tail, head)
        if self.color[tail] < self.color[head]:
            self._freed[head] |= 1 << self.color[tail]

    def _step(self, vertex: int) -> Iterable[int]:
        self.work += 1
        taken = self._taken[vertex]
        if candidates := self._freed[vertex] & ~taken:
            return self._assign(vertex, lowest_clear_bit(~candidates))
        return self._assign(vertex, lowest_clear_bit(taken)) if taken >> self.color[vertex] & 1 else ()

    def _assign(self, vertex: int, color: int) -> list[int]:
        """Notifies by the rules as published, because a random step may have left an out-neighbor with candidates."""
        color_of, old = self.color, self.color[vertex]
        super()._assign(vertex, color)
        self._freed[vertex] = 0
        notified = [head for head in self._out[vertex] if color_of[head] == color or color_of[head] > old]
        for head in notified:
            if color_of[head] > old:
                self._freed[head] |= 1 << old
        return notified
