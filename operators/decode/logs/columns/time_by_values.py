"""Finds the time among columns of numbers that no header names: before the second id, or after it."""

from dataclasses import replace

import numpy as np

from operators.decode.logs.columns.ends import counts_rows, holds_no_ids, likeness, other_ends
from operators.decode.logs.columns.layout import ColumnLayout
from operators.decode.logs.columns.profiler import (
    ENOUGH_ROWS,
    TIME_OF_DAY,
    ColumnProfiler,
    Profile,
    numbers_in,
    overlap,
)
from operators.decode.logs.columns.questions import ambiguous, label

_AFTER_TIME_OF_DAY = r"(?i)^(?:[ap]m|utc|gmt|z|[+-]\d\d:?\d\d)$"
_ADDRESS = r"^(?:\d{1,3}(?:\.\d{1,3}){3}|[0-9a-fA-F]*(?::[0-9a-fA-F]*){4,})$"  # IP or MAC
_LIKE_A_TIME = r"\d:\d\d|^\d+[-/. ]+\pL*\d*[-/. ]+\d+"


def with_time_of_day(profiler: ColumnProfiler, date: int, free: list[int]) -> tuple[int, ...]:
    """The date's column, and those after it that hold the rest of the same time."""
    columns = [date]
    for pattern in (TIME_OF_DAY, _AFTER_TIME_OF_DAY, _AFTER_TIME_OF_DAY):
        if columns[-1] + 1 not in free or profiler.share(columns[-1] + 1, pattern) < 0.5:
            break
        columns.append(columns[-1] + 1)
    return tuple(columns)


def time_among_ids(profiler: ColumnProfiler, free: list[int]) -> tuple[list[int], tuple[int, ...]]:
    """Takes out a time or a row number that comes before the second id."""
    first, second, third = map(profiler.sample, free[:3])
    if (
        second.is_unix_time
        and second.is_rising
        and not (first.is_unix_time or third.is_unix_time)
        and overlap(first, third) > 0.25
    ):
        return [free[0], *free[2:]], (free[1],)
    if not first.is_numeric or (third.is_unix_time and not second.is_unix_time):
        return free, ()
    if holds_no_ids(profiler, free[1]) and not first.is_unix_time:  # a weight between the ids
        return free, ()
    later = tuple(column for column in free[3:] if profiler.sample(column).is_unix_time)[:1]
    numbered = len(free) > 3 and counts_rows(profiler, free[0])
    few = first.filled < ENOUGH_ROWS
    if first.is_unix_time and not second.is_unix_time and not later:
        # Large ids in order, as in a sorted edge list, would span far more than a log's few years.
        in_order = first.is_rising and first.maximum < 1.5 * first.minimum and third.words is None
        if few or in_order or _are_the_ends(first, second, third):
            return free[1:], (free[0],)
    elif _stands_apart(profiler, free[:3]):
        if later and (numbered or few):
            return free[numbered:], ()
        in_order = profiler.whole(free[0]).is_rising or (first.is_constant and first.minimum > second.maximum)
        ends_in_weights = first.minimum <= 1 and _crowds_low(numbers_in(profiler.texts(free[2])))
        if in_order and not later and not ends_in_weights:
            return free[1:], (free[0],)
    elif numbered:
        # A few small values in the third column are weights, unless they are the very values of the second.
        are_ids = third.words is None or (
            len(third.words) > 5 and overlap(second, third) > 0.8 and overlap(first, second) < 0.5
        )
        if not are_ids or first.minimum > 1 or third.is_rising or overlap(second, third) <= 0.25:
            return free, ()
    elif len(free) > 3 or not (_dwarfs_the_rest(profiler, free) or _leads_a_pair(profiler, free)):
        return free, ()
    shifted = ColumnLayout(free[1], free[2], time=later)
    readings = [replace(shifted, time=later or (free[0],)), shifted, ColumnLayout(free[0], free[1], time=later)]
    raise ambiguous(
        profiler, f"the ids could start in {label(profiler, free[1])} or in {label(profiler, free[0])}", *readings
    )


def _stands_apart(profiler: ColumnProfiler, columns: list[int]) -> bool:
    """Whether a first column of numbers is no id. The sample rules that out where it can, which saves a pass."""
    first, second, third = map(profiler.sample, columns)
    if third.is_constant and third.filled > 2:
        return False
    if not second.is_numeric:
        return _are_the_ends(first, second, third)
    if first.filled < 2 or (overlap(first, second) > 0.5 and not first.is_rising):
        return False
    # A rising third column is the time, even if it is as large as the ids, unless the first looks more like one.
    steps_like_time = first.is_rising and first.maximum - first.minimum >= first.filled
    if third.is_rising and not (steps_like_time and (first.filled < ENOUGH_ROWS or first.maximum > 4 * third.maximum)):
        return False
    return _are_the_ends(*map(profiler.whole, columns))


