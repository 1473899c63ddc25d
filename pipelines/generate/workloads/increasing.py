"""Theunis and Roeloffzen's increasing update sequences (section 6.2 and appendix B.3)."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from heapq import heappop, heappush
from random import Random

import numpy as np

from pipelines.generate.workloads.random_graph import RandomGraph
from pipelines.generate.workloads.workload import Events, inserts
from schemas.settings import setting, whole_number


@dataclass(frozen=True)
class Increasing(RandomGraph):
    """The edges of a random graph, inserted one by one."""

    order: str = setting(
        "random",
        "expanding favors the vertices that have edges already; node fills one vertex after another",
        choices=("random", "expanding", "node"),
    )
    focus: int = setting(100, "how strictly --order node does that", parse=whole_number(0, 100), metavar="POWER")

    def _draw(self, random: np.random.Generator) -> Events:
        src, dst, count = self._pairs(random)
        shuffled = random.permutation(count)
        edges = list(zip(src[shuffled].tolist(), dst[shuffled].tolist(), strict=True))
        chance = Random(self.seed)
        if self.order == "expanding":
            edges = _by_vertex(edges, lambda _, placed, left: (1 + placed) * left, chance)
        elif self.order == "node":
            weights = (random.uniform(0.001, 1, int(dst.max()) + 1) ** self.focus).tolist()
            edges = _by_vertex(edges, lambda vertex, _, __: weights[vertex], chance)
        return inserts(*np.array(edges, np.int32).reshape(-1, 2).T)


def _by_vertex(
    edges: list[tuple[int, int]], weight: Callable[[int, int, int], float], chance: Random
) -> list[tuple[int, int]]:
    """Orders the edges: draws a vertex, by `weight(vertex, edges placed, edges left)`, and one of its edges."""
    neighbors = defaultdict(list)
    for u, v in edges:
        neighbors[u].append(v)
        neighbors[v].append(u)
    left = {vertex: dict.fromkeys(chance.sample(around, len(around))) for vertex, around in neighbors.items()}
    # Each vertex waits an exponential time. That has no memory, so it can be drawn again when the weight changes.
    alarms: list[tuple[float, int, int]] = []

    def wind(vertex: int, now: float) -> None:
        if count := len(left[vertex]):
            rate = weight(vertex, len(neighbors[vertex]) - count, count)
            heappush(alarms, (now + chance.expovariate(rate), vertex, count))

    for vertex in left:
        wind(vertex, 0)
    ordered = []
    while alarms:
        now, u, count = heappop(alarms)
        if count == len(left[u]):
            v, _ = left[u].popitem()
            del left[v][u]
            ordered.append((min(u, v), max(u, v)))
            wind(u, now)
            wind(v, now)
    return ordered
