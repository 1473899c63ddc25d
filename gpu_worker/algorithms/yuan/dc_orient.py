"""`dc-orient` (Algorithms 2 and 3): the coloring of `global` after every update, in any order of updates.

Each edge points from the vertex that `global` colors first to the other, and a vertex's color is the lowest that its
in-neighbors leave free. An update turns a few edges around, and the changes spread along the edges from there. It
takes O(Δ) time for each vertex that is queued, and a vertex may be queued many times.
"""

from collections import deque
from collections.abc import Iterable, Mapping
from typing import Any

from gpu_worker.algorithms.algorithm import Algorithm, Edge, Neighbors, lowest_free
from gpu_worker.algorithms.yuan.largest_first import largest_first

# A rank orders by falling degree and then by id, which is its remainder.
ID_RANGE = 1 << 31


class DcOrient(Algorithm):
    def __init__(self, options: Any) -> None:
        super().__init__(options)
        self._rank: dict[int, int] = {}
        self._in: Neighbors = {}
        # The keys are the out-neighbors. `dc-star` keeps their counts as the values, to save a lookup for each.
        self._out: dict[int, dict[int, Any]] = {}

    def restore(self, edges: Iterable[Edge], colors: Mapping[int, int]) -> None:
        edges = list(edges)
        for u, v in edges:
            self._connect(u, v)
        for vertex, color in self._first_colors(colors).items():
            self._rank[vertex] -= len(self.neighbors[vertex]) * ID_RANGE
            self._assign(vertex, color)
        for u, v in edges:
            self._link(*self._in_order(u, v))

    def _first_colors(self, inherited: Mapping[int, int]) -> Mapping[int, int]:
        return largest_first(self.neighbors)

    def _add_vertex(self, vertex: int, color: int) -> None:
        super()._add_vertex(vertex, color)
        self._rank[vertex], self._in[vertex], self._out[vertex] = vertex, set(), {}

    def _remove_vertex(self, vertex: int) -> None:
        super()._remove_vertex(vertex)
        del self._rank[vertex], self._in[vertex], self._out[vertex]

    def _inserted(self, u: int, v: int) -> None:
        self._propagate(self._orient_insert(u, v))

    def _deleted(self, u: int, v: int) -> None:
        self._propagate(self._orient_delete(u, v))

    def _orient_insert(self, u: int, v: int) -> set[int]:
        """Both endpoints move ahead of some in-neighbors. Returns the vertices whose in-neighbors changed."""
        rank, seeds = self._rank, {u, v}
        rank[u] -= ID_RANGE
        rank[v] -= ID_RANGE
        for end in u, v:
            self.work += len(self._in[end])
            own = rank[end]
            for passed in [neighbor for neighbor in self._in[end] if rank[neighbor] > own]:
                self._unlink(passed, end)
                self._link(end, passed)
                seeds.add(passed)
        self._link(*self._in_order(u, v))
        return seeds

    def _orient_delete(self, u: int, v: int) -> set[int]:
        self._unlink(*self._in_order(u, v))
        rank, seeds = self._rank, {u, v}
        rank[u] += ID_RANGE
        rank[v] += ID_RANGE
        for end in u, v:
            self.work += len(self._out[end])
            own = rank[end]
            for passing in [neighbor for neighbor in self._out[end] if rank[neighbor] < own]:
                self._unlink(end, passing)
                self._link(passing, end)
                seeds.add(passing)
        return seeds

    def _in_order(self, u: int, v: int) -> Edge:
        return (u, v) if self._rank[u] < self._rank[v] else (v, u)

    def _link(self, tail: int, head: int) -> None:
        self._out[tail][head] = None
        self._in[head].add(tail)

    def _unlink(self, tail: int, head: int) -> None:
        del self._out[tail][head]
        self._in[head].remove(tail)

    def _propagate(self, queued: set[int]) -> None:
        queue = deque(sorted(queued))
        while queue:
            vertex = queue.popleft()
            queued.remove(vertex)
            for notified in self._step(vertex):
                if notified not in queued:
                    queued.add(notified)
                    queue.append(notified)

    def _step(self, vertex: int) -> Iterable[int]:
        """The paper's collect, assign and notify. Returns the vertices to notify."""
        color = lowest_free(self._colors_of(self._in[vertex]))
        return () if color == self.color[vertex] else self._assign(vertex, color)

    def _assign(self, vertex: int, color: int) -> Iterable[int]:
        self._set_color(vertex, color)
        self.work += len(self._out[vertex])
        return self._out[vertex]
