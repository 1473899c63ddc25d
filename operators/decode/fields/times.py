"""Reads event times, from numbers in any unit, dates and Arrow's own types, as microseconds since 1970 in UTC."""

import re
from collections.abc import Callable
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from operators.decode.fields.columns import RowErrors, as_text, lengths, mask, matches, reject_rows, shown
from operators.decode.fields.dates import read_dates
from schemas.events import NO_TIME, TIME
from schemas.time_formats import SPREADSHEET_DAYS, USUAL_PATTERNS, format_pattern

DAY = 86_400_000_000
UNITS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}

_UNIT_LIMITS = (10**11, 10**14, 10**17)  # a number's size gives its unit
_NANOSECONDS = (10**9, 10**6, 10**3, 1)
_EARLIEST, _LATEST = -719_162 * DAY, 2_932_897 * DAY - 1  # the years 1 to 9999
_TOO_FAR = np.iinfo(np.int64).max
_EPOCH_AS_SERIAL = 25_569

_INTEGER = r"^-?(?:\d{1,18}|[0-8]\d{18}|9[01]\d{17})$"
_NUMBER = r"^[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?$"
# Numbers in local dress, each with its mark between thousands. `1,234` could be either, and is neither.
_LOCAL_NUMBERS = (
    (r"^-?\d{1,3}(?:(?:,\d{3}){2,}|(?:,\d{3})+\.\d+)$", ","),
    (r"^-?\d{1,3}(?:(?:\.\d{3}){2,}|(?:\.\d{3})+,\d+)$", r"\."),
    ("^-?\\d{1,3}(?:[ '\u00a0\u202f]\\d{3})+(?:[.,]\\d+)?$", "[ '\u00a0\u202f]"),
    (r"^-?(?:(?:0|\d{4,}),\d+|\d+,(?:\d\d?|\d{4,}))(?:[eE][+-]?\d{1,3})?$", " "),
)


def plain_numbers(texts: pa.Array) -> tuple[pa.Array, np.ndarray]:
    """The texts with any number spelled as a program would, and which of them are numbers."""
    numeric = matches(texts, _NUMBER)
    if not numeric.all() and matches(texts.filter(~numeric), "^-?\\d+[,.' \u00a0\u202f][^-/:]*$").any():
        for pattern, thousands in _LOCAL_NUMBERS:
            local = ~numeric & matches(texts, pattern)
            plain = pc.replace_substring(pc.replace_substring_regex(texts.filter(local), thousands, ""), ",", ".")
            texts = pc.replace_with_mask(texts, local, plain)
            numeric = numeric | local
    return texts, numeric


