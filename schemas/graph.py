"""The graph that events build: the settings that give events their meaning, and the graph's stored form."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from schemas.events import EVENTS, NO_TIME, TIME, Op
from schemas.models import MODELS
from schemas.settings import parse_duration, setting


@dataclass(frozen=True)
class GraphSettings:
    edge_ttl: int | None = setting(
        None, "an edge's lifetime in event time, such as 30d (default: for ever)", parse=parse_duration, metavar="D"
    )
    directed: bool = setting(False, "track the two directions of an edge apart; it lives while either does")
    model: str = setting(
        "vertex",
        "what is colored: vertices; vertices that also differ within two hops; src ids that share a dst; or edges",
        choices=MODELS,
    )


def events_schema(graph: GraphSettings) -> pa.Schema:
    """The columns of events that a pool takes and the journal keeps: their times matter only to lifetimes."""
    return UNTIMED_EVENTS if graph.edge_ttl is None else EVENTS


def arcs_schema(graph: GraphSettings) -> pa.Schema:
    return ARCS if graph.edge_ttl is None else TIMED_ARCS


UNTIMED_EVENTS = EVENTS.remove(EVENTS.get_field_index("time"))

# A snapshot of a pool is a stream of tables of these kinds, in this order. docs/formats.md describes them.
LAYOUT = pa.schema(
    [("algorithm", pa.string()), ("partitions", pa.int32()), ("ghost_layers", pa.int32()), ("version", pa.int32())]
)
COUNTERS = pa.schema([("partition", pa.int32()), ("value", pa.int64())])
LOCAL_IDS = pa.schema([("partition", pa.int32()), ("id", pa.int32()), ("label", pa.int32())])
VERTICES = pa.schema([("id", pa.int32()), ("name", pa.large_string()), ("color", pa.int32()), ("owner", pa.int32())])
# An arc is an edge, or with `directed` one direction of it.
ARCS = pa.schema([("src", pa.int32()), ("dst", pa.int32())])
TIMED_ARCS = ARCS.append(pa.field("time", TIME))
# The declared vertices, as the `src` and `dst` of the INSERT_VERTEX events that would declare them.
DECLARATIONS = pa.schema([("name", pa.string()), ("constraints", pa.string())])


def snapshot_schemas(graph: GraphSettings) -> list[pa.Schema]:
    return [LAYOUT, COUNTERS, LOCAL_IDS, VERTICES, arcs_schema(graph), DECLARATIONS]


def declaring_events(declarations: pa.Table, schema: pa.Schema) -> pa.Table:
    """DECLARATIONS as events, with or without times. They have none that could move a batch's time."""
    count = declarations.num_rows
    ops, times = np.full(count, Op.INSERT_VERTEX, np.int8), pa.array(np.full(count, NO_TIME), TIME)
    return pa.Table.from_arrays([*declarations.columns, ops, times][: len(schema)], schema=schema)
