"""What must differ in a model, worked out apart from the engine: to check a coloring, or to expand for a peer."""

import sys
from dataclasses import dataclass
from typing import Self

import numpy as np

from gpu_worker.batches import Ids


@dataclass(frozen=True)
class GroupRows:
    """A row for each member of each group. The members of a group must all differ."""

    group: Ids
    member: Ids

    @classmethod
    def of(cls, model: str, src: Ids, dst: Ids) -> Self:
        """The groups of distinct pairs. In the edge model, a member is the place of a pair."""
        if model == "shared":
            return cls(dst, src)
        ends = np.append(src, dst)
        if model == "edge":
            return cls(ends, np.tile(np.arange(len(src), dtype=np.int32), 2))
        vertices = np.flatnonzero(np.bincount(ends)).astype(np.int32)
        return cls(np.append(ends, vertices), np.concatenate([dst, src, vertices]))

    def sizes(self) -> np.ndarray:
        return np.bincount(self.group)

    def expanded(self) -> tuple[Ids, Ids]:
        """The distinct pairs of members that have a group in common, in order."""
        members = self.member[np.lexsort((self.member, self.group))].astype(np.int64)
        keys = []
        for own in np.split(members, np.cumsum(self.sizes())):
            lesser, greater = np.triu_indices(len(own), 1)
            keys.append(own[lesser] << 32 | own[greater])
        distinct = np.unique(np.concatenate(keys))
        return (distinct >> 32).astype(np.int32), distinct.astype(np.int32)

    def checked_palette(self, colors: np.ndarray, colorer: str) -> int:
        """The highest of the members' colors + 1. An improper coloring ends the benchmark."""
        found = colors[self.member]
        keys = np.sort(self.group.astype(np.int64) << 32 | found)
        if found.min() < 0 or (keys[1:] == keys[:-1]).any():
            sys.exit(f"{colorer} left the graph improperly colored")
        return int(found.max()) + 1
