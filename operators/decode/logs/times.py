"""The time column of one file: how it is written, and the checks that need all of it."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from operators.decode.fields.columns import RowErrors, UnreadableError, as_text, matches, reject_rows, shown
from operators.decode.fields.dates import day_comes_first
from operators.decode.fields.times import UNITS, TimeReader
from operators.decode.logs.columns import names
from operators.decode.logs.columns.profiler import ColumnProfiler, numbers_in
from operators.decode.logs.formats.delimited import DelimitedTable
from operators.decode.logs.table import RowChunk
from schemas.log_settings import LogSettings
from schemas.time_formats import SPREADSHEET_DAYS

_SECOND = 1_000_000
_YEAR_2200 = 7_258_118_400 * _SECOND
_SERIALS = (25_569, 73_051)  # a spreadsheet's numbers for the days from 1970 to 2100
RECENT_SERIALS = (36_526, 49_310)  # from 2000 to 2035
_COMPACT_DATE = r"^(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])"
_COMPACT_FORMATS = {
    _COMPACT_DATE + "$": "%Y%m%d",
    _COMPACT_DATE + r"(?:[01]\d|2[0-3])[0-5]\d$": "%Y%m%d%H%M",
    _COMPACT_DATE + r"(?:[01]\d|2[0-3])[0-5]\d[0-5]\d$": "%Y%m%d%H%M%S",
}


class TimeColumn:
    def __init__(
        self,
        profiler: ColumnProfiler,
        columns: tuple[int, ...],
        settings: LogSettings,
        day_first: Callable[[str], bool],
    ) -> None:
        self._profiler, self._columns = profiler, columns
        self._name = profiler.table.names[columns[0]] if profiler.table.names else ""
        self._from_spreadsheet = isinstance(profiler.table, DelimitedTable) and bool(self._name)
        self._unit = settings.time_unit or names.stated_unit(self._name)
        self._format = settings.time_format or (None if self._unit else self._format_of_numbers())
        self._reader = TimeReader(self._unit, self._format, day_first)
        sample = profiler.sample(columns[0])
        self._among_dates = sample.is_date and not self._unit and not profiler.share(columns[0], "^19(?:69|70)")

    def describe(self) -> str:
        if self._format:
            return "times as a spreadsheet's days" if self._format == SPREADSHEET_DAYS else f"times as {self._format}"
        texts = self._profiler.texts(self._columns[0])
        if not self._profiler.sample(self._columns[0]).is_numeric:
            return "times as dates"
        reader = TimeReader(self._unit)
        reader.read(texts, {})
        return "times in " + " and ".join(UNITS[unit] for unit in ([self._unit] if self._unit else reader.spans))

    def shows_day_first(self) -> bool | None:
        for rows in self._profiler.table.rows(self._columns):
            dates = pc.utf8_trim_whitespace(as_text(self._values(rows), "time", {}))
            if (order := day_comes_first(dates)) is not None:
                return order
        return None

    def _values(self, rows: RowChunk) -> pa.Array:
        parts = [rows.columns[column] for column in self._columns]
        if len(parts) == 1:
            return parts[0]
        return pc.binary_join_element_wise(*(as_text(part, "time", rows.row_errors) for part in parts), " ")

    def read(self, rows: RowChunk, row_errors: RowErrors) -> np.ndarray:
        values = self._values(rows)
        times = self._reader.read(values, row_errors)
        if self._among_dates and values.type == pa.string() and len(times) and times.min() < 100_000 * _SECOND:
            # A date that was cut short, or that a spreadsheet turned into its number.
            small = matches(values, r"^\d{1,5}(?:\.\d*)?$") & (times > 0)
            reject_rows(row_errors, small, lambda row: f"the time {shown(values[row])} is a small number among dates")
        return times

    def check_whole(self) -> None:
        """Refuses the file if reading each number by its size may have been wrong."""
        spans = self._reader.spans
        finest = max(spans, key=list(UNITS).index, default=None)
        if any(max(map(abs, span)) > _YEAR_2200 for unit, span in spans.items() if unit != finest):
            sizes = " and others as ".join(UNITS[unit] for unit in spans)
            raise UnreadableError(f"by their size, some times read as {sizes}; give their unit with --time-unit")
        if self._from_spreadsheet and list(spans) == ["s"] and _within(np.divide(spans["s"], _SECOND), RECENT_SERIALS):
            raise UnreadableError(
                "the times could be seconds or a spreadsheet's day numbers; give --time-unit s or --time-format excel"
            )

    def _format_of_numbers(self) -> str | None:
        """Numbers that spell a date, rather than count from 1970."""
        profiler, column = self._profiler, self._columns[0]
        if not profiler.sample(column).is_numeric:
            return None
        formats = _COMPACT_FORMATS | ({r"^[12]\d{3}$": "%Y"} if names.plain(self._name) == "year" else {})
        for pattern, time_format in formats.items():
            if profiler.share(column, pattern) * profiler.sample(column).filled >= profiler.sample(column).numbers:
                return time_format
        days = numbers_in(profiler.texts(column))
        if not isinstance(profiler.table, DelimitedTable) or not _within(days, _SERIALS):
            return None
        in_whole_seconds = np.all(np.abs(days * 86_400 - np.round(days * 86_400)) < 0.01)
        is_date = names.named([self._name], r"(?:.* )?(?:date|datetime|datum|fecha)(?: .*)?", [0])
        return SPREADSHEET_DAYS if is_date or (in_whole_seconds and profiler.share(column, r"[.,]\d{7}")) else None


def _within(numbers: np.ndarray, bounds: tuple[int, int]) -> bool:
    return bool(bounds[0] <= numbers.min() and numbers.max() < bounds[1])
