"""The graph that events build: the settings that give events their meaning, and the graph's stored form."""

from dataclasses import dataclass

import pyarrow as pa

from schemas.events import TIME
from schemas.settings import parse_duration, setting


@dataclass(frozen=True)
class GraphSettings:
    edge_ttl: int | None = setting(
        None, "an edge's lifetime in event time, such as 30d (default: for ever)", parse=parse_duration, metavar="D"
    )
    directed: bool = setting(False, "track the two directions of an edge apart; it lives while either does")


NAMES = pa.schema([("id", pa.int32()), ("name", pa.large_string())])

# An arc is an edge, or with `directed` one direction of it. A row sets an arc, or removes it if it is not `present`.
ARCS = pa.schema([("src", pa.int32()), ("dst", pa.int32()), ("present", pa.bool_())])
TIMED_ARCS = ARCS.append(pa.field("time", TIME))


@dataclass(frozen=True)
class GraphRecord:
    """The change from one state of the graph to a later one. A snapshot is the change from the empty graph.

    The rows of `arcs` apply in order, and then the arcs that are too old at `event_time` expire. `names` holds the
    vertices that came meanwhile and are still there. `arcs` has times only where edges have a lifetime.
    """

    names: pa.Table
    arcs: pa.Table
    event_time: int | None  # microseconds; None before the first event
