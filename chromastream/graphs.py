"""Turns the graphs that Python holds as objects into events: pairs, and NetworkX's graphs."""

import sys
from collections.abc import Iterable
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa

from chromastream.keyed_pool import KeyedPool
from gpu_worker.pool.columns import ListedEvents, strings_of
from schemas.errors import InputError
from schemas.events import EVENTS, NO_CONSTRAINTS, TIME, Int64s, Op

_NO_TIMES = np.empty(0, np.int64)
_KINDS = "a NetworkX graph, a pandas, Polars or Arrow table, or an iterable of pairs"


def is_networkx(graph: object) -> bool:
    networkx = sys.modules.get("networkx")  # whoever has such a graph has imported it
    return networkx is not None and isinstance(graph, networkx.Graph)


def pair_events(pairs: Any, op: Op, pool: KeyedPool, time: int | None) -> ListedEvents:
    sources, targets = ends_of(pairs)
    try:
        src, dst = pool.names_of(sources, "L"), pool.names_of(targets, "R")
    except (InputError, TypeError):
        refuse_bad_id(zip(sources, targets, strict=True), "pair", pool)
        raise
    return listed_events(src, dst, op, pool, time)


def listed_events(src: list[str], dst: list[str], op: Op, pool: KeyedPool, time: int | None) -> ListedEvents:
    return ListedEvents(src, dst, op, _times(len(src), pool, time) if pool.is_timed else _NO_TIMES)


def ends_of(pairs: Any) -> tuple[list[Any], list[Any]]:
    """The first and the second of each pair."""
    if isinstance(pairs, np.ndarray):
        pairs = pairs.tolist()
    if isinstance(pairs, str | bytes) or not isinstance(pairs, Iterable):
        raise InputError(f"expected {_KINDS}, got {_short(pairs)}")
    sources: list[Any] = []
    targets: list[Any] = []
    for pair in pairs:
        try:
            # Text of two characters would unpack too.
            source, target = pair if type(pair) is tuple or not isinstance(pair, str | bytes | dict) else ()
        except (TypeError, ValueError):
            raise InputError(f"item {len(sources)} is {_short(pair)}, but an edge is a pair, as in [(1, 2)]") from None
        sources.append(source)
        targets.append(target)
    return sources, targets


def refuse_bad_id(items: Iterable[tuple[Any, ...]], what: str, pool: KeyedPool) -> None:
    """Raises an error that names the first item with an id that is missing, or cannot be one."""
    for number, ids in enumerate(items):
        try:
            pool.names_of(ids)
        except (InputError, TypeError) as error:
            cause = error if isinstance(error, InputError) else f"an id must be hashable ({error})"
            raise InputError(f"{what} {number}, {_short(ids if len(ids) > 1 else ids[0])}: {cause}") from None


def networkx_events(graph: Any, op: Op, pool: KeyedPool, time: int | None) -> tuple[pa.Table, list[Any]]:
    """An event for each edge, in the order of `graph.edges`, and the nodes that these leave without a color."""
    nodes = list(graph)
    src, dst = arcs_of(graph, nodes)
    is_left = np.ones(len(nodes), bool)
    if pool.has_sides:
        is_left = _left_nodes(graph, dst)
        src, dst = np.where(is_left[src] | graph.is_directed(), (src, dst), (dst, src))
    is_lone = is_left.copy()
    is_edge = (src != dst) | pool.has_sides
    is_lone[src[is_edge]] = is_lone[dst[is_edge]] = False
    try:
        left = strings_of(pool.names_of(nodes, "L"))
    except InputError:
        refuse_bad_id(zip(nodes), "node", pool)
        raise
    right = strings_of(pool.names_of(nodes, "R")) if pool.has_sides else left
    columns = [
        left.take(_as_arrow(src, pa.int64())),
        right.take(_as_arrow(dst, pa.int64())),
        _as_arrow(np.full(len(src), op, np.int8), pa.int8()),
        _as_arrow(_times(len(src), pool, time), TIME),
    ]
    lone = [] if pool.model == "edge" else [nodes[node] for node in np.flatnonzero(is_lone).tolist()]
    return pa.Table.from_arrays(columns, schema=EVENTS), lone


def with_lone_nodes(events: pa.Table, lone: list[Any], pool: KeyedPool, time: int | None) -> pa.Table:
    """The events, and after them an insert_vertex for each lone node."""
    if not lone:
        return events
    columns = [
        strings_of(pool.names_of(lone, "L")),
        strings_of([NO_CONSTRAINTS] * len(lone)),
        _as_arrow(np.full(len(lone), Op.INSERT_VERTEX, np.int8), pa.int8()),
        _as_arrow(_times(len(events) + len(lone), pool, time)[len(events) :], TIME),
    ]
    return pa.concat_tables([events, pa.Table.from_arrays(columns, schema=EVENTS)])


def arcs_of(graph: Any, nodes: list[Any]) -> tuple[Int64s, Int64s]:
    """The ends of the edges, as places in `nodes`. Python loops over the nodes, but not over the edges."""
    adjacency = dict(graph.adjacency())
    rows = list(map(adjacency.__getitem__, nodes))
    degrees = np.fromiter(map(len, rows), np.int64, len(rows))
    neighbors: Iterable[Any] = chain.from_iterable(rows)
    if {*map(type, nodes)} == {int} and min(nodes) >= 0 and max(nodes) < 8 * len(nodes):  # spares a hash look-up each
        places = np.empty(max(nodes) + 1, np.int64)
        places[nodes] = np.arange(len(nodes))
        dst = places[np.fromiter(neighbors, np.int64, degrees.sum())]
    else:
        place_of = dict(zip(nodes, range(len(nodes)), strict=True))
        dst = np.fromiter(map(place_of.__getitem__, neighbors), np.int64, degrees.sum())
    src = np.repeat(np.arange(len(nodes)), degrees)
    return (src, dst) if graph.is_directed() else (src[src <= dst], dst[src <= dst])


def _left_nodes(graph: Any, dst: Int64s) -> np.ndarray:
    """Which nodes are of `src`. An undirected graph does not keep the order of an edge's ends, so it has to say."""
    sides = [side for _, side in graph.nodes(data="bipartite")]
    if {*sides} <= {0, 1}:
        return np.array(sides) == 0
    if not graph.is_directed():
        raise InputError(
            "an undirected graph does not tell src from dst; give each node the attribute `bipartite`, 0 for src "
            "and 1 for dst, or use a DiGraph"
        )
    return np.bincount(dst, minlength=len(sides)) == 0


def _times(count: int, pool: KeyedPool, time: int | None) -> Int64s:
    return pool.times_for(count) if time is None else np.full(count, time)


def _as_arrow(values: np.ndarray, kind: pa.DataType) -> pa.Array:
    """As `pa.array`, which would first import pandas where that is installed."""
    return pa.Array.from_buffers(kind, len(values), [None, pa.py_buffer(values)])


def _short(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 80 else text[:77] + "..."