class TimeReader:
    """Reads the chunks of one column, and remembers what can only be judged over all of it."""

    def __init__(
        self, unit: str | None = None, time_format: str | None = None, day_first: Callable[[str], bool] | None = None
    ) -> None:
        self._unit = "s" if time_format == "%s" else unit
        self._format = None if time_format == "%s" else time_format
        self._day_first = day_first
        # For each unit that was chosen by size, the least and the greatest time read in it.
        self.spans: dict[str, tuple[int, int]] = {}

    def read(self, column: pa.Array, row_errors: RowErrors) -> np.ndarray:
        """Microseconds for each row; NO_TIME where it has none."""
        found: RowErrors = {}
        if pa.types.is_date(column.type):
            column = column.cast(pa.timestamp("ms"), safe=False)
        if pa.types.is_timestamp(column.type) or pa.types.is_duration(column.type):
            times = _from_integers(column.view(pa.int64()).fill_null(0).to_numpy(), list(UNITS).index(column.type.unit))
        elif pa.types.is_signed_integer(column.type) and not self._format:
            times = self._from_numbers(column.cast(pa.int64()).fill_null(0).to_numpy())
        else:
            if pa.types.is_floating(column.type):
                column = pc.if_else(pc.is_nan(column), None, column).cast(pa.float64())
            column = as_text(column, "time", found)
            times = self._from_texts(column, found)
        if column.null_count:
            times = np.where(mask(column.is_null()), NO_TIME, times)
        if len(times) and not _EARLIEST <= times.min() <= times.max() <= _LATEST:
            outside = (times != NO_TIME) & ((times < _EARLIEST) | (times > _LATEST))
            reject_rows(found, outside, "the time is outside the years 1 to 9999 (see --time-unit)")
        row_errors.update(found | row_errors)
        return times

    def _from_texts(self, texts: pa.Array, row_errors: RowErrors) -> np.ndarray:
        if not self._format and (times := self._from_uniform_texts(texts)) is not None:
            return times
        texts = pc.utf8_trim_whitespace(texts)
        times = np.full(len(texts), NO_TIME)
        unread = lengths(texts) > 0
        dated = self._format not in (None, SPREADSHEET_DAYS)
        # A format such as %Y%m%d claims the numbers too. Beside any other, a number still counts from 1970.
        if not (dated and re.fullmatch(r"(?:%[YymdjHMSf]\.?)+", self._format or "")):
            plain, numeric = plain_numbers(texts)
            whole = numeric & matches(plain, _INTEGER)
            for rows, kind in ((whole, pa.int64()), (numeric & ~whole, pa.float64())):
                times[rows] = self._from_numbers(plain.filter(rows).cast(kind).to_numpy())
            unread = unread & ~numeric
        rest = np.flatnonzero(unread)
        found: RowErrors = {}
        patterns = [format_pattern(self._format)] if self._format and dated else USUAL_PATTERNS
        times[rest], matched = read_dates(texts.take(rest), patterns, self._day_first, found)
        row_errors.update({int(rest[row]): reason for row, reason in found.items()})
        unread[rest[matched]] = False
        expected = f"as {self._format}" if dated else "as a number or a date"
        reject_rows(
            row_errors, unread, lambda row: f"cannot read the time {shown(texts[row])} {expected} (see --time-format)"
        )
        return times

    def _from_uniform_texts(self, texts: pa.Array) -> np.ndarray | None:
        """The fast path: pyarrow converts a column that is all integers, all decimals or all ISO 8601."""
        if not len(texts) or texts.null_count:
            return None
        first = texts[0].as_py()
        with suppress(pa.ArrowInvalid):
            if re.match(r"\d{4}-\d\d-\d\d", first):
                zoned = re.search(r"Z|[+-]", first[10:])
                return texts.cast(TIME if zoned else pa.timestamp("us")).view(pa.int64()).to_numpy()
            characters = np.frombuffer(texts.buffers()[2], np.uint8)
            # pyarrow would also take 0x10, nan and inf.
            if re.match(_NUMBER, first) and characters.max() <= ord("9"):
                if characters.min() >= ord("0"):
                    return self._from_numbers(texts.cast(pa.int64()).to_numpy())
                numbers = texts.cast(pa.float64()).to_numpy()
                if np.abs(numbers).max() < 2**53:
                    return self._from_numbers(numbers)
        return None

    def _from_numbers(self, numbers: np.ndarray) -> np.ndarray:
        if not len(numbers):
            return np.empty(0, np.int64)
        if self._format == SPREADSHEET_DAYS:
            # A spreadsheet keeps about ten decimals of a day, so anything below a millisecond is rounding.
            days = np.clip(numbers, -1e7, 1e7) - _EPOCH_AS_SERIAL
            return np.round(days * (DAY // 1000)).astype(np.int64) * 1000
        convert = _from_floats if numbers.dtype.kind == "f" else _from_integers
        if self._unit:
            return convert(numbers, list(UNITS).index(self._unit))
        minimum, maximum = numbers.min(), numbers.max()
        low, high = np.searchsorted(_UNIT_LIMITS, [minimum, maximum], "right")
        if minimum >= 0 and low == high:
            return self._remember(convert(numbers, low), low)
        units = np.searchsorted(_UNIT_LIMITS, np.abs(numbers), "right")
        times = np.empty(len(numbers), np.int64)
        for unit in np.unique(units):
            times[units == unit] = self._remember(convert(numbers[units == unit], unit), unit)
        return times

    def _remember(self, times: np.ndarray, unit: int) -> np.ndarray:
        span = (int(times.min()), int(times.max()), *self.spans.get(name := list(UNITS)[unit], ()))
        self.spans[name] = min(span), max(span)
        return times


def _from_integers(numbers: np.ndarray, unit: int) -> np.ndarray:
    factor = _NANOSECONDS[unit] // 1000
    if not factor:
        return numbers // 1000
    maximum = _TOO_FAR // factor
    return np.clip(numbers, -maximum, maximum) * factor


def _from_floats(numbers: np.ndarray, unit: int) -> np.ndarray:
    """Floats as microseconds. Whole and fraction are scaled apart, to keep the precision that a float holds."""
    factor = _NANOSECONDS[unit] / 1000
    numbers = np.clip(numbers, -1e18 / factor, 1e18 / factor)
    if factor < 1:
        return np.floor(numbers / 1000).astype(np.int64)
    whole = np.floor(numbers)
    return whole.astype(np.int64) * int(factor) + np.round((numbers - whole) * factor).astype(np.int64)
