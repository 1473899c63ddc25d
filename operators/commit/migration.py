"""Turns a state of format 1 or 2, which stored changes by vertex id, into a snapshot of today's format.

This happens once for a state, and is the one step for which the colorer holds a whole graph.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from schemas.events import times_of
from schemas.graph import LAYOUT, VERTICES, arcs_schema
from schemas.stored.state import ChangesById, Progress

_ROWS_PER_TABLE = 1 << 18


class MigratedGraph:
    """The graph after a snapshot and the entries that follow it. `progress` is that of the last."""

    def __init__(self, chain: Sequence[ChangesById], progress: Progress) -> None:
        self._arcs = _live_arcs(pa.concat_tables(changes.arcs for changes in chain), progress)
        # An id may have gone and come again under another name, so the last row of each counts.
        colors = pa.concat_tables(changes.colors for changes in chain)
        colors = colors.take(_last_of_each(colors["id"].to_numpy()))
        colors = colors.filter(colors["color"].to_numpy() >= 0)
        names = pa.concat_tables(changes.names for changes in chain)
        names = names.take(_last_of_each(names["id"].to_numpy()))
        ids = colors["id"].to_numpy()
        names = names.take(_places(names["id"].to_numpy(), ids))

        # Only a snapshot has owners, so a vertex that has come since is given one by its id.
        stored = chain[0].owners["partition"].to_numpy()
        self._partitions = int(stored.max(initial=0)) + 1
        owners = np.append(stored, -1)[np.minimum(ids, len(stored))]
        owners = np.where(owners < 0, ids % self._partitions, owners)
        self._vertices = pa.table([ids, names["name"], colors["color"], owners], schema=VERTICES)
        self.clique = self._vertices.take(_places(ids, chain[-1].clique["id"].to_numpy()))

    def tables(self) -> Iterator[pa.Table]:
        layout = {"algorithm": "", "partitions": self._partitions, "ghost_layers": 1, "version": 0}
        yield pa.Table.from_pylist([layout], LAYOUT)
        for table in (self._vertices, self._arcs):
            yield from (table.slice(start, _ROWS_PER_TABLE) for start in range(0, table.num_rows, _ROWS_PER_TABLE))


def _live_arcs(rows: pa.Table, progress: Progress) -> pa.Table:
    """Expiry was not stored, as whatever expired on the way is also too old at the end."""
    graph = progress.run.graph
    arcs = rows.take(_last_of_each(rows["src"].to_numpy().astype(np.int64) << 32 | rows["dst"].to_numpy()))
    arcs = arcs.filter(arcs["present"])
    if graph.edge_ttl is not None and progress.event_time is not None:
        arcs = arcs.filter(times_of(arcs) > progress.event_time - graph.edge_ttl)
    return arcs.select(arcs_schema(graph).names)


def _last_of_each(keys: NDArray[np.integer]) -> NDArray[np.intp]:
    """The last row of each key, by rising key."""
    order = np.argsort(keys, kind="stable")
    return order[np.append(np.diff(keys[order]) != 0, True)[: len(order)]]


def _places(rising: NDArray[np.integer], wanted: NDArray[np.integer]) -> NDArray[np.intp]:
    places = np.searchsorted(rising, wanted)
    if not np.array_equal(rising[places], wanted):
        raise LookupError("an id is missing")
    return places
