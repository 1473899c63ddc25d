"""Tells the roles of columns from what they hold, and refuses where two readings are plausible."""

import shlex
from dataclasses import replace

import numpy as np

from operators.decode.fields.columns import UnreadableError, shown
from operators.decode.logs.columns.layout import ColumnLayout
from operators.decode.logs.columns.profiler import ColumnProfiler, Profile, numbers_in, overlap

TIME_OF_DAY = r"(?i)^\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)?(?:z|[+-]\d\d:?\d\d)?$"
MATRIX = "it looks like an adjacency matrix, but a log has one edge to a line; if it is a log, give --columns"

_AFTER_TIME_OF_DAY = r"(?i)^(?:[ap]m|utc|gmt|z|[+-]\d\d:?\d\d)$"
_LIKE_A_TIME = r"\d:\d\d|^\d+[-/. ]+\pL*\d*[-/. ]+\d+"
_ENOUGH_ROWS = 20  # for a pattern in the values to be more than chance


def ambiguous(profiler: ColumnProfiler, question: str, *readings: ColumnLayout) -> UnreadableError:
    """The error that refuses to choose between readings, and gives the flag for each."""
    table = profiler.table
    flags = " or ".join(f"--columns {_for_shell(layout.spelled(table.names, table.width))}" for layout in readings)
    return UnreadableError(f"{question}; give {flags}")


def _for_shell(text: str) -> str:
    return shlex.quote(text[:200])


def label(profiler: ColumnProfiler, column: int) -> str:
    names = profiler.table.names
    return f"column {shown(names[column]) if names and names[column] else column + 1}"


def with_time_of_day(profiler: ColumnProfiler, date: int, free: list[int]) -> tuple[int, ...]:
    """The date's column, and those after it that hold the rest of the same time."""
    columns = [date]
    for pattern in (TIME_OF_DAY, _AFTER_TIME_OF_DAY, _AFTER_TIME_OF_DAY):
        if columns[-1] + 1 not in free or profiler.share(columns[-1] + 1, pattern) < 0.5:
            break
        columns.append(columns[-1] + 1)
    return tuple(columns)


def guess_layout(
    profiler: ColumnProfiler, free: list[int], op: int | None, time: tuple[int, ...], timed: bool
) -> ColumnLayout:
    """Gives the roles that are still open to the `free` columns. With `timed`, the user expects a time."""
    free = _without_decoration(profiler, free)
    if len(free) > 3 and all(profiler.sample(column).is_op_codes for column in free[1:]):
        raise UnreadableError(MATRIX)
    if not time and len(free) > 2:
        time = _dates(profiler, free)
        free = [column for column in free if column not in time]
    if op is None and len(free) > 2:
        op = _op_among_ids(profiler, free)
        free = [column for column in free if column != op]
    if not time and len(free) > 2:
        free, time = _time_among_ids(profiler, free)
    if len(free) < 2:
        raise UnreadableError("it has no two columns of ids; if it does, say which with --columns")
    layout = ColumnLayout(free[0], free[1], op, time)
    _check_ends(profiler, layout, free[2:])
    if not time:
        layout = replace(layout, time=_time_after_ids(profiler, layout, free[2:], timed))
    return with_late_op(profiler, layout, [column for column in free[2:] if column not in layout.time])


def _without_decoration(profiler: ColumnProfiler, free: list[int]) -> list[int]:
    """Drops a spreadsheet's empty first columns, and an arrow between the ids."""
    while len(free) > 2 and not profiler.sample(free[0]).filled:
        free = free[1:]
    return [column for column in free if len(free) < 3 or profiler.share(column, r"^(?:<?[-=]+>|--|→)$") < 1]


def _dates(profiler: ColumnProfiler, free: list[int]) -> tuple[int, ...]:
    dates = [column for column in free if profiler.sample(column).is_date]
    if dates == free[:2] and len(free) == 3:  # ids such as 1.2.10
        return ()
    if len(dates) > 1:
        both = f"{label(profiler, dates[0])} and {label(profiler, dates[1])}"
        raise UnreadableError(f"{both} both hold dates; say which is the time with --columns")
    return with_time_of_day(profiler, dates[0], free) if dates else ()


def _op_among_ids(profiler: ColumnProfiler, free: list[int]) -> int | None:
    """The op, if it comes before the second id: `op src dst`, `time op src dst` or `src op dst`."""
    first, second, third, *rest = free
    after_time = bool(rest) and (profiler.sample(first).is_rising or profiler.sample(first).is_unix_time)
    candidates = [(first, second, third), (second, third, rest[0]) if after_time else (second, first, third)]
    for op, src, dst in candidates:
        sample, ends = profiler.sample(op), (profiler.sample(src), profiler.sample(dst))
        # Letters and digits could be the ids of a small graph.
        before_ids = op < src and overlap(*ends) > 0 and ends[0].is_unix_time == ends[1].is_unix_time
        if sample.is_op_words:
            return op
        if before_ids and sample.is_op_letters and (ends[0].is_numeric or sample.filled >= _ENOUGH_ROWS):
            return op
        if before_ids and sample.is_op_codes and _codes_are_ops(profiler, op, src, dst):
            return op
    return None


