"""A social network: people join, befriend their circle and the famous, crowd together, drift apart and leave."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from pipelines.generate.workloads.workload import (
    Events,
    Workload,
    deletions_setting,
    events_setting,
    in_time_order,
    vertices_setting,
)
from schemas.events import Op

_CIRCLE = 50
_TO_THE_FAMOUS = 0.3
_LEAVERS = 0.0005
# When each crowd gathers, and its relative size. All who are there at once are linked, until one of the two leaves.
_CROWDS = ((0.3, 1.0), (0.65, 1.5))
_CROWD_DURATION = 0.1


@dataclass(frozen=True)
class Social(Workload):
    """A growing social network with unfollows, a few closed accounts, and two crowds that form and scatter."""

    id_prefix: ClassVar[str] = "user"

    vertices: int = vertices_setting(20_000)
    events: int = events_setting(300_000)
    deletions: float = deletions_setting(0.25)

    def _draw(self, random: np.random.Generator) -> Events:
        deletions = int(self.events * self.deletions)
        leavers = int(deletions * _LEAVERS + 0.5)
        count = self.events - deletions
        time = random.random(count)
        src, dst = self._friends(time, random)
        lifetime = random.random(count) * (1 - time)
        crowded = 0
        for moment, size in _CROWDS:
            members = random.integers(self._joined(moment), size=int(size * count**0.25))
            arrives, leaves = moment + _CROWD_DURATION * random.random((2, len(members))) * [[-1], [1]]
            u, v = np.triu_indices(len(members), 1)
            crowd = slice(crowded, crowded + len(u))
            crowded = crowd.stop
            src[crowd], dst[crowd], time[crowd] = members[u], members[v], np.maximum(arrives[u], arrives[v])
            lifetime[crowd] = np.minimum(leaves[u], leaves[v]) - time[crowd]
        dst = np.where(src == dst, (src + 1) % self.vertices, dst)
        gone = slice(deletions - leavers)
        leaver = random.choice(count, leavers, replace=False)
        return in_time_order(
            (src, dst, Op.INSERT, time),
            (src[gone], dst[gone], Op.DELETE, (time + lifetime)[gone]),
            (src[leaver], src[leaver], Op.DELETE_VERTEX, (time + lifetime)[leaver]),
        )

    def _joined(self, time: Any) -> Any:
        """How many people have joined by `time`, which runs from 0 to 1."""
        return np.maximum(2, self.vertices * (0.1 + 0.9 * time)).astype(np.int64)

    def _friends(self, time: NDArray[np.float64], random: np.random.Generator) -> tuple[NDArray[Any], NDArray[Any]]:
        joined = self._joined(time)
        src = (joined * random.random(len(time)) ** 0.6).astype(np.int64)
        in_circle = src - src % _CIRCLE + (_CIRCLE * random.random(len(time)) ** 2).astype(np.int64)
        famous = (joined * random.random(len(time)) ** 4).astype(np.int64)
        return src, np.where(random.random(len(time)) < _TO_THE_FAMOUS, famous, np.minimum(in_circle, joined - 1))
