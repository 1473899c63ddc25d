"""The clique behind `lower_bound` for the per-edge algorithms, found greedily at a constant cost per change."""

from collections.abc import Iterable

from gpu_worker.algorithms.algorithm import Neighbors

_STEPS_PER_CHANGE = 32
_HEAD_START = 10_000


class GreedyClique:
    """Looks for a larger clique around each new edge while its budget of steps lasts."""

    def __init__(self, neighbors: Neighbors, members: Iterable[int]) -> None:
        self._neighbors = neighbors
        self.members = set(members)
        self._budget = _HEAD_START

    def inserted(self, u: int, v: int) -> None:
        self._budget += _STEPS_PER_CHANGE
        if self._budget > 0 and min(len(self._neighbors[u]), len(self._neighbors[v])) >= len(self.members):
            self._grow({u, v})
        if (u in self.members) != (v in self.members):
            self._offer(v if u in self.members else u)

    def deleted(self, u: int, v: int) -> None:
        self._budget += _STEPS_PER_CHANGE
        if u in self.members and v in self.members:
            self.members.remove(min(u, v, key=self._degree))
            if self._budget > 0 or len(self.members) > 2:
                self._grow(set(self.members))

    def settle(self) -> None:
        """Falls back on a single edge, or on nothing when the graph is empty."""
        if len(self.members) >= 2:
            return
        self.members = set()
        if self._neighbors:
            # Popping takes constant time on average; `next(iter(...))` would cross every deleted slot each time.
            u, around = self._neighbors.popitem()
            self._neighbors[u] = around
            v = around.pop()
            around.add(v)
            self.members = {u, v}

    def _offer(self, vertex: int) -> None:
        """Keeps the clique maximal whatever the budget, so that a complete graph is found at any size."""
        if self.members <= self._neighbors[vertex]:
            self.members.add(vertex)

    def _degree(self, vertex: int) -> int:
        return len(self._neighbors[vertex])

    def _grow(self, clique: set[int]) -> None:
        neighborhoods = sorted(map(self._neighbors.__getitem__, clique), key=len)
        self._budget -= len(neighborhoods[0])
        candidates = set.intersection(*neighborhoods)
        while candidates and len(clique) + len(candidates) > len(self.members):
            self._budget -= len(candidates)
            vertex = max(candidates, key=self._degree)
            clique.add(vertex)
            candidates &= self._neighbors[vertex]
        if len(clique) > len(self.members):
            self.members = clique
