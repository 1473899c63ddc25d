"""A planted partition, for trying partitioners."""

from dataclasses import dataclass

import numpy as np

from pipelines.generate.workloads.independent import IndependentEdges, Pairs, Sampler
from pipelines.generate.workloads.workload import vertices_setting
from schemas.errors import InputError
from schemas.settings import setting, share, whole_number


@dataclass(frozen=True)
class Communities(IndependentEdges):
    """Planted communities of equal size, whose members' ids are scattered."""

    vertices: int = vertices_setting(50_000)
    communities: int = setting(64, "how many communities", parse=whole_number(1), metavar="N")
    mixing: float = setting(0.05, "share of the edges that lead anywhere", parse=share(), metavar="SHARE")

    def _sampler(self, random: np.random.Generator) -> Sampler:
        if 2 * self.communities > self.vertices:
            raise InputError(f"{self.communities:,} communities need --vertices {2 * self.communities} or more")
        ids = random.permutation(self.vertices)

        def pairs(size: int) -> Pairs:
            u = random.integers(self.vertices, size=size)
            community = u % self.communities
            members = (self.vertices - community - 1) // self.communities + 1
            inside = community + self.communities * random.integers(members)
            anywhere = random.integers(self.vertices, size=size)
            return ids[u], ids[np.where(random.random(size) < self.mixing, anywhere, inside)]

        return pairs
