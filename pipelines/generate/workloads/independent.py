"""Logs whose edges are drawn independently of each other, so that an edge may repeat."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gpu_worker.batches import Ids
from pipelines.generate.workloads.workload import (
    Events,
    Workload,
    deletions_setting,
    events_setting,
    in_time_order,
    inserts,
    vertices_setting,
)
from schemas.errors import InputError
from schemas.events import Op

Pairs = tuple[NDArray[np.integer], NDArray[np.integer]]
Sampler = Callable[[int], Pairs]

_CHUNK = 1 << 20


@dataclass(frozen=True)
class IndependentEdges(Workload):
    vertices: int = vertices_setting(2**16)
    events: int = events_setting(500_000)
    deletions: float = deletions_setting(0.0)

    @abstractmethod
    def _sampler(self, random: np.random.Generator) -> Sampler:
        """Draws so many pairs. Self-loops and ids past `vertices` will be left out."""

    def _draw(self, random: np.random.Generator) -> Events:
        deletions = int(self.events * self.deletions)
        src, dst = self._edges(self.events - deletions, self._sampler(random))
        if not deletions:
            return inserts(src, dst)
        doomed = random.choice(len(src), deletions, replace=False)
        return in_time_order(
            (src, dst, Op.INSERT, np.arange(len(src))),
            (src[doomed], dst[doomed], Op.DELETE, random.integers(doomed, len(src))),
        )

    def _edges(self, count: int, sample: Sampler) -> tuple[Ids, Ids]:
        src, dst = np.empty(count, np.int32), np.empty(count, np.int32)
        filled = 0
        while filled < count:
            u, v = sample(min(_CHUNK, 2 * (count - filled) + 10_000))
            kept = np.flatnonzero((u != v) & (u < self.vertices) & (v < self.vertices))
            if len(kept) < len(u) / 1000:
                raise InputError("these settings give almost nothing but self-loops and ids past --vertices")
            kept = kept[: count - filled]
            src[filled : filled + len(kept)], dst[filled : filled + len(kept)] = u[kept], v[kept]
            filled += len(kept)
        return src, dst
