"""Streams that two colors suffice for."""

from dataclasses import dataclass

import numpy as np

from pipelines.generate.workloads.independent import IndependentEdges, Pairs, Sampler
from pipelines.generate.workloads.workload import events_setting, vertices_setting
from schemas.settings import setting


@dataclass(frozen=True)
class Bipartite(IndependentEdges):
    """Random edges from even ids to odd ids."""

    vertices: int = vertices_setting(10_000)
    events: int = events_setting(30_000)
    skewed: bool = setting(False, "make a few of the odd ids very popular, as items are among users")

    def _sampler(self, random: np.random.Generator) -> Sampler:
        def pairs(size: int) -> Pairs:
            item = self.vertices // 2 * random.random(size) ** (3 if self.skewed else 1)
            return 2 * random.integers((self.vertices + 1) // 2, size=size), 2 * item.astype(np.int64) + 1

        return pairs
