"""A graph that stays properly colored while it changes, in this process."""

import os
import threading
from collections.abc import Hashable, Iterable, Set
from datetime import datetime
from itertools import islice
from typing import Any, NoReturn, Self

import numpy as np
import pyarrow as pa

from chromastream.graphs import listed_events, pair_events, refuse_bad_id, with_lone_nodes
from chromastream.keyed_pool import KeyedPool
from chromastream.keywords import KEYWORDS, Columns, read_keywords
from chromastream.sources import events_of
from chromastream_client.mapping import ColorMapping
from gpu_worker.batches import NO_COLOR
from gpu_worker.pool.columns import ListedEvents
from schemas.errors import InputError
from schemas.events import NO_CONSTRAINTS, Op
from schemas.models import BETWEEN_ENDS

Deltas = dict[Any, tuple[int | None, int | None]]
Time = datetime | float | str

_NOT_FOR_CALLS = ("batch_size", "batch_window", "charset", "format", "header", "separator")
_KEYWORDS = [name for name in KEYWORDS if name not in _NOT_FOR_CALLS]
_SHOWN = 5


class Coloring(ColorMapping):
    """A read-only mapping from each vertex to its color, which no neighbor has.

    Each call that changes the graph is one batch. It recolors as little as it can, and returns `{vertex: (old, new)}`
    for the colors that changed, with None for no color. A call that is refused changes nothing.

    >>> live = Coloring()
    >>> live.add_edges([("a", "b"), ("b", "c")])
    {'a': (None, 1), 'b': (None, 0), 'c': (None, 1)}
    >>> live.add_edges([("a", "c")])
    {'c': (1, 2)}
    >>> live["c"], live.palette, live.members(0)
    (2, 3, {'b'})

    The keywords are the flags of `chromastream run`, such as `algorithm`, `max_colors`, `model` and `edge_ttl`. In
    the edge model the keys are edges, as pairs. Threads may share a Coloring, but need a lock to read while it changes.
    """

    def __init__(self, **keywords: Any) -> None:
        self._start(KeyedPool(read_keywords(keywords, _KEYWORDS)))

    def __getitem__(self, key: Any) -> int:
        if self._pool.model == "edge" and isinstance(key, tuple | list | Set):
            ends = tuple(key)
            key = ends[::-1] if ends[::-1] in self._colors else ends
        return self._colors[key]

    def __repr__(self) -> str:
        gauges, given = self._pool.gauges, self._pool.keywords.given
        counts = [_counted(gauges["vertices"], "vertex", "vertices"), _counted(gauges["edges"], "edge", "edges")]
        counts.append(_counted(self.palette, "color", "colors") + f" (at least {self.lower_bound} needed)")
        counts += [f"{self.overflow:,} in overflow"] * bool(self.overflow)
        counts += [f"{name}={text}" for name, text in given.items()]
        first = [f"{key!r}: {color}" for key, color in islice(self._colors.items(), _SHOWN)]
        return f"<Coloring of {', '.join(counts)}: {{{', '.join(first + ['...'] * (len(self) > _SHOWN))}}}>"

    def __copy__(self) -> Self:
        """A Coloring that goes on as this one would, apart from it. Its ids are the same objects."""
        from chromastream.saving import copy_of  # msgspec is slow to import

        with self._lock:
            return self._around(copy_of(self._pool))

    def __deepcopy__(self, _memo: object) -> Self:
        return self.__copy__()

    def __reduce__(self) -> NoReturn:
        raise TypeError("a Coloring cannot be pickled; use its `save` and `Coloring.load`")

    @property
    def palette(self) -> int:
        """The highest color in use, plus one."""
        return self._pool.gauges["palette"]

    @property
    def lower_bound(self) -> int:
        """A number of colors that any proper coloring needs. Where it equals `palette`, this one is optimal."""
        return self._pool.gauges["lower_bound"]

    @property
    def overflow(self) -> int:
        """How many have a color that `max_colors` or their `allowed` rules out, because no other was free."""
        return self._pool.gauges["overflow"]

    def add_edges(self, edges: Any, *, columns: Columns | None = None, time: Time | None = None) -> Deltas:
        """Inserts edges: pairs, the rows of a table, or a NetworkX graph. `time` matters only with `edge_ttl`.

        >>> calls = Coloring(edge_ttl="1h")
        >>> _ = calls.add_edges([("ann", "bo")], time="2026-01-05 10:00")
        >>> _ = calls.add_edges([("bo", "cy")], time="2026-01-05 11:30")
        >>> sorted(calls)
        ['bo', 'cy']
        """
        return self._apply_graph(edges, Op.INSERT, columns, time)

    def remove_edges(self, edges: Any, *, columns: Columns | None = None, time: Time | None = None) -> Deltas:
        """Deletes edges. A vertex goes with its last edge, unless `add_vertices` has added it."""
        return self._apply_graph(edges, Op.DELETE, columns, time)

    def apply(self, table: Any, *, columns: Columns | None = None) -> Deltas:
        """Applies a table of events, with `src`, `dst` and optionally `op` and `time`, in the order of their times.

        >>> live = Coloring()
        >>> live.apply({"src": [1, 2, 1], "dst": [2, 3, 2], "op": ["insert", "insert", "delete"]})
        {2: (None, 0), 3: (None, 1)}
        """
        return self._apply_graph(table, None, columns, None)

    def add_vertices(
        self, vertices: Iterable[Hashable], color: int | None = None, allowed: Iterable[int] | int | None = None
    ) -> Deltas:
        """Adds vertices that stay until they are removed, or sets the constraints of some that are there.

        `color` is the one that a new vertex starts with, and `allowed` the only ones that it may have. In the edge
        model, which colors no vertex, give the pairs of edges; that does not insert them.

        >>> channels = Coloring(max_colors=11)
        >>> channels.add_vertices(["roof"], allowed=[6])
        {'roof': (None, 6)}
        """
        constraints = NO_CONSTRAINTS
        if color is not None or allowed is not None:
            from chromastream.table_events import constraints_text  # slow to import

            constraints = constraints_text(color, allowed, self._pool.keywords.log)
        with self._lock:
            names = self._edge_names(vertices) if self._pool.model == "edge" else self._vertex_names(vertices)
            return self._apply(listed_events(names, [constraints] * len(names), Op.INSERT_VERTEX, self._pool, None))

    def remove_vertices(self, vertices: Iterable[Hashable]) -> Deltas:
        """Deletes vertices, with all their edges."""
        with self._lock:
            names = self._vertex_names(vertices)
            return self._apply(listed_events(names, [""] * len(names), Op.DELETE_VERTEX, self._pool, None))

    def to_arrow(self) -> pa.Table:
        """A table of `vertex`, in the edge model `other`, and `color`. Ids that have no common Arrow type become text.

        >>> live = Coloring()
        >>> _ = live.add_edges([(7, 8)])
        >>> live.to_arrow().to_pydict()
        {'vertex': [7, 8], 'color': [0, 1]}
        """
        with self._lock:
            keys, colors = list(self._colors), pa.array(self._colors.values(), pa.int32())
        if self._pool.model != "edge":
            return pa.table({"vertex": _id_column(keys), "color": colors})
        ends = _id_column([key[end] for end in (0, 1) for key in keys])
        return pa.table({"vertex": ends[: len(keys)], "other": ends[len(keys) :], "color": colors})

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the graph, its colors and the keywords to one file, whole or not at all.

        The ids must be text, integers or tuples of them.

        >>> live = Coloring(max_colors=3)
        >>> _ = live.add_edges([((0, 0), (0, 1))])
        >>> live.save("grid.coloring")
        >>> Coloring.load("grid.coloring") == live
        True
        """
        from chromastream.saving import save  # msgspec is slow to import

        with self._lock:
            save(self._pool, os.fspath(path))

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, device: str | None = None, threads: int | None = None) -> Self:
        """The Coloring that `save` wrote. It goes on as that one would have."""
        from chromastream.saving import load  # msgspec is slow to import

        return cls._around(load(os.fspath(path), device, threads))

    @classmethod
    def _around(cls, pool: KeyedPool) -> Self:
        coloring = cls.__new__(cls)
        coloring._start(pool)  # noqa: SLF001
        return coloring

    def _start(self, pool: KeyedPool) -> None:
        super().__init__()
        self._pool = pool
        self._lock = threading.RLock()  # the pool works without the GIL
        self._colors = pool.colors()

    def _apply_graph(self, graph: Any, op: Op | None, columns: Columns | None, time: Time | None) -> Deltas:
        when = None
        if time is not None:
            from chromastream.table_events import read_time  # slow to import

            when = read_time(time, self._pool.keywords.log)
        with self._lock:
            events, has_times, lone_nodes = events_of(graph, op, self._pool, columns, when)
            if lone_nodes and op != Op.DELETE:
                events = with_lone_nodes(events, lone_nodes, self._pool, when)
            if when is not None and self._pool.is_timed and not len(events):  # time passes also without an event
                self._pool.event_time = max(self._pool.event_time, when)
            return self._apply(events, has_times or when is not None)

    def _apply(self, events: pa.Table | ListedEvents, has_times: bool = False) -> Deltas:
        deltas = {
            key: (None if old == NO_COLOR else old, None if new == NO_COLOR else new)
            for key, old, new in zip(*self._pool.apply(events, has_times), strict=True)
        }
        if deltas:
            self._change({key: new for key, (_, new) in deltas.items()})
        return deltas

    def _vertex_names(self, vertices: Iterable[Hashable]) -> list[str]:
        if isinstance(vertices, str | bytes) or not isinstance(vertices, Iterable):
            raise InputError(f"expected an iterable of vertices, as in [{vertices!r}], got {vertices!r}")
        if isinstance(vertices, pa.Array | pa.ChunkedArray):
            vertices = vertices.to_pylist()
        listed = vertices.tolist() if isinstance(vertices, np.ndarray) else list(vertices)
        try:
            return list(map(self._pool.name_of_key, listed))
        except (InputError, TypeError):
            refuse_bad_id(zip(listed), "vertex", self._pool)
            raise

    def _edge_names(self, pairs: Any) -> list[str]:
        events = pair_events(pairs, Op.INSERT, self._pool, None)
        edges = list(zip(events.src, events.dst, strict=True))
        if any(one == other for one, other in edges):
            raise InputError("a self-loop is no edge, and has no color")
        return [BETWEEN_ENDS.join(sorted(ends)) for ends in edges]


def _id_column(ids: list[Any]) -> pa.Array:
    try:
        return pa.array(ids, None if ids else pa.string())
    except (pa.ArrowException, OverflowError):
        return pa.array(map(str, ids), pa.string())


def _counted(count: int, one: str, many: str) -> str:
    return f"{count:,} {one if count == 1 else many}"
