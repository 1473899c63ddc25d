"""The base class of the per-edge algorithms: a graph, a coloring, and hooks that are called as the graph changes."""

from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from schemas.settings import setting, whole_number

Edge = tuple[int, int]
Neighbors = dict[int, set[int]]


@dataclass(frozen=True)
class NoOptions:
    pass


@dataclass(frozen=True)
class Seeded:
    seed: int = setting(1, "the seed of the random choices", parse=whole_number(0, 2**63 - 1))


def lowest_free(taken: Container[int | None]) -> int:
    color = 0
    while color in taken:
        color += 1
    return color


def lowest_clear_bit(word: int) -> int:
    return (word ^ word + 1).bit_length() - 1


class Algorithm:
    """Keeps a graph colored through single edge changes. A vertex enters with color 0, just before its first edge.

    `color` is proper after `settle`. `changed` gathers the vertices whose color may have changed. `work` counts the
    elementary steps that the algorithm's time bound is about, so that tests can check the bound without a clock.
    """

    Options: ClassVar[type] = NoOptions

    def __init__(self, options: Any) -> None:
        self.options = options
        self.neighbors: Neighbors = {}
        self.color: dict[int, int] = {}
        self.changed: set[int] = set()
        self.edges = 0
        self.work = 0
        self._isolated: list[int] = []

    def insert(self, u: int, v: int) -> None:
        """Adds an edge that is absent."""
        self._connect(u, v)
        self._inserted(u, v)

    def delete(self, u: int, v: int) -> None:
        """Removes an edge that is present."""
        for end, other in (u, v), (v, u):
            self.neighbors[end].remove(other)
            if not self.neighbors[end]:
                self._isolated.append(end)
        self.edges -= 1
        self.work += 1
        self._deleted(u, v)

    def settle(self) -> None:
        """Ends a batch. Only now do the vertices without edges go, so one that gains another keeps its color."""
        while self._isolated:
            vertex = self._isolated.pop()
            if vertex in self.neighbors and not self.neighbors[vertex]:
                self._remove_vertex(vertex)

    def color_of(self, vertex: int) -> int:
        """The vertex's color as of the last change. An implicit coloring answers this without `settle`."""
        return self.color[vertex]

    def restore(self, edges: Iterable[Edge], colors: Mapping[int, int]) -> None:
        """Starts from a graph with any proper coloring, and keeps as much of that as the algorithm's rules allow."""
        for vertex, color in colors.items():
            self._add_vertex(vertex, color)
        for u, v in edges:
            self.insert(u, v)

    def _inserted(self, u: int, v: int) -> None:
        """Repairs the coloring, with the edge already in `neighbors`."""

    def _deleted(self, u: int, v: int) -> None:
        """Catches up, with the edge already gone from `neighbors`."""

    def _add_vertex(self, vertex: int, color: int) -> None:
        self.neighbors[vertex] = set()
        self._set_color(vertex, color)

    def _remove_vertex(self, vertex: int) -> None:
        del self.neighbors[vertex], self.color[vertex]
        self.changed.add(vertex)

    def _connect(self, u: int, v: int) -> None:
        for end, other in (u, v), (v, u):
            if end not in self.neighbors:
                self._add_vertex(end, 0)
            self.neighbors[end].add(other)
        self.edges += 1
        self.work += 1

    def _set_color(self, vertex: int, color: int) -> None:
        self.color[vertex] = color
        self.changed.add(vertex)

    def _count(self, steps: int) -> None:
        self.work += steps

    def _colors_of(self, vertices: set[int]) -> set[int]:
        self.work += len(vertices)
        return set(map(self.color.__getitem__, vertices))

    def _lighter(self, u: int, v: int) -> int:
        """The endpoint of lower degree: our choice wherever a paper lets either be recolored."""
        return u if len(self.neighbors[u]) < len(self.neighbors[v]) else v
