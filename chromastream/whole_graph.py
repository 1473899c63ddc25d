"""Colors a whole graph in one call."""

import os
from typing import Any

import numpy as np
import pyarrow as pa

from chromastream.graphs import arcs_of, is_networkx, with_lone_nodes
from chromastream.keyed_pool import KeyedPool
from chromastream.keywords import KEYWORDS, flags_as_keywords, read_keywords
from chromastream.sources import GivenEvents, events_of
from gpu_worker.batches import NO_COLOR
from gpu_worker.engine import Engine
from gpu_worker.pool.columns import ListedEvents
from gpu_worker.settings import ColoringSettings
from schemas.events import EVENTS, Int64s, times_of
from schemas.graph import declaring_events

_ENGINE_KEYWORDS = {"algorithm", "device", "threads"}


class EdgeColors(dict[tuple[Any, Any], int]):
    """The color of each edge, which is found by its ends in either order."""

    def __missing__(self, ends: Any) -> int:
        if ends not in self:
            raise KeyError(ends)
        return self[ends[::-1]]

    def __contains__(self, ends: object) -> bool:
        return super().__contains__(ends) or (isinstance(ends, tuple) and super().__contains__(ends[::-1]))

    def get(self, ends: Any, default: Any = None) -> Any:
        return self[ends] if ends in self else default  # noqa: SIM401 - this is that `get`


def color(graph: Any, *, vertices: str | os.PathLike[str] | None = None, **keywords: Any) -> dict[Any, int]:
    """A color for each vertex, from 0 up and as few as it can find, such that no two neighbors have the same.

    `graph` is a NetworkX graph, a pandas, Polars or Arrow table, an iterable of pairs, or the path of a log. Ids come
    back as they were given. The keywords are the flags of `chromastream run`, but all events are one batch unless
    `batch_size` or `batch_window` is given.

    >>> color([(1, 2), (2, 3), (3, 1)])
    {1: 0, 2: 1, 3: 2}
    >>> color([("algebra", "ann"), ("botany", "ann"), ("drawing", "bo")], model="shared")
    {'algebra': 0, 'botany': 1, 'drawing': 0}
    """
    is_batched = any(keywords.get(name) is not None for name in ("batch_size", "batch_window"))
    settings = read_keywords(keywords, (*KEYWORDS, "vertices"))
    if is_networkx(graph) and vertices is None and settings.given.keys() <= _ENGINE_KEYWORDS:
        return _color_by_numbers(graph, settings.coloring)
    pool = KeyedPool(settings)
    pool.is_timed |= is_batched  # so that every kind of events has the times by which batches are cut
    is_path = isinstance(graph, str | os.PathLike)
    events, has_times, lone_nodes = _log_events(graph, pool) if is_path else events_of(graph, None, pool, None, None)
    colors: dict[Any, int] = EdgeColors() if pool.model == "edge" else {}
    if settings.coloring.balance or vertices is not None:  # otherwise nothing speaks against color 0 for lone nodes
        events, lone_nodes = with_lone_nodes(events, lone_nodes, pool, None), []
    ends = _batch_ends(events, pool) if is_batched and len(events) else None
    if vertices is not None:
        declarations = _declarations(vertices, pool)
        events = pa.concat_tables([declarations, events.to_table() if isinstance(events, ListedEvents) else events])
        ends = None if ends is None else ends + len(declarations)
    keys, _, new_colors = pool.apply(events, has_times, ends)
    colors.update(zip(keys, new_colors, strict=True))
    if NO_COLOR in new_colors:
        colors = type(colors)((key, its_color) for key, its_color in colors.items() if its_color != NO_COLOR)
    colors.update(dict.fromkeys(lone_nodes, 0))
    return colors


def _color_by_numbers(graph: Any, settings: ColoringSettings) -> dict[Any, int]:
    """The colors that a pool would give, in half the time: a plain graph that will not change needs no names."""
    nodes = list(graph)
    src, dst = arcs_of(graph, nodes)
    ends = np.column_stack([src, dst]).ravel()
    # A pool numbers the vertices in the order in which they first come.
    first = np.full(len(nodes), len(ends))
    first[ends[::-1]] = np.arange(len(ends))[::-1]
    numbers = np.empty(len(nodes), np.int32)
    numbers[np.argsort(first, kind="stable")] = np.arange(len(nodes))
    engine = Engine(settings.algorithm, settings.device, settings.threads)
    deltas = engine.apply(numbers[src], numbers[dst], np.ones(len(src), bool))
    colors = np.zeros(len(nodes), np.int32)
    colors[deltas.vertex] = deltas.new_color
    return dict(zip(nodes, colors[numbers].tolist(), strict=True))


def _log_events(path: str | os.PathLike[str], pool: KeyedPool) -> GivenEvents:
    from chromastream.table_events import warn_of_bad_rows  # this and the next are slow to import
    from operators.decode.logs import find_files, read_log

    with flags_as_keywords():
        chunks = list(read_log(find_files([os.fspath(path)]), pool.keywords.log))
    if rejected := [chunk.rejected for chunk in chunks if len(chunk.rejected)]:
        warn_of_bad_rows(sum(map(len, rejected)), "{place}: {reason}".format(**rejected[0][:1].to_pylist()[0]))
    return GivenEvents(pa.concat_tables([EVENTS.empty_table(), *(chunk.events for chunk in chunks)]), True, [])


def _declarations(path: str | os.PathLike[str], pool: KeyedPool) -> pa.Table:
    from operators.decode.logs.vertex_table import find_vertex_table, read_vertex_table  # slow to import

    with flags_as_keywords():
        return declaring_events(read_vertex_table(find_vertex_table(os.fspath(path)), pool.keywords.log), EVENTS)


def _batch_ends(events: pa.Table | ListedEvents, pool: KeyedPool) -> Int64s:
    from operators.batching.batcher import batch_ends

    return batch_ends(times_of(events) if isinstance(events, pa.Table) else events.times, pool.keywords.batching)
