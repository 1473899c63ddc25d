"""The rules for ids, operations and times, which logs and Kafka records share."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from operators.decode.fields.columns import Faults, blame
from operators.decode.fields.ids import is_blank, read_ids
from operators.decode.fields.ops import read_ops
from schemas.events import EVENTS, NO_TIME, TIME, Op


def to_events(
    src: pa.Array, dst: pa.Array, op: pa.Array | None, times: np.ndarray, bipartite: bool, faults: Faults
) -> pa.Table:
    """The events of the rows that are well-formed. `faults` holds what is known of the others, and gains the rest."""
    source_faults, op_faults, target_faults = Faults(), Faults(), Faults()
    sources, targets = read_ids(src, "src", source_faults), read_ids(dst, "dst", target_faults)
    ops = np.zeros(len(src), np.int8) if op is None else read_ops(op, op_faults)
    of_vertex = ops == Op.DELETE_VERTEX
    # A vertex event names its vertex in src, or a right-hand one in dst alone.
    in_dst = np.zeros(len(src), bool)
    if bipartite and source_faults:
        in_dst = of_vertex & is_blank(src) & ~is_blank(dst)
    found = {row: reason for row, reason in target_faults.items() if in_dst[row] or not of_vertex[row]} | op_faults
    faults.update(found | {row: reason for row, reason in source_faults.items() if not in_dst[row]} | faults)
    blame(faults, times == NO_TIME, "the time is missing")
    if bipartite:
        sources, targets = (pc.binary_join_element_wise(*side, "") for side in (("L:", sources), ("R:", targets)))
    if op is not None and of_vertex.any():
        sources, targets = pc.if_else(in_dst, targets, sources), pc.if_else(of_vertex, "", targets)
    events = pa.Table.from_arrays([sources, targets, pa.array(ops), pa.array(times).view(TIME)], schema=EVENTS)
    return events.filter(well_formed(len(src), faults)) if faults else events


def well_formed(rows: int, faults: Faults) -> np.ndarray:
    """The mask of the rows without a fault."""
    kept = np.ones(rows, bool)
    kept[list(faults)] = False
    return kept
