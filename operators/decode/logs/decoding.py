"""Decodes the files of a log, in file order."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from operators.decode.fields import to_events, well_formed
from operators.decode.fields.columns import UnreadableError, mask, reject_rows
from operators.decode.fields.dates import either_order
from operators.decode.logs.columns.choice import choose_layout
from operators.decode.logs.columns.constraints import ConstraintColumns
from operators.decode.logs.columns.layout import ColumnLayout
from operators.decode.logs.columns.profiler import ColumnProfiler
from operators.decode.logs.distinct_ids import DistinctIds
from operators.decode.logs.files import LogFile
from operators.decode.logs.formats import open_table
from operators.decode.logs.formats.delimited import DelimitedTable
from operators.decode.logs.lone_vertices import lone_vertices
from operators.decode.logs.neo4j import NodeTable, holds_nodes, id_spaces, in_space, spaces_share_ids
from operators.decode.logs.plausibility import doubts
from operators.decode.logs.sorting import SortedEvents
from operators.decode.logs.table import LogTable, RowChunk, UnreadableLineError, are_few
from operators.decode.logs.times import TimeColumn
from operators.decode.logs.unpacking import Unpacked
from schemas.errors import InputError
from schemas.events import DEAD_LETTERS, Decoded
from schemas.log_settings import ColumnRoles, LogSettings, parse_columns
from schemas.terminal import LOGGER, printable

_ROWS_TO_JUDGE = 1_000_000  # past a bad row, to see whether it is one of a few


def read_log(files: Sequence[LogFile], settings: LogSettings, first_row: int = 0) -> SortedEvents:
    """Reads and checks all of the files, so any InputError is raised here, before an event is handed out."""
    return SortedEvents(decode_files(files, settings, first_row))


def decode_files(files: Sequence[LogFile], settings: LogSettings, first_row: int = 0) -> Iterator[Decoded]:
    """The files' events in file order. Where there are no times, rows are numbered on from `first_row`."""
    described = set()
    for number, file in enumerate(files):
        decoder = FileDecoder(files, number, settings)
        if (description := decoder.describe()) not in described:
            described.add(description)
            LOGGER.info("%s", printable(f"{file.name}: {description}"))
        for chunk in decoder.chunks(first_row):
            first_row += chunk.events.num_rows + chunk.rejected.num_rows
            yield chunk


