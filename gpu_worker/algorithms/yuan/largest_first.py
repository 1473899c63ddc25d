"""`global`: Welsh and Powell's static coloring, afresh after every batch. At most Δ + 1 colors in O(n log n + m) time.

Vertices go by falling degree, then by rising id, and each takes the lowest color that no earlier neighbor holds.
"""

from collections.abc import Mapping

from gpu_worker.algorithms.algorithm import Algorithm, lowest_free


def largest_first(neighbors: Mapping[int, set[int]]) -> dict[int, int]:
    color: dict[int, int] = {}
    for vertex in sorted(sorted(neighbors), key=lambda vertex: -len(neighbors[vertex])):
        color[vertex] = lowest_free(set(map(color.get, neighbors[vertex])))
    return color


class Global(Algorithm):
    _stale = False

    def settle(self) -> None:
        super().settle()
        if self._stale:
            self._stale = False
            self.work += len(self.neighbors) + 2 * self.edges
            fresh = largest_first(self.neighbors)
            self.changed.update(vertex for vertex, color in fresh.items() if color != self.color[vertex])
            self.color = fresh

    def color_of(self, vertex: int) -> int:
        return (largest_first(self.neighbors) if self._stale else self.color)[vertex]

    def _inserted(self, u: int, v: int) -> None:
        self._stale = True

    _deleted = _inserted
