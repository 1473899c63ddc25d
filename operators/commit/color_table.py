"""The colorer's own copy of the coloring, from which snapshots are taken and a pool is refilled."""

import numpy as np
import pyarrow as pa

from gpu_worker.batches import NO_COLOR, ColoredGraph, Ids
from gpu_worker.graph_state import GraphState
from schemas.stored.state import COLORS, Entry


class ColorTable:
    """The color of each vertex id, the clique and the owners, as of the last entry applied."""

    def __init__(self) -> None:
        self._colors = np.empty(0, np.int32)
        self._size = 0
        self.clique = np.empty(0, np.int32)
        self._owners = np.empty(0, np.int32)

    def apply(self, entry: Entry) -> None:
        ids = entry.colors["id"].to_numpy()
        self._size = max(self._size, int(ids.max(initial=-1)) + 1)
        if self._size > len(self._colors):
            self._colors = _padded(self._colors, self._size + self._size // 2)
        self._colors[ids] = entry.colors["color"].to_numpy()  # where an id comes twice, NumPy keeps the last
        self.clique = entry.clique["id"].to_numpy()
        if entry.owners.num_rows:
            self._owners = entry.owners["partition"].to_numpy()

    def table(self, clique_first: bool = False) -> pa.Table:
        ids = np.flatnonzero(self._colors != NO_COLOR).astype(np.int32)
        if clique_first:
            ids = np.concatenate([self.clique, np.delete(ids, np.searchsorted(ids, self.clique))])
        return pa.table([ids, self._colors[ids]], schema=COLORS)

    def graph(self, graph_state: GraphState) -> ColoredGraph:
        return ColoredGraph(*graph_state.edges(), self._colors[: self._size].copy(), self.clique.copy())

    def owners(self) -> Ids | None:
        """The owners as of the last snapshot, so -1 for a vertex that has come since."""
        if not self._owners.size:
            return None
        return np.where(self._colors[: self._size] == NO_COLOR, -1, _padded(self._owners, self._size))


def _padded(values: Ids, size: int) -> Ids:
    return np.concatenate([values[:size], np.full(max(size - len(values), 0), -1, np.int32)])