def _codes_are_ops(profiler: ColumnProfiler, op: int, src: int, dst: int) -> bool:
    codes = profiler.whole(op)
    if "+1" in (codes.words or ()) or (codes.has_delete_codes and profiler.undoes_edges(op, src, dst)):
        return True
    is_star = profiler.whole(src).rises >= 0.9 * codes.filled
    if codes.is_op_codes and codes.filled >= _ENOUGH_ROWS and codes.maximum == 1 and not is_star:
        readings = ColumnLayout(src, dst, op), ColumnLayout(op, src, time=(dst,))
        raise ambiguous(profiler, f"{label(profiler, op)} could hold operations or ids", *readings)
    return False


def _time_among_ids(profiler: ColumnProfiler, free: list[int]) -> tuple[list[int], tuple[int, ...]]:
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
    later = tuple(column for column in free[3:] if profiler.sample(column).is_unix_time)[:1]
    numbered = len(free) > 3 and _counts_rows(profiler, free[0])
    few = first.filled < _ENOUGH_ROWS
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
        if third.words is not None or third.is_rising or overlap(second, third) <= 0.25:
            return free, ()
    elif len(free) > 3 or not (_dwarfs_the_rest(profiler, free) or _leads_a_pair(profiler, free)):
        return free, ()
    readings = ColumnLayout(free[1], free[2], time=later or (free[0],)), ColumnLayout(free[0], free[1], time=later)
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
    if third.is_rising and not (steps_like_time and (first.filled < _ENOUGH_ROWS or first.maximum > 4 * third.maximum)):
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

    if profiler.sample(columns[2]).filled < _ENOUGH_ROWS:
        return False
    return leads(*map(profiler.sample, columns)) and leads(*map(profiler.whole, columns))


def _are_the_ends(first: Profile, second: Profile, third: Profile) -> bool:
    """Whether the second and third column are alike, as the two ends of an edge are, and the first is not."""
    alike = overlap(second, third)
    return alike >= 0.25 and overlap(first, second) < alike / 4


def _counts_rows(profiler: ColumnProfiler, column: int) -> bool:
    numbers = numbers_in(profiler.texts(column))
    return len(numbers) > 2 and numbers[0] in (0, 1) and bool(np.all(np.diff(numbers) == 1))


def _check_ends(profiler: ColumnProfiler, layout: ColumnLayout, rest: list[int]) -> None:
    if not rest or profiler.share_values(layout.src, layout.dst) or profiler.share_values(layout.dst, rest[0]):
        return
    # As in `ann likes bo`, the second column may name a relation.
    relation = not profiler.sample(layout.dst).is_numeric and not profiler.sample(rest[0]).is_rising
    if relation and profiler.share_values(layout.src, rest[0]):
        question = f"the second id could be in {label(profiler, rest[0])} or in {label(profiler, layout.dst)}"
        raise ambiguous(profiler, question, replace(layout, dst=rest[0]), layout)


def _time_after_ids(profiler: ColumnProfiler, layout: ColumnLayout, rest: list[int], timed: bool) -> tuple[int, ...]:
    numeric = [column for column in rest if profiler.sample(column).is_numeric]
    times = [column for column in numeric if profiler.sample(column).is_unix_time]
    # A time that cannot be read must stop the run, rather than be taken for a label.
    times = times or [
        column for column in rest if column not in numeric and profiler.share(column, _LIKE_A_TIME) >= 0.5
    ]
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
    raise ambiguous(profiler, f"{label(profiler, numeric[0])} could hold times or weights", *readings, layout)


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
    return len(numbers) >= _ENOUGH_ROWS and bool(np.median(numbers) - numbers.min() < np.ptp(numbers) / 10)


def with_late_op(profiler: ColumnProfiler, layout: ColumnLayout, rest: list[int]) -> ColumnLayout:
    """Looks for the op among the columns that are left. Its first delete may come long after the sample."""
    for column in rest if layout.op is None else ():
        sample = profiler.sample(column)
        if sample.is_op_words:
            return replace(layout, op=column)
        if sample.words is None or (sample.is_numeric and not sample.is_op_codes):
            continue
        whole = profiler.whole(column)
        if whole.has_deletions or whole.is_op_words:
            return replace(layout, op=column)
        if whole.is_op_letters and not whole.is_constant:
            return replace(layout, op=column)
        if whole.has_delete_codes and profiler.undoes_edges(column, layout.src, layout.dst):
            question = f"{label(profiler, column)} could hold operations (1 inserts; 0 or -1 deletes) or weights"
            raise ambiguous(profiler, question, replace(layout, op=column), layout)
    return layout
