"""Runs a per-edge algorithm as a worker: batches in, net deltas and stats out."""

import threading
from collections import Counter
from itertools import islice
from typing import Any

import numpy as np

from gpu_worker.algorithms.algorithm import Algorithm, Edge, Neighbors
from gpu_worker.algorithms.clique import GreedyClique
from gpu_worker.batches import NO_COLOR, ColoredBatches, ColoredGraph, Colors, EdgeChanges, Ids, UnsupportedGraphError


class AlgorithmWorker:
    """A `Worker` around one algorithm. A refused change leaves the graph and the colors as before the call."""

    def __init__(self, kind: type[Algorithm], options: Any) -> None:
        self._kind, self._options = kind, options
        self._ids = 0
        self._lock = threading.Lock()
        self._start([], {}, [])

    def restore(self, graph: ColoredGraph) -> None:
        graph.check()
        edges = list(zip(graph.src.tolist(), graph.dst.tolist(), strict=True))
        vertices = np.union1d(graph.src, graph.dst)
        colors = dict(zip(vertices.tolist(), graph.colors[vertices].tolist(), strict=True))
        with self._lock:
            self._start(edges, colors, graph.clique.tolist())
            self._ids = len(graph.colors)

    def color(self, changes: EdgeChanges) -> ColoredBatches:
        changes.check()
        with self._lock:
            return self._color(changes)

    def colors(self) -> Colors:
        with self._lock:
            colors = np.full(self._ids, NO_COLOR, np.int32)
            colors[list(self.published)] = list(self.published.values())
            return colors

    def clique(self) -> Ids:
        with self._lock:
            return np.array(sorted(self._clique.members), np.int32)

    @property
    def neighbors(self) -> Neighbors:
        return self._algorithm.neighbors

    def color_batch(self, batch: dict[Edge, bool], applied: list[Edge], deltas: list[int]) -> tuple[int, ...]:
        """Appends the changes that took effect and the deltas, flat, and returns the counts. It rolls nothing back."""
        self._apply(batch, applied)
        self._publish(deltas)
        edges, lower_bound = self._algorithm.edges, len(self._clique.members)
        return len(self.published), edges, len(self._class_sizes), self._palette, lower_bound

    def _color(self, changes: EdgeChanges) -> ColoredBatches:
        low, high = np.minimum(changes.src, changes.dst), np.maximum(changes.src, changes.dst)
        rows = zip(zip(low.tolist(), high.tolist(), strict=True), changes.insert.tolist(), strict=True)
        clique = sorted(self._clique.members)
        applied: list[Edge] = []
        # Flat lists, row after row: a tuple for each row would keep the garbage collector busy.
        deltas: list[int] = []
        stats: list[int] = []
        try:
            for size in np.diff(changes.ends, prepend=0).tolist():
                counts = self.color_batch(dict(islice(rows, size)), applied, deltas)
                stats += len(deltas) // 3, *counts
        except UnsupportedGraphError:
            self._roll_back(applied, deltas, clique)
            raise
        self._ids = max(self._ids, int(high.max(initial=-1)) + 1)
        return ColoredBatches(
            *np.array(deltas, np.int32).reshape(-1, 3).T.copy(), *np.array(stats, np.int64).reshape(-1, 6).T.copy()
        )

    def _start(self, edges: list[Edge], colors: dict[int, int], clique: list[int]) -> None:
        algorithm = self._kind(self._options)
        algorithm.restore(edges, colors)
        self._algorithm, self._clique = algorithm, GreedyClique(algorithm.neighbors, clique)
        self.published = colors
        self._class_sizes = Counter(colors.values())
        self._palette = max(self._class_sizes, default=NO_COLOR) + 1

    def _apply(self, batch: dict[Edge, bool], applied: list[Edge]) -> None:
        """Deletions go first, so that the algorithm meets no odd cycle or degree that the batch does not leave."""
        algorithm, neighbors = self._algorithm, self._algorithm.neighbors
        for (u, v), insert in batch.items():
            if not insert and v in neighbors.get(u, ()):
                applied.append((u, v))
                algorithm.delete(u, v)
                self._clique.deleted(u, v)
        for (u, v), insert in batch.items():
            if insert and u != v and v not in neighbors.get(u, ()):
                applied.append((u, v))
                algorithm.insert(u, v)
                self._clique.inserted(u, v)
        algorithm.settle()
        self._clique.settle()

    def _publish(self, deltas: list[int]) -> None:
        color, published, sizes = self._algorithm.color, self.published, self._class_sizes
        for vertex in sorted(self._algorithm.changed):
            old, new = published.get(vertex, NO_COLOR), color.get(vertex, NO_COLOR)
            if old == new:
                continue
            deltas += vertex, old, new
            if new == NO_COLOR:
                del published[vertex]
            else:
                published[vertex] = new
                sizes[new] += 1
                if new >= self._palette:
                    self._palette = new + 1
            if old != NO_COLOR:
                sizes[old] -= 1
                if not sizes[old]:
                    del sizes[old]
        self._algorithm.changed.clear()
        if self._palette - 1 not in sizes:
            self._palette = max(sizes, default=NO_COLOR) + 1

    def _roll_back(self, applied: list[Edge], deltas: list[int], clique: list[int]) -> None:
        edges = {(u, v) for u, around in self._algorithm.neighbors.items() for v in around if u < v}
        for edge in applied:
            edges ^= {edge}
        colors = self.published | dict(zip(deltas[-3::-3], deltas[-2::-3], strict=True))
        self._start(sorted(edges), {vertex: color for vertex, color in colors.items() if color != NO_COLOR}, clique)