class FileDecoder:
    """Decodes one of a log's files. The others matter only if its own dates do not show whether the day comes first."""

    def __init__(self, files: Sequence[LogFile], number: int, settings: LogSettings) -> None:
        self._files, self._file = tuple(files), files[number]
        self._day_first: bool | None = None
        given = parse_columns(settings.columns) if settings.columns else []
        with errors_named_for(self._file):
            self._unpacked = Unpacked(self._file)
            self._table: LogTable = open_table(self._unpacked, settings, given)
            if holds_nodes(self._table) and (not given or len(files) > 1):  # --columns is then meant for the edges
                if settings.has_sides:
                    raise UnreadableError("it lists Neo4j's nodes, which have no side; give only the relationships")
                self._table, given = NodeTable(self._table), []
            self._spaces = {column: space for column, space in id_spaces(self._table).items() if space}
            if self._spaces and not _spaces_share_ids(self._files, settings):
                self._spaces = {}
            self._profiler = ColumnProfiler(self._table)
            self._settings = replace(settings, bipartite=True) if self._table.declared.bipartite else settings
            self._layout = self._choose_layout(given) if self._table.width else None
            taken = {column for _, column in self._layout.roles} if self._layout else set()
            self._constraints = ConstraintColumns(self._table, given if self._layout else [], taken)
            time = self._layout.time if self._layout else ()
            self._times = TimeColumn(self._profiler, time, settings, self._order_of) if time else None

    @property
    def has_times(self) -> bool:
        return self._times is not None

    def describe(self) -> str:
        """A line for the user on what was detected, and how to override it."""
        table = self._table
        parts = [", ".join([*self._unpacked.wrappers, table.describe()])]
        if self._layout:
            flags = ["--format", *table.declared.flags]
            if table.declared.has_columns:
                parts.append("columns " + self._layout.spelled(table.names, table.width))
                flags.append("--columns")
            if table.declared.has_columns or self._times:
                flags += ["--time-unit", "--time-format"]
            if self._settings.model == "shared":
                parts.append("src is colored, and dst is shared")
            elif self._settings.bipartite:
                parts.append("bipartite")
            if self._spaces:
                parts.append("ids as " + " and ".join(f"{space}:ID" for space in dict.fromkeys(self._spaces.values())))
            times = self._times.describe() if self._times else "row numbers as times"
            parts.append(f"{times} (to override: {', '.join(flags)})")
        return "; ".join(parts)

    def chunks(self, first_row: int = 0) -> Iterator[Decoded]:
        if (layout := self._layout) is None:
            return
        count, ends = 0, (layout.src, layout.dst)
        vertices, named = 0 if self._file.start else self._table.declared.vertices, DistinctIds()
        with errors_named_for(self._file):
            columns = sorted(column for _, column in layout.roles)
            columns += [] if layout.op is None else self._constraints.columns
            chunks = filter(len, self._table.rows(columns, ends, only_new=True))
            for rows in chunks:
                events = self._events(rows, layout, first_row + count)
                if rows.row_errors and self._settings.on_error != "skip":
                    raise self._bad_row(rows, chunks, layout, count)
                yield Decoded(events, self._dead_letters(rows)) if rows.row_errors else Decoded(events)
                count += len(rows)
                for end in ends if vertices else ():
                    named.add(rows.columns[end])
            if self._times:
                self._times.check_whole()
            warnings = list(self._warnings(layout, count))
            if vertices and (lone := lone_vertices(vertices, named.ids())) is None:
                warnings.append(f"it declares the vertices 1 to {vertices:,} but has others, so only edges are read")
            elif vertices and lone:
                yield Decoded(self._declarations(lone, first_row + count))
            for warning in warnings:
                LOGGER.warning("%s", printable(f"{self._file.name}: {warning}"))

    def first_times(self) -> np.ndarray:
        """The times of the first rows, without a word about any bad row."""
        with errors_named_for(self._file):
            for rows in self._table.rows(self._layout.time) if self._layout and self._times else ():
                assert self._times
                if len(rows):
                    return self._times.read(rows, rows.row_errors)[well_formed(len(rows), rows.row_errors)]
        return np.empty(0, np.int64)

    @property
    def has_rows(self) -> bool:
        with errors_named_for(self._file):
            return self._layout is not None and any(map(len, self._table.rows([self._layout.src])))

    def shows_day_first(self) -> bool | None:
        """The order of day and month, from the first dates in the file that show it."""
        with errors_named_for(self._file):
            return self._times.shows_day_first() if self._times else None

    def _order_of(self, date: str) -> bool:
        if self._day_first is None:
            self._day_first = self.shows_day_first()
        if self._day_first is None and len(self._files) > 1:
            self._day_first = _day_first_in_any(self._files, self._settings)
        if self._day_first is None:
            raise UnreadableError(either_order(date))
        return self._day_first

    @property
    def _ragged_advice(self) -> str | None:
        return self._table.ragged_advice if isinstance(self._table, DelimitedTable) else None

    def _choose_layout(self, given: ColumnRoles) -> ColumnLayout:
        try:
            return choose_layout(self._profiler, given, self._settings)
        except UnreadableError as error:
            if self._ragged_advice and not given and self._settings.on_error != "skip":  # no columns would fit
                raise UnreadableError(f"its lines differ in their number of fields; {self._ragged_advice}") from error
            raise

    def _events(self, rows: RowChunk, layout: ColumnLayout, first_row: int) -> pa.Table:
        """The events of the well-formed rows. The chunk's `row_errors` gains the faults of the others."""
        row_errors = rows.row_errors
        columns = {
            at: in_space(self._spaces[at], ids) if at in self._spaces else ids for at, ids in rows.columns.items()
        }
        if layout.tag is not None:
            reject_rows(
                row_errors, ~mask(pc.is_in(columns[layout.tag], pa.array(["e", "a"]))), "expected an edge, as 'e 1 2'"
            )
        times = self._times.read(rows, row_errors) if self._times else _as_times(first_row, len(rows))
        op = None if layout.op is None else columns[layout.op]
        field = partial(self._constraints.read, rows)
        return to_events(columns[layout.src], columns[layout.dst], op, times, field, self._settings, row_errors)

    def _declarations(self, ids: pa.Array, first_row: int) -> pa.Table:
        blanks, ops = pa.repeat("", len(ids)), pa.repeat("insert_vertex", len(ids))
        times = _as_times(first_row, len(ids))
        return to_events(ids, blanks, ops, times, lambda _, rows: pa.nulls(len(rows)), self._settings, {})

    def _bad_row(self, rows: RowChunk, later: Iterator[RowChunk], layout: ColumnLayout, before: int) -> InputError:
        """The error for the chunk's first bad row. It offers to skip bad rows only if that would leave the log."""
        first = min(rows.row_errors)
        place, raw = rows.origin(first)
        fault = f"{self._file.name}, {place}: {rows.row_errors[first]}"
        bad, count = len(rows.row_errors), before + len(rows)
        with suppress(UnreadableError):  # the first fault is the one to report
            while are_few(bad, count) and count < before + _ROWS_TO_JUDGE and (chunk := next(later, None)):
                self._events(chunk, layout, 0)
                bad, count = bad + len(chunk.row_errors), count + len(chunk)
        if not are_few(bad, count):
            advice = f"; {self._ragged_advice}" if self._ragged_advice else ""
            return InputError(f"{fault}. {bad:,} of {count:,} rows read are malformed{advice}" if count > 1 else fault)
        table = self._table
        is_first = before + first == 0 and not (table.names or table.declared.roles or self._settings.header)
        may_be_header = is_first and "--header" in table.declared.flags and not re.search(rb"\b\d|[,;\t]$", raw)
        header = "if it is a header, give --header yes; " if may_be_header else ""
        return InputError(f"{fault} ({header}--on-error skip sets bad rows aside)")

    def _dead_letters(self, rows: RowChunk) -> pa.Table:
        row_errors = rows.row_errors
        bad = sorted(row_errors)
        places, raws = zip(*map(rows.origin, bad), strict=True)
        name = printable(self._file.name)
        dead_letters = [[f"{name}, {place}" for place in places], [row_errors[row] for row in bad], list(raws)]
        return pa.table(dead_letters, schema=DEAD_LETTERS)

    def _warnings(self, layout: ColumnLayout, count: int) -> Iterator[str]:
        declared = self._table.declared
        # Some DIMACS files count each edge in both directions.
        if not self._file.start and declared.rows not in (None, count, count * (1 if declared.exact_rows else 2)):
            assert declared.rows is not None
            mismatch = f"it declares {declared.rows:,} edges, but lists {count:,}"
            if declared.exact_rows and count < declared.rows and self._settings.on_error != "skip":
                raise UnreadableError(f"{mismatch}, so it was cut short (--on-error skip reads what is there)")
            yield mismatch
        if declared.symmetric and self._settings.model == "shared":
            yield (
                "a symmetric matrix lists only one triangle, and --model shared reads just those entries; write it as "
                "`general`, or give --model distance-2"
            )
        yield from self._table.warnings()
        yield from doubts(self._profiler, layout, self._settings)


def _as_times(first_row: int, rows: int) -> np.ndarray:
    """Row numbers as seconds."""
    return (first_row + np.arange(rows)) * 1_000_000


@contextmanager
def errors_named_for(file: LogFile) -> Iterator[None]:
    try:
        yield
    except UnreadableError as error:
        line = f", line {error.line}" if isinstance(error, UnreadableLineError) else ""
        raise InputError(f"{file.name}{line}: {error}") from error


@lru_cache(maxsize=1)
def _day_first_in_any(files: tuple[LogFile, ...], settings: LogSettings) -> bool | None:
    """The order of day and month in any of the files. One day's log cannot show it, but a month's logs do."""
    orders = (FileDecoder(files, number, settings).shows_day_first() for number in range(len(files)))
    return next((order for order in orders if order is not None), None)


@lru_cache(maxsize=1)
def _spaces_share_ids(files: tuple[LogFile, ...], settings: LogSettings) -> bool:
    """Whether the ids of Neo4j's files need their spaces' names to be told apart. All files must agree on that."""
    tables = []
    for file in files:
        with errors_named_for(file):
            tables.append(open_table(Unpacked(file), settings, []))
    return spaces_share_ids(tables, settings.has_sides)
