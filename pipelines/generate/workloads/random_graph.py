"""The starting graphs of Theunis and Roeloffzen's experiments (section 6.1 and appendix B.2)."""

from dataclasses import dataclass

import numpy as np

from gpu_worker.batches import Ids
from pipelines.generate.workloads.workload import Workload, vertices_setting
from schemas.settings import setting, share

# Every pair of vertices is listed.
_MAX_VERTICES = 5_000


@dataclass(frozen=True)
class RandomGraph(Workload):
    vertices: int = vertices_setting(200, _MAX_VERTICES)
    density: float = setting(0.6, "share of all pairs that are edges", parse=share(), metavar="SHARE")
    skew: str = setting(
        "none",
        "how unevenly the degrees are spread; hub joins one vertex to all others",
        choices=("none", "light", "heavy", "hub"),
    )
    variation: float = setting(
        0.0, "how far the seed may move the vertices and the density, as a share", parse=share(0.5), metavar="SHARE"
    )

    def _pairs(self, random: np.random.Generator) -> tuple[Ids, Ids, int]:
        """All pairs of vertices, with the graph's edges first, and how many those are."""
        more_vertices, more_edges = 1 + self.variation * random.uniform(-1, 1, 2)
        vertices = min(max(2, round(self.vertices * more_vertices)), _MAX_VERTICES)
        src, dst = (ends.astype(np.int32) for ends in np.triu_indices(vertices, 1))
        # A race between the pairs draws them as the paper's weighted coin does, without its many failed tosses.
        arrival = random.exponential(size=len(src))
        priority = 1 - random.random(vertices)
        if self.skew == "light":
            arrival /= priority[src] + priority[dst]
        elif self.skew == "heavy":
            arrival /= (priority[src] * priority[dst]) ** 2
        elif self.skew == "hub":
            arrival[src == 0] -= arrival.max()
        order = np.argsort(arrival)
        return src[order], dst[order], round(len(src) * min(self.density * more_edges, 1))
