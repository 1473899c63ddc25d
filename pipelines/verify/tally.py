"""Boils the lifetimes of a span's edges down, block by block, to the little that the checks need."""

import threading

import numpy as np

from pipelines.verify.arrays import Intervals, union
from pipelines.verify.edges import Lifetimes


class EdgeTally:
    """Counts by batch, and when each vertex has an edge. Its size follows the vertices and events, not the edges."""

    def __init__(self, vertices: int, batches: int) -> None:
        self.inserted, self.deleted = np.zeros((2, batches), np.int64)
        self._batches = batches
        # Of a vertex's edges from before the span, only the last to go matters; of those that stay, the first to come.
        self._until = np.zeros(vertices, np.int32)
        self._since = np.full(vertices, batches, np.int32)
        self._always = np.zeros(vertices, bool)  # has an edge throughout; faster to mark than `_until`
        self._passing: list[Intervals] = []  # of the edges that come and go within the span
        self._lock = threading.Lock()

    def add(self, edges: Lifetimes) -> None:
        if not edges.start.any() and (edges.end == self._batches).all():  # most edges come in such blocks
            with self._lock:
                self.inserted[0] += len(edges.start)
                self._always[edges.lower] = self._always[edges.higher] = True
            return
        is_old, stays = edges.start == 0, edges.end == self._batches
        until, since = edges.end * is_old, np.where(stays, edges.start, np.int32(self._batches))
        passing = edges.where(~(is_old | stays))
        with self._lock:
            np.add.at(self.inserted, edges.start, 1)
            np.add.at(self.deleted, edges.end[~stays], 1)
            for side in range(2):
                np.maximum.at(self._until, edges[side], until)
                np.minimum.at(self._since, edges[side], since)
                self._passing.append(Intervals(passing[side].astype(np.int32), passing.start, passing.end))

    def linked(self) -> Intervals:
        """When each vertex has an edge."""
        self._until[self._always] = self._batches
        early = np.flatnonzero(self._until).astype(np.int32)
        late = np.flatnonzero(self._since < self._batches).astype(np.int32)
        late = late[self._until[late] < self._batches]
        return union(
            Intervals(early, np.zeros_like(early), self._until[early]),
            Intervals(late, self._since[late], np.full_like(late, self._batches)),
            *self._passing,
        )