def _dwarfs_the_rest(profiler: ColumnProfiler, columns: list[int]) -> bool:
    """Whether the first of three columns is so much larger than the others that it may well be the time."""

    def dwarfs(first: Profile, *rest: Profile) -> bool:
        return all(other.is_numeric and first.maximum > 10 * other.maximum for other in rest)

    third = profiler.sample(columns[2])
    if third.filled < 5 or third.is_op_codes:
        return False
    return dwarfs(*map(profiler.sample, columns)) and dwarfs(*map(profiler.whole, columns))


def _leads_a_pair(profiler: ColumnProfiler, columns: list[int]) -> bool:
    """Whether the first of three columns is in order, as times are, and the other two are alike, as ids are."""

    def leads(first: Profile, second: Profile, third: Profile) -> bool:
        return first.is_rising and not third.is_rising and third.is_numeric and overlap(second, third) > 0.8

    if profiler.sample(columns[2]).filled < ENOUGH_ROWS:
        return False
    return leads(*map(profiler.sample, columns)) and leads(*map(profiler.whole, columns))


def _are_the_ends(first: Profile, second: Profile, third: Profile) -> bool:
    """Whether the second and third column are alike, as the two ends of an edge are, and the first is not."""
    alike = overlap(second, third)
    return alike >= 0.25 and overlap(first, second) < alike / 4


def time_after_ids(profiler: ColumnProfiler, layout: ColumnLayout, rest: list[int], timed: bool) -> tuple[int, ...]:
    numeric = [column for column in rest if profiler.sample(column).is_numeric]
    times = [column for column in numeric if profiler.sample(column).is_unix_time]
    # A time that cannot be read must stop the run, rather than be taken for a label.
    texts = [column for column in rest if column not in numeric and not profiler.share(column, _ADDRESS)]
    times = times or [column for column in texts if profiler.share(column, _LIKE_A_TIME) >= 0.5]
    if not times and len(numeric) == 1:
        sample = profiler.sample(numeric[0])
        times = numeric if timed or (sample.is_rising and sample.words is None) else []
    if not times:
        numeric = [column for column in numeric if not _is_weight(profiler, column)]
        times = [column for column in numeric if profiler.whole(column).is_unix_time]
        times = times or [column for column in numeric if _runs_like_time(profiler, column)]
        if len(times) != 1 and len(rest) == 2 and rest[1] in numeric and _is_weight_before(profiler, *rest):
            times = rest[1:]
    if len(times) == 1 or not (times or numeric):
        return tuple(times)
    readings = [replace(layout, time=(column,)) for column in (times or numeric)[:2]]
    if times:
        raise ambiguous(
            profiler, f"{label(profiler, times[0])} and {label(profiler, times[1])} could both be the time", *readings
        )
    question = f"{label(profiler, numeric[0])} could hold times or weights"
    after_row_number = counts_rows(profiler, layout.src) and not profiler.sample(layout.dst).is_rising
    shifted = (layout.dst, rest[0]) if after_row_number and not holds_no_ids(profiler, rest[0]) else None
    if other := other_ends(profiler, (layout.src, layout.dst), rest) or shifted:
        raise ambiguous(profiler, f"{question}, or ids", replace(layout, src=other[0], dst=other[1]), *readings, layout)
    are_ids = len(profiler.distinct(numeric[0])) > 3 and all(likeness(profiler, layout.dst, c) > 0.7 for c in rest)
    lists = "--format adjacency if each line lists a vertex and its neighbors" if are_ids else None
    between = [replace(layout, dst=rest[0])] if likeness(profiler, layout.src, rest[0]) > 0.7 and are_ids else []
    raise ambiguous(profiler, question, *readings, layout, *between, otherwise=lists)


def _is_weight_before(profiler: ColumnProfiler, third: int, last: int) -> bool:
    """Whether four columns are the customary `src dst weight time`."""
    weights, times = profiler.whole(third), profiler.whole(last)
    return weights.is_numeric and (_is_weight(profiler, third) or 2 * weights.maximum < min(times.maximum, 200))


def _is_weight(profiler: ColumnProfiler, column: int) -> bool:
    """Ones, flags, and small ratings of either sign."""
    profile = profiler.whole(column)
    return not profile.is_rising and (profile.is_op_codes or -100 <= profile.minimum < 0 < profile.maximum <= 100)


def _runs_like_time(profiler: ColumnProfiler, column: int) -> bool:
    """Whether small numbers look like times: in order, or else many and spread over their range."""
    profile, numbers = profiler.whole(column), numbers_in(profiler.texts(column))
    if profile.is_rising or not profile.falls:
        return True
    distinct = len(np.unique(numbers))
    shuffled_count = distinct == len(numbers) >= 50 and np.all(numbers == np.floor(numbers))
    wide = max(profile.maximum, -profile.minimum) >= 10_000 and distinct >= len(numbers) / 4
    return bool(shuffled_count or wide) and not _crowds_low(numbers)


def _crowds_low(numbers: np.ndarray) -> bool:
    """Whether most numbers are small and a few large, as weights and counts are."""
    return len(numbers) >= ENOUGH_ROWS and bool(np.median(numbers) - numbers.min() < np.ptp(numbers) / 10)
