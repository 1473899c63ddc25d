"""Turns a table into events, by the rules of a log. Only its distinct ids pass through Python."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from chromastream.keyed_pool import KeyedPool
from chromastream.keywords import flags_as_keywords, with_keywords
from chromastream.names import is_missing
from chromastream.tables import MemoryTable
from operators.decode.fields import to_events
from operators.decode.fields.columns import RowErrors, UnreadableError
from operators.decode.fields.constraints import read_constraints
from operators.decode.fields.dates import either_order
from operators.decode.fields.times import TimeReader
from operators.decode.logs.columns.choice import choose_layout
from operators.decode.logs.columns.constraints import ConstraintColumns
from operators.decode.logs.columns.layout import ColumnLayout, given_layout
from operators.decode.logs.columns.profiler import ColumnProfiler
from operators.decode.logs.plausibility import doubts
from operators.decode.logs.times import TimeColumn
from schemas.errors import InputError
from schemas.events import EVENTS, NO_TIME, Op, times_of
from schemas.log_settings import LogSettings, parse_columns
from schemas.terminal import LOGGER, printable


def table_events(
    data: Any, op: Op | None, pool: KeyedPool, log: LogSettings, time: int | None
) -> tuple[pa.Table, bool]:
    """The events in the order of their times, and whether they had any. `op` is that of all rows, if they have one."""
    table = MemoryTable(data)
    if not table.height:
        return EVENTS.empty_table(), False
    with flags_as_keywords():
        try:
            return _decode(table, op, pool, log, time)
        except UnreadableError as error:
            raise InputError(f"the table: {error}") from None


def read_time(value: Any, log: LogSettings) -> int:
    """One time, as a log's would be read."""
    errors = RowErrors()
    try:
        (time,) = TimeReader(log.time_unit, log.time_format).read(MemoryTable({"time": [value]}).array(0), errors)
    except UnreadableError as error:
        raise InputError(str(error)) from None
    if errors or time == NO_TIME:
        raise InputError(errors.get(0, f"the time is missing: it is {value!r}"))
    return int(time)


def constraints_text(color: Any, allowed: Any, log: LogSettings) -> str:
    """One vertex's constraints, as an insert_vertex holds them."""
    if hasattr(allowed, "__iter__") and not isinstance(allowed, str):
        allowed = f"[{', '.join(map(str, allowed))}]"
    errors = RowErrors()
    columns = (pa.array(["" if value is None else str(value)]) for value in (color, allowed))
    (text,) = read_constraints(next(columns), next(columns), log.max_colors, errors).to_pylist()
    with flags_as_keywords():
        if errors:
            raise InputError(errors[0])
    return text


def warn_of_bad_rows(count: int, first: str) -> None:
    """Tells of the rows that `on_error="skip"` has left out, since the library keeps no dead letters."""
    LOGGER.warning("%s", printable(f"bad rows that were left out: {count:,}; the first is {first}"))


def _decode(
    table: MemoryTable, op: Op | None, pool: KeyedPool, log: LogSettings, time: int | None
) -> tuple[pa.Table, bool]:
    profiler, given = ColumnProfiler(table), parse_columns(log.columns) if log.columns else []
    is_by_name = any(name is not None for _, name in given)
    layout = given_layout(given, table.labels, table.width) if is_by_name else choose_layout(profiler, given, log)
    if op is not None and layout.op is not None:
        raise InputError(f"the table has ops of its own, in {table.labels[layout.op]!r}, so give it to `apply`")
    constraints = ConstraintColumns(table, given, {column for _, column in layout.roles})
    rows = next(table.rows([*layout.time, *(() if layout.op is None else (layout.op, *constraints.columns))]))
    errors, has_times = rows.row_errors, time is not None or bool(layout.time)
    if time is not None:
        times = np.full(table.height, time)
    elif layout.time:
        column = _time_column(profiler, layout, log)
        times = column.read(rows, errors)
        column.check_whole()
    else:
        times = pool.times_for(table.height)
    src, dst = (_names(*table.distinct(end), pool) for end in (layout.src, layout.dst))
    ops = (
        pa.repeat("delete", table.height) if op == Op.DELETE else None if layout.op is None else table.array(layout.op)
    )
    events = to_events(src, dst, ops, times, partial(constraints.read, rows), log, errors)
    if not (given or {"src", "dst"} <= {*table.labels}):
        for doubt in doubts(profiler, layout, log):
            LOGGER.warning("%s", printable(with_keywords(f"the table: {doubt}")))
    if errors:
        first = f"row {min(errors)} of the table: {errors[min(errors)]}"
        if log.on_error != "skip":
            raise InputError(first)
        warn_of_bad_rows(len(errors), first)
    return events.take(np.argsort(times_of(events), kind="stable")) if layout.time else events, has_times


def _time_column(profiler: ColumnProfiler, layout: ColumnLayout, log: LogSettings) -> TimeColumn:
    def day_first(date: str) -> bool:
        if (order := column.shows_day_first()) is None:
            raise UnreadableError(either_order(date))
        return order

    column = TimeColumn(profiler, layout.time, log, day_first)
    return column


def _names(values: Sequence[Any], places: pa.Array, pool: KeyedPool) -> pa.Array:
    """Each row's name. A gap and an empty text stay what they are, for the rules of a log to judge."""
    is_id = np.array([not is_missing(value) and value != "" for value in values], bool)
    blanks = pa.array(["" if isinstance(value, str) else None for value in values], pa.string())
    names = pa.array(pool.names_of(value for value, kept in zip(values, is_id, strict=True) if kept), pa.string())
    return pc.replace_with_mask(blanks, is_id, names).take(places)
