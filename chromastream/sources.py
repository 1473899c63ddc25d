"""Tells what kind of graph a user has given, and turns it into events."""

from collections.abc import Collection
from typing import Any, NamedTuple

import pyarrow as pa

from chromastream.graphs import is_networkx, networkx_events, pair_events
from chromastream.keyed_pool import KeyedPool
from chromastream.keywords import Columns, with_columns
from gpu_worker.pool.columns import ListedEvents
from schemas.errors import InputError
from schemas.events import Op


class GivenEvents(NamedTuple):
    events: pa.Table | ListedEvents
    has_times: bool
    lone_nodes: list[Any]  # those of a NetworkX graph that no event names


def events_of(graph: Any, op: Op | None, pool: KeyedPool, columns: Columns | None, time: int | None) -> GivenEvents:
    """The events for a graph's edges. Without `op`, a table says which each is, and others are inserts."""
    if _is_table(graph, columns is not None or pool.keywords.log.columns is not None):
        from chromastream.table_events import table_events  # the readers of logs are slow to import

        return GivenEvents(*table_events(graph, op, pool, with_columns(pool.keywords.log, columns), time), [])
    if columns is not None:
        raise InputError(f"columns names those of a table, but this is a {type(graph).__name__}")
    if is_networkx(graph):
        events, lone_nodes = networkx_events(graph, op or Op.INSERT, pool, time)
        return GivenEvents(events, time is not None, lone_nodes)
    return GivenEvents(pair_events(graph, op or Op.INSERT, pool, time), time is not None, [])


def _is_table(graph: Any, has_columns: bool) -> bool:
    """Whether it is a data frame, an Arrow table, a dict of columns or a list of dicts."""
    if isinstance(graph, list):
        return bool(graph) and isinstance(graph[0], dict) and all(isinstance(row, dict) for row in graph)
    if isinstance(graph, dict):
        has_ends = has_columns or {"src", "dst"} <= graph.keys()
        return has_ends and all(isinstance(each, Collection | pa.Array | pa.ChunkedArray) for each in graph.values())
    if getattr(graph, "ndim", 2) == 1:  # a pandas Series of pairs
        return False
    return any(hasattr(type(graph), mark) for mark in ("__arrow_c_stream__", "iloc", "collect_schema"))
