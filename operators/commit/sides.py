"""Watches for an id in both columns. A log without one probably lists tasks and resources, and wants another model.

It is a spot check, which costs little and ends for good with the first such id or triangle.
"""

import pyarrow as pa
import pyarrow.compute as pc

from schemas.events import Op
from schemas.stored.state import Progress, Sides

_STRIDE = 1 << 16  # so many events are checked at first, and then a few after each so many more
_FEW = 512
# The first ids of each column are kept, to be found in later groups and later runs. Every journal entry holds them.
_KEPT_IDS = 32
_KEPT_LENGTH = 1024  # of them all


def sides_after(before: Progress, events: pa.Table, lower_bound: int) -> Sides | None:
    """`Progress.sides` after these events, which have left the graph with this lower bound."""
    run, taken = before.run, before.counts["events"]
    if not before.sides or lower_bound > 2 or run.graph.model != "vertex" or run.segments[-1].log.bipartite:
        return None
    if taken < _STRIDE:
        events = events[:_STRIDE]
    elif taken % _STRIDE + events.num_rows >= _STRIDE:
        events = events[:_FEW]
    else:
        return before.sides
    is_edge = events["op"].to_numpy() <= Op.DELETE
    edges = events if is_edge.all() else events.filter(is_edge)
    src, dst = (
        pa.concat_arrays([pa.array(kept, pa.string()), *edges[name].chunks])
        for kept, name in zip(before.sides, ("src", "dst"), strict=True)
    )
    return None if pc.is_in(dst, src).true_count else (_kept(src), _kept(dst))


def _kept(ids: pa.Array) -> tuple[str, ...]:
    kept = tuple(dict.fromkeys(ids[:_KEPT_IDS].to_pylist()))
    while sum(map(len, kept)) > _KEPT_LENGTH:
        kept = kept[:-1]
    return kept
