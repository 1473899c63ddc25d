"""Runs a per-edge algorithm behind the native pool, which calls these methods as native/worker.hpp describes."""

from typing import Any

import numpy as np

from gpu_worker.algorithms.algorithm import Algorithm, Edge, Neighbors
from gpu_worker.algorithms.worker import AlgorithmWorker
from gpu_worker.batches import NO_COLOR, ColoredGraph


class PoolWorker:
    """An algorithm takes a graph only whole and colored, so one that is being restored waits here until then."""

    def __init__(self, kind: type[Algorithm], options: Any) -> None:
        self._worker = AlgorithmWorker(kind, options)
        self._waiting_neighbors: Neighbors = {}
        self._waiting_colors: dict[int, int] = {}

    def find_edges(self, edges: list[Edge]) -> list[bool]:
        neighbors = self._neighbors()
        return [v in neighbors.get(u, ()) for u, v in edges]

    def edges_of(self, vertices: list[int]) -> list[Edge]:
        neighbors = self._neighbors()
        return [(u, v) for u in vertices for v in neighbors.get(u, ())]

    def read_vertices(self, vertices: list[int]) -> list[tuple[int, int]]:
        neighbors, colors = self._neighbors(), self._waiting_colors or self._worker.published
        return [(len(neighbors.get(vertex, ())), colors.get(vertex, NO_COLOR)) for vertex in vertices]

    def apply(self, changes: list[tuple[Edge, bool]]) -> tuple[list[int], tuple[int, ...]]:
        deltas: list[int] = []
        return deltas, self._worker.color_batch(dict(changes), [], deltas)

    def clique(self) -> list[int]:
        return self._worker.clique().tolist()

    def update(self, changes: list[tuple[Edge, bool]]) -> None:
        for (u, v), insert in changes:
            for end, other in (u, v), (v, u):
                around = self._waiting_neighbors.setdefault(end, set())
                around.add(other) if insert else around.remove(other)

    def set_colors(self, colors: list[tuple[int, int]]) -> None:
        self._waiting_colors.update(colors)

    def finish_restore(self, clique: list[int]) -> None:
        neighbors, colored = self._waiting_neighbors, self._waiting_colors
        edges = np.array(sorted((u, v) for u, around in neighbors.items() for v in around if u < v), np.int32)
        colors = np.full(max([*neighbors, *colored], default=-1) + 1, NO_COLOR, np.int32)
        colors[list(colored)] = list(colored.values())
        self._waiting_neighbors, self._waiting_colors = {}, {}
        src, dst = edges.reshape(-1, 2).T
        self._worker.restore(ColoredGraph(src, dst, colors, np.array(clique, np.int32)))

    def _neighbors(self) -> Neighbors:
        return self._waiting_neighbors or self._worker.neighbors
