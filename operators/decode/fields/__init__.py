"""The rules for ids, operations, times and constraints, which logs and Kafka records share."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from operators.decode.fields.columns import RowErrors, reject_rows
from operators.decode.fields.constraints import read_constraints
from operators.decode.fields.edges import declared_names
from operators.decode.fields.ids import is_blank, on_side, read_ids
from operators.decode.fields.ops import read_ops
from schemas.events import EVENTS, NO_TIME, TIME, Op
from schemas.log_settings import CONSTRAINT_ROLES, LogSettings

ReadField = Callable[[str, np.ndarray], pa.Array]  # gives `color` or `allowed` for some rows

_NO_RESOURCE = (
    "an insert_vertex names a task, in src; with --model shared a resource has no color, and exists while it is held"
)


def to_events(
    src: pa.Array,
    dst: pa.Array,
    op: pa.Array | None,
    times: np.ndarray,
    field: ReadField,
    settings: LogSettings,
    row_errors: RowErrors,
) -> pa.Table:
    """The events of the well-formed rows. `row_errors` holds what is known of the others, and gains the rest."""
    source_errors, op_errors, target_errors = RowErrors(), RowErrors(), RowErrors()
    model, has_sides = settings.model, settings.has_sides
    sources, targets = read_ids(src, "src", source_errors, model), read_ids(dst, "dst", target_errors, model)
    ops = np.zeros(len(src), np.int8) if op is None else read_ops(op, op_errors)
    of_vertex, declares = ops >= Op.DELETE_VERTEX, ops == Op.INSERT_VERTEX
    # A vertex event names its vertex in src, or a right-hand one in dst alone. The edge model declares an edge in both.
    in_dst = in_both = np.zeros(len(src), bool)
    if has_sides and source_errors:
        in_dst = of_vertex & is_blank(src) & ~is_blank(dst)
    if model == "edge" and declares.any():
        in_both = declares & ~in_dst & ~is_blank(dst)
    reads_dst = ~of_vertex | in_dst | in_both
    found = {row: reason for row, reason in target_errors.items() if reads_dst[row]} | op_errors
    row_errors.update(found | {row: reason for row, reason in source_errors.items() if not in_dst[row]} | row_errors)
    reject_rows(row_errors, times == NO_TIME, "the time is missing")
    if model == "shared":
        reject_rows(row_errors, declares & in_dst, _NO_RESOURCE)
    if has_sides:
        sources, targets = on_side("L", sources), on_side("R", targets)
    if op is not None and of_vertex.any():
        sources, others, targets = pc.if_else(in_dst, targets, sources), targets, pc.if_else(of_vertex, "", targets)
        if declares.any():
            targets = pc.replace_with_mask(targets, declares, _constraints(declares, field, settings, row_errors))
            if model == "edge":
                sources = declared_names(sources, others, targets, in_both, declares & ~in_both, "dst", row_errors)
    events = pa.Table.from_arrays([sources, targets, pa.array(ops), pa.array(times).view(TIME)], schema=EVENTS)
    return events.filter(well_formed(len(src), row_errors)) if row_errors else events


def _constraints(declares: np.ndarray, field: ReadField, settings: LogSettings, row_errors: RowErrors) -> pa.Array:
    rows, errors = np.flatnonzero(declares), RowErrors()
    color, allowed = (field(role, rows) for role in CONSTRAINT_ROLES)
    constraints = read_constraints(color, allowed, settings.max_colors, errors)
    row_errors.update({int(rows[at]): reason for at, reason in errors.items()} | row_errors)
    return constraints


def well_formed(rows: int, row_errors: RowErrors) -> np.ndarray:
    """The mask of the rows without an error."""
    kept = np.ones(rows, bool)
    kept[list(row_errors)] = False
    return kept
