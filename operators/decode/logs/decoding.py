"""Decodes the files of a log, in file order."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from operators.decode.fields import to_events, well_formed
from operators.decode.fields.columns import UnreadableError, mask, matches, reject_rows, shown
from operators.decode.fields.dates import either_order
from operators.decode.logs.columns import names
from operators.decode.logs.columns.choice import choose_layout
from operators.decode.logs.columns.constraints import ConstraintColumns
from operators.decode.logs.columns.layout import ColumnLayout
from operators.decode.logs.columns.profiler import ColumnProfiler
from operators.decode.logs.files import LogFile
from operators.decode.logs.formats import open_table
from operators.decode.logs.sorting import SortedEvents
from operators.decode.logs.table import RowChunk, UnreadableLineError
from operators.decode.logs.times import TimeColumn
from operators.decode.logs.unpacking import Unpacked
from schemas.errors import InputError
from schemas.events import DEAD_LETTERS, Decoded
from schemas.log_settings import LogSettings, parse_columns
from schemas.terminal import LOGGER, printable

_FORMATTED_NUMBER = "^(?:\\d+\\.0|\\d{1,3}(?:[,.' \u00a0\u202f]\\d{3})+|\\d(?:[.,]\\d+)?[eE]\\+\\d+)$"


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
            self._table = open_table(self._unpacked, settings, given)
            self._profiler = ColumnProfiler(self._table)
            self._settings = replace(settings, bipartite=True) if self._table.declared.bipartite else settings
            self._layout = choose_layout(self._profiler, given, settings) if self._table.width else None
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
            parts.append("columns " + self._layout.spelled(table.names, table.width))
            if self._settings.model == "shared":
                parts.append("src is colored, and dst is shared")
            elif self._settings.bipartite:
                parts.append("bipartite")
            times = self._times.describe() if self._times else "row numbers as times"
            parts.append(f"{times} (to override: --columns, --time-unit, --time-format)")
        return "; ".join(parts)

    def chunks(self, first_row: int = 0) -> Iterator[Decoded]:
        if (layout := self._layout) is None:
            return
        count = 0
        with errors_named_for(self._file):
            columns = sorted(column for _, column in layout.roles)
            columns += [] if layout.op is None else self._constraints.columns
            for rows in self._table.rows(columns, (layout.src, layout.dst), only_new=True):
                if len(rows):
                    yield self._decode(rows, layout, first_row + count)
                    count += len(rows)
            if self._times:
                self._times.check_whole()
            for warning in self._warnings(layout, count):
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

    def _decode(self, rows: RowChunk, layout: ColumnLayout, first_row: int) -> Decoded:
        row_errors, columns = rows.row_errors, rows.columns
        if layout.tag is not None:
            reject_rows(
                row_errors, ~mask(pc.is_in(columns[layout.tag], pa.array(["e", "a"]))), "expected an edge, as 'e 1 2'"
            )
        times = self._times.read(rows, row_errors) if self._times else (first_row + np.arange(len(rows))) * 1_000_000
        op = None if layout.op is None else columns[layout.op]
        field = partial(self._constraints.read, rows)
        events = to_events(columns[layout.src], columns[layout.dst], op, times, field, self._settings, row_errors)
        if not row_errors:
            return Decoded(events)
        if self._settings.on_error != "skip":
            place, _ = rows.origin(min(row_errors))
            raise InputError(
                f"{self._file.name}, {place}: {row_errors[min(row_errors)]} (--on-error skip sets bad rows aside)"
            )
        bad = sorted(row_errors)
        places, raws = zip(*map(rows.origin, bad), strict=True)
        name = printable(self._file.name)
        dead_letters = [[f"{name}, {place}" for place in places], [row_errors[row] for row in bad], list(raws)]
        return Decoded(events, pa.table(dead_letters, schema=DEAD_LETTERS))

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
        yield from _id_warnings(self._profiler, (layout.src, layout.dst), self._settings.has_sides)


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


def _id_warnings(profiler: ColumnProfiler, ends: tuple[int, int], has_sides: bool) -> Iterator[str]:
    """Warns of ids that may not mean what their writer meant. They are still taken as they are written."""
    ids = pa.concat_arrays([profiler.texts(end) for end in ends])
    formatted = matches(ids, _FORMATTED_NUMBER)
    if formatted.any() and matches(ids, r"^\d+$").sum() + formatted.sum() == len(ids) > formatted.sum():
        example = shown(ids[int(formatted.argmax())])
        yield f"the id {example} looks like a reformatted number; ids are text, so it equals no other spelling"
    header = profiler.table.names or ()
    kinds = ("user ?(?:id)?", "(?:item|movie|product|target) ?(?:id)?")
    if (
        header
        and not has_sides
        and all(names.named(header, kind, ends) for kind in kinds)
        and profiler.share_values(*ends)
    ):
        yield "users and items share ids, which makes them the same vertices; --bipartite keeps them apart"
