"""Reads dates and times of day as people and spreadsheets write them, a column at a time and in any locale."""

import re
from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from operators.decode.fields.columns import RowErrors, mask, reject_rows, shown
from schemas.time_formats import USUAL_PATTERNS, YEAR_LAST

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {name[:size]: number for number, name in enumerate(_MONTHS.split(), 1) for size in (3, 4, 9)}


def are_dates(texts: pa.Array) -> np.ndarray:
    """Which of the texts have the shape of a date."""
    shapes = "|".join(re.sub(r"\(\?P<\w+>", "(?:", pattern) for pattern in USUAL_PATTERNS)
    return mask(pc.match_substring_regex(texts, _whole(shapes)))


def day_comes_first(texts: pa.Array) -> bool | None:
    """Whether the day comes before the month, going by the dates that show it. None if none does."""
    parts = _Parts(pc.extract_regex(texts, _whole(YEAR_LAST)).drop_null())
    first, second = parts.number("first"), parts.number("second")
    votes = (
        np.sum((first > 12) & (first <= 31) & (second <= 12)),
        np.sum((second > 12) & (second <= 31) & (first <= 12)),
    )
    return bool(votes[0] >= votes[1]) if any(votes) else None


def read_dates(
    texts: pa.Array, patterns: Sequence[str], day_first: Callable[[str], bool] | None, row_errors: RowErrors
) -> tuple[np.ndarray, np.ndarray]:
    """Microseconds since 1970, and which texts matched a pattern.

    `day_first` is given a date, and tells the column's order. Without it, each date must show its own.
    """
    times = np.zeros(len(texts), np.int64)
    matched = np.zeros(len(texts), bool)
    for pattern in patterns:
        rest = np.flatnonzero(~matched)
        if not len(rest):
            break
        groups = pc.extract_regex(texts.take(rest), _whole(pattern))
        rows = rest[mask(groups.is_valid())]
        if len(rows):
            found: RowErrors = {}
            times[rows] = _instants(_Parts(groups.drop_null()), texts.take(rows), day_first, found)
            matched[rows] = True
            row_errors.update({int(rows[row]): reason for row, reason in found.items()})
    return times, matched


def _whole(pattern: str) -> str:
    return rf"(?i)^\[?(?:{pattern})\]?$"


class _Parts:
    """The groups of a pattern that matched."""

    def __init__(self, groups: pa.StructArray) -> None:
        self._groups = dict(zip((field.name for field in groups.type), groups.flatten(), strict=True))
        self._absent = pa.repeat("", len(groups))

    def text(self, name: str) -> pa.Array:
        return self._groups.get(name, self._absent)

    def has(self, name: str) -> np.ndarray:
        return mask(pc.not_equal(self.text(name), ""))

    def number(self, name: str, default: int | np.ndarray = 0) -> np.ndarray:
        if name not in self._groups:
            return np.broadcast_to(default, len(self._absent))
        return np.where(self.has(name), pc.ascii_lpad(self.text(name), 1, "0").cast(pa.int64()).to_numpy(), default)


def _instants(
    parts: _Parts, texts: pa.Array, day_first: Callable[[str], bool] | None, row_errors: RowErrors
) -> np.ndarray:
    short_year = parts.number("y", 70)
    year = parts.number("Y", short_year + np.where(short_year < 69, 2000, 1900))
    month, day, order = _month_and_day(parts, texts, day_first, row_errors)
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1)
    exists = (month >= 1) & (month <= 12) & (days.astype("datetime64[M]") == months)
    day_of_year = parts.number("j", 1)
    days = days + (day_of_year - 1)
    exists &= days.astype("datetime64[Y]") == months.astype("datetime64[Y]")
    reject_rows(row_errors, ~exists, lambda row: f"there is no date {shown(texts[row].as_py())}{order}")

    hour, minute, second = parts.number("H"), parts.number("M"), parts.number("S")
    zone_hour, zone_minute = parts.number("zh"), parts.number("zm")
    on_clock = ((hour < 24) | (hour + minute + second == 24) & (hour == 24)) & (minute < 60) & (second <= 60)
    on_clock &= (zone_hour < 24) & (zone_minute < 60) & ~(parts.has("p") & (hour > 12))
    reject_rows(row_errors, ~on_clock, lambda row: f"there is no such time of day as in {shown(texts[row].as_py())}")
    afternoon = mask(pc.equal(pc.ascii_lower(parts.text("p")), "p"))
    hour = np.where(parts.has("p"), hour % 12 + 12 * afternoon, hour)
    zone = (zone_hour * 60 + zone_minute) * np.where(mask(pc.equal(parts.text("sign"), "-")), -1, 1)
    fraction = pc.utf8_slice_codeunits(pc.ascii_rpad(parts.text("f"), 6, "0"), 0, 6).cast(pa.int64()).to_numpy()
    return (((days.astype(np.int64) * 24 + hour) * 60 + minute - zone) * 60 + second) * 1_000_000 + fraction


def _month_and_day(
    parts: _Parts, texts: pa.Array, day_first: Callable[[str], bool] | None, row_errors: RowErrors
) -> tuple[np.ndarray, np.ndarray, str]:
    """Months, days, and the words for the order that was assumed, if one was."""
    if parts.has("b").any():
        names = pc.ascii_lower(parts.text("b")).dictionary_encode()
        numbers = np.array([_MONTH_NUMBERS.get(name, 0) for name in names.dictionary.to_pylist()])
        return numbers[names.indices.to_numpy()], parts.number("d", 1), " (months go by their English names)"
    if not parts.has("first").any():
        return parts.number("m", 1), parts.number("d", 1), ""
    first, second = parts.number("first"), parts.number("second")
    differ = (first != second) & (np.minimum(first, second) <= 12)
    if day_first and differ.any():
        if day_first(texts[int(differ.argmax())].as_py()):
            return second, first, " with the day first, as the log's other dates have it (see --time-format)"
        return first, second, " with the month first, as the log's other dates have it (see --time-format)"
    reject_rows(row_errors, differ & (first <= 12) & (second <= 12), lambda row: either_order(texts[row].as_py()))
    return np.minimum(first, second), np.maximum(first, second), ""


def either_order(date: str) -> str:
    """The error message for a date that could have its day or its month first."""
    parts = re.search(r"\d+(\D+)\d+(\D+)(\d+)", date)
    assert parts
    year = parts[2] + ("%Y" if len(parts[3]) == 4 else "%y")
    return (
        f"the date {shown(date)} could have the day or the month first; "
        f"give --time-format '%d{parts[1]}%m{year}' or --time-format '%m{parts[1]}%d{year}'"
    )
