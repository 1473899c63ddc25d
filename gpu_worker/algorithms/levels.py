"""`levels`: at most Δ + 1 colors, in constant amortized time with high probability against an oblivious adversary.

Bhattacharya, Grandoni, Kulkarni, Liu and Solomon, "Fully Dynamic (Δ+1)-Coloring in O(1) Update Time", Theorem 1.2.

A vertex on level L took its color at random from about 3^L, so it expects that many inserts before its next conflict,
which pays for telling the 3^L neighbors at or below its level. It never has to tell or read those above.
"""

import random
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Any

from gpu_worker.algorithms.algorithm import Algorithm, Seeded
from gpu_worker.algorithms.free_colors import FreeColors
from gpu_worker.batches import UnsupportedGraphError
from schemas.settings import setting, whole_number

_GROUND = -1


@dataclass(slots=True)
class _VertexLevel:
    level: int = _GROUND
    recolored_at: int = 0
    down: set[int] = field(default_factory=set)
    # The neighbors on this level and above, by level, and the colors that they leave free.
    up: defaultdict[int, set[int]] = field(default_factory=lambda: defaultdict(set))
    free: FreeColors = field(default_factory=FreeColors)


@dataclass(frozen=True)
class LevelsOptions(Seeded):
    max_degree: int | None = setting(
        None, "Δ; a higher degree is refused (default: the highest degree so far)", parse=whole_number(1, 2**30)
    )


class Levels(Algorithm):
    Options = LevelsOptions

    def __init__(self, options: Any) -> None:
        super().__init__(options)
        self._random = random.Random(options.seed)
        self._places: dict[int, _VertexLevel] = {}
        self._highest_color = options.max_degree or 0
        self._recolorings = 0

    def _add_vertex(self, vertex: int, color: int) -> None:
        if self.options.max_degree is None:
            self._highest_color = max(self._highest_color, color)
        super()._add_vertex(vertex, color if color <= self._highest_color else 0)
        self._places[vertex] = _VertexLevel()

    def _remove_vertex(self, vertex: int) -> None:
        super()._remove_vertex(vertex)
        del self._places[vertex]

    def _inserted(self, u: int, v: int) -> None:
        degree = max(len(self.neighbors[u]), len(self.neighbors[v]))
        if degree > self._highest_color:
            if self.options.max_degree is not None:
                raise UnsupportedGraphError(
                    (u, v),
                    f"it takes a degree above levels:max_degree={self.options.max_degree}; raise that, or leave it out",
                )
            self._highest_color = degree
        self._link(u, v)
        if self.color[u] == self.color[v]:
            loser: int | None = max(self._lighter(u, v), u, v, key=lambda end: self._places[end].recolored_at)
            while loser is not None:
                loser = self._recolor(loser)

    def _deleted(self, u: int, v: int) -> None:
        self._unlink(u, v)

    def _recolor(self, vertex: int) -> int | None:
        """Gives the vertex a new color and level. Returns the one neighbor below that has the same color, if any."""
        place = self._places[vertex]
        self._recolorings += 1
        place.recolored_at = self._recolorings
        level, near = place.level, place.down | place.up[place.level]
        if len(near) < 3 ** (level + 2):
            self._move(vertex, near, _GROUND, place.free.first_outside(self._colors_of(place.down)))
            return None
        while len(near) >= 3 ** (level + 2):
            level += 1
            near |= place.up[level]
        self._move(vertex, near, level, self.color[vertex])
        holders = Counter(self.color[neighbor] for neighbor in place.down)
        # At least half of the colors that are free above have one holder below at most, so few draws are needed.
        while holders[color := place.free[self._random.randint(0, self._highest_color - place.free.taken)]] > 1:
            self.work += 1
        self._move(vertex, near, level, color)
        return next((neighbor for neighbor in place.down if self.color[neighbor] == color), None)

    def _move(self, vertex: int, near: set[int], level: int, color: int) -> None:
        """`near` holds the neighbors up to the higher of the vertex's two levels. The others notice nothing."""
        self.work += len(near)
        for neighbor in near:
            self._unlink(vertex, neighbor)
        self._places[vertex].level = level
        self._set_color(vertex, color)
        for neighbor in near:
            self._link(vertex, neighbor)

    def _link(self, u: int, v: int) -> None:
        for end, other in (u, v), (v, u):
            place, level = self._places[end], self._places[other].level
            if level < place.level:
                place.down.add(other)
            else:
                place.up[level].add(other)
                place.free.take(self.color[other])

    def _unlink(self, u: int, v: int) -> None:
        for end, other in (u, v), (v, u):
            place, level = self._places[end], self._places[other].level
            if level < place.level:
                place.down.remove(other)
            else:
                place.up[level].remove(other)
                place.free.release(self.color[other])
