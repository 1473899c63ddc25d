"""The evidence in the rows for which two columns are the ends of the edges.

The ends of an edge are alike: they share ids, or are written in one way. Dates and measurements are no ids, and
neither is a column that names each row. The first two columns are the ends unless this evidence speaks against them.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from operators.decode.logs.columns.profiler import TIME_OF_DAY, ColumnProfiler, numbers_in, overlap

# With a fraction, so not the `7.0` that pandas makes of an id, and without the leading zero of a code.
_DECIMAL = r"^[-+]?(?:(?:0|[1-9]\d*)?\.\d*[1-9]\d*|\d(?:\.\d+)?[eE]-\d+|(?:0|[1-9]\d*),(?:\d\d?|\d{4,}))$"
_ARXIV_ID = r"^\d\d(?:0[1-9]|1[0-2])\.\d{4,5}$"
_FULL_DATE = r"\d{4}|/|\d:\d\d|\pL{3}"  # which a version such as 1.2.10 is not
_FEWEST_ROWS = 4  # in which a column can show that it names each row
_OTHERS = 3  # columns after the first two that may be an end in their place


def holds_no_ids(profiler: ColumnProfiler, column: int, other_end: int | None = None) -> str | None:
    """What the column holds, if that is not ids. Decimals are ids after all if the other end has the same ones."""
    if profiler.sample(column).is_date and profiler.share(column, _FULL_DATE) >= 0.5:
        return "dates"
    if profiler.share(column, TIME_OF_DAY) >= 0.9:
        return "times of day"
    if profiler.share(column, _DECIMAL) < 0.5 or profiler.share(column, _ARXIV_ID) == 1:
        return None
    return "decimals" if other_end is None or _shared(profiler, column, other_end) < 0.25 else None


def is_interval(profiler: ColumnProfiler, start: int, end: int) -> bool:
    """Whether two columns hold dates, or years or epoch times of which the first is never the later."""
    if any(holds_no_ids(profiler, column) in ("dates", "times of day") for column in (start, end)):
        return True
    profiles = profiler.sample(start), profiler.sample(end)
    are_years = all(1900 <= profile.minimum <= profile.maximum <= 2100 for profile in profiles)
    are_days = all(profiler.share(column, r"^(?:19|20)\d\d[01]\d[0-3]\d$") == 1 for column in (start, end))
    if not (are_years or are_days or all(p.is_unix_time and p.maximum < 1.5 * p.minimum for p in profiles)):
        return False
    starts, ends = numbers_in(profiler.texts(start)), numbers_in(profiler.texts(end))
    return len(starts) == len(ends) >= _FEWEST_ROWS and bool(np.all(starts <= ends))


def likeness(profiler: ColumnProfiler, first: int, second: int) -> float:
    """How alike two columns are, from 0 to 1. Numbers go by their ranges, and text by its values or its series."""
    one, other = profiler.sample(first), profiler.sample(second)
    if one.is_numeric and other.is_numeric:
        is_mixed = holds_no_ids(profiler, first) != holds_no_ids(profiler, second)
        return 0 if is_mixed else overlap(one, other)
    if shared := _shared(profiler, first, second):
        return shared
    series = [pc.replace_substring_regex(profiler.distinct(column), r"\d+", "0").unique() for column in (first, second)]
    return 0.5 if len(series[0]) == 1 and series[0].equals(series[1]) else 0


def counts_rows(profiler: ColumnProfiler, column: int) -> bool:
    numbers = numbers_in(profiler.texts(column))
    return len(numbers) > 2 and numbers[0] < 1e8 and bool(np.all(np.diff(numbers) == 1))


def names_each_row(profiler: ColumnProfiler, column: int) -> bool:
    return len(profiler.distinct(column)) == profiler.sample(column).filled >= _FEWEST_ROWS


def likely_ends(profiler: ColumnProfiler, columns: Sequence[int]) -> tuple[int, int]:
    """The first two of the columns, unless the rows show that one of them is something else, and what replaces it."""
    ends = columns[0], columns[1]
    if len(columns) == 2:
        return ends
    measures = [end for end, other in (ends, ends[::-1]) if holds_no_ids(profiler, end, other)]
    rest = [column for column in columns if column not in measures]
    if measures and len(rest) > 1 and not any(holds_no_ids(profiler, column) for column in rest[:2]):
        # Codes such as 250.01 come again and again, as measurements do not.
        varied = all(len(profiler.distinct(end)) > 0.8 * profiler.sample(end).filled > 3 for end in measures)
        alike = likeness(profiler, *rest[:2])
        if alike >= 0.5 or (varied and (alike or not profiler.sample(rest[1]).is_numeric)):
            return likely_ends(profiler, rest)
    other = other_ends(profiler, ends, columns[2:])
    return other if other and _is_no_end(profiler, next(end for end in ends if end not in other), other) else ends


def other_ends(profiler: ColumnProfiler, ends: tuple[int, int], others: Sequence[int]) -> tuple[int, int] | None:
    """One of the `ends` and one of the `others`, if these two are far more alike than the `ends` are."""
    if not others:
        return None
    alike = likeness(profiler, *ends)
    for column in others[:_OTHERS]:
        profile, distinct = profiler.sample(column), len(profiler.distinct(column))
        is_a_flag = distinct < min(3, profile.filled / 3)
        if holds_no_ids(profiler, column) or profile.is_unix_time or profile.is_rising or is_a_flag:
            continue
        for kept, dropped in (ends, ends[::-1]):
            better = likeness(profiler, kept, column)
            if not profile.is_numeric:
                is_better = better >= 0.1 and not alike
            elif counts_rows(profiler, dropped) and dropped < kept:  # row numbers cover the ids' range by chance
                is_better = better > max(0.6, alike) and not profiler.sample(kept).is_rising
            elif dropped < kept:
                is_better = better > max(0.5, 2 * alike) and (distinct > 10 or names_each_row(profiler, dropped))
            else:  # ratings can have the range of a few users' ids
                is_better = better > max(0.5, 2 * alike) and profile.maximum > 10
            if is_better:
                return min(kept, column), max(kept, column)
    return None


def _is_no_end(profiler: ColumnProfiler, column: int, ends: tuple[int, int]) -> bool:
    """Whether the column is a row's name, or a weight or a relation that stands between these ends."""
    profile, is_between = profiler.sample(column), ends[0] < column < ends[1]
    are_numbers = profiler.sample(ends[0]).is_numeric
    if profile.is_numeric and are_numbers:  # ranges that differ are too weak a sign to go by
        return False
    distinct = len(profiler.distinct(column))
    is_relation = profile.filled > _FEWEST_ROWS and 2 * distinct <= len(profiler.distinct(ends[1]))
    return names_each_row(profiler, column) or (is_between and (profile.is_numeric or is_relation))


def _shared(profiler: ColumnProfiler, first: int, second: int) -> float:
    """Of the column with fewer different values, the share that the other has too."""
    one, other = profiler.distinct(first), profiler.distinct(second)
    common: pa.Array = one.filter(pc.is_in(one, other))
    return len(common) / max(min(len(one), len(other)), 1)
