"""Tells the roles of columns from what they hold, and refuses where two readings are plausible."""

import shlex
from dataclasses import replace

import numpy as np

from operators.decode.fields.columns import UnreadableError, shown
from operators.decode.logs.columns.layout import Layout
from operators.decode.logs.columns.survey import Profile, Survey, numbers_in, overlap

TIME_OF_DAY = r"(?i)^\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)?(?:z|[+-]\d\d:?\d\d)?$"
MATRIX = "it looks like an adjacency matrix, but a log has one edge to a line; if it is a log, give --columns"

_AFTER_TIME_OF_DAY = r"(?i)^(?:[ap]m|utc|gmt|z|[+-]\d\d:?\d\d)$"
_LIKE_A_TIME = r"\d:\d\d|^\d+[-/. ]+\pL*\d*[-/. ]+\d+"
_ENOUGH_ROWS = 20  # for a pattern in the values to be more than chance


def either(survey: Survey, question: str, *readings: Layout) -> UnreadableError:
    """The refusal to choose between readings."""
    source = survey.source
    flags = " or ".join(f"--columns {_for_shell(layout.spelled(source.names, source.width))}" for layout in readings)
    return UnreadableError(f"{question}; give {flags}")


def _for_shell(text: str) -> str:
    return shlex.quote(text[:200])


def label(survey: Survey, column: int) -> str:
    names = survey.source.names
    return f"column {shown(names[column]) if names and names[column] else column + 1}"


def with_time_of_day(survey: Survey, date: int, free: list[int]) -> tuple[int, ...]:
    """The date's column, and those after it that hold the rest of the same time."""
    columns = [date]
    for pattern in (TIME_OF_DAY, _AFTER_TIME_OF_DAY, _AFTER_TIME_OF_DAY):
        if columns[-1] + 1 not in free or survey.share(columns[-1] + 1, pattern) < 0.5:
            break
        columns.append(columns[-1] + 1)
    return tuple(columns)


def guess_layout(survey: Survey, free: list[int], op: int | None, time: tuple[int, ...], timed: bool) -> Layout:
    """Gives the roles that are still open to the `free` columns. With `timed`, the user expects a time."""
    free = _without_decoration(survey, free)
    if len(free) > 3 and all(survey.sample(column).is_op_codes for column in free[1:]):
        raise UnreadableError(MATRIX)
    if not time and len(free) > 2:
        time = _dates(survey, free)
        free = [column for column in free if column not in time]
    if op is None and len(free) > 2:
        op = _op_among_ids(survey, free)
        free = [column for column in free if column != op]
    if not time and len(free) > 2:
        free, time = _time_among_ids(survey, free)
    if len(free) < 2:
        raise UnreadableError("it has no two columns of ids; if it does, say which with --columns")
    layout = Layout(free[0], free[1], op, time)
    _check_ends(survey, layout, free[2:])
    if not time:
        layout = replace(layout, time=_time_after_ids(survey, layout, free[2:], timed))
    return with_late_op(survey, layout, [column for column in free[2:] if column not in layout.time])


def _without_decoration(survey: Survey, free: list[int]) -> list[int]:
    """Drops a spreadsheet's empty first columns, and an arrow between the ids."""
    while len(free) > 2 and not survey.sample(free[0]).filled:
        free = free[1:]
    return [column for column in free if len(free) < 3 or survey.share(column, r"^(?:<?[-=]+>|--|→)$") < 1]


def _dates(survey: Survey, free: list[int]) -> tuple[int, ...]:
    dates = [column for column in free if survey.sample(column).is_date]
    if dates == free[:2] and len(free) == 3:  # ids such as 1.2.10
        return ()
    if len(dates) > 1:
        both = f"{label(survey, dates[0])} and {label(survey, dates[1])}"
        raise UnreadableError(f"{both} both hold dates; say which is the time with --columns")
    return with_time_of_day(survey, dates[0], free) if dates else ()


def _op_among_ids(survey: Survey, free: list[int]) -> int | None:
    """The op, if it comes before the second id: `op src dst`, `time op src dst` or `src op dst`."""
    first, second, third, *rest = free
    after_time = bool(rest) and (survey.sample(first).is_rising or survey.sample(first).is_epoch)
    candidates = [(first, second, third), (second, third, rest[0]) if after_time else (second, first, third)]
    for op, src, dst in candidates:
        sample, ends = survey.sample(op), (survey.sample(src), survey.sample(dst))
        # Letters and digits could be the ids of a small graph.
        before_ids = op < src and overlap(*ends) > 0 and ends[0].is_epoch == ends[1].is_epoch
        if sample.is_op_words:
            return op
        if before_ids and sample.is_op_letters and (ends[0].is_numeric or sample.filled >= _ENOUGH_ROWS):
            return op
        if before_ids and sample.is_op_codes and _codes_are_ops(survey, op, src, dst):
            return op
    return None


def _codes_are_ops(survey: Survey, op: int, src: int, dst: int) -> bool:
    codes = survey.whole(op)
    if "+1" in (codes.words or ()) or (codes.has_delete_codes and survey.undoes_edges(op, src, dst)):
        return True
    is_star = survey.whole(src).rises >= 0.9 * codes.filled
    if codes.is_op_codes and codes.filled >= _ENOUGH_ROWS and codes.most == 1 and not is_star:
        readings = Layout(src, dst, op), Layout(op, src, time=(dst,))
        raise either(survey, f"{label(survey, op)} could hold operations or ids", *readings)
    return False


def _time_among_ids(survey: Survey, free: list[int]) -> tuple[list[int], tuple[int, ...]]:
    """Takes out a time or a row number that comes before the second id."""
    first, second, third = map(survey.sample, free[:3])
    if second.is_epoch and second.is_rising and not (first.is_epoch or third.is_epoch) and overlap(first, third) > 0.25:
        return [free[0], *free[2:]], (free[1],)
    if not first.is_numeric or (third.is_epoch and not second.is_epoch):
        return free, ()
    later = tuple(column for column in free[3:] if survey.sample(column).is_epoch)[:1]
    numbered = len(free) > 3 and _counts_rows(survey, free[0])
    few = first.filled < _ENOUGH_ROWS
    if first.is_epoch and not second.is_epoch and not later:
        # Large ids in order, as in a sorted edge list, would span far more than a log's few years.
        in_order = first.is_rising and first.most < 1.5 * first.least and third.words is None
        if few or in_order or _are_the_ends(first, second, third):
            return free[1:], (free[0],)
    elif _stands_apart(survey, free[:3]):
        if later and (numbered or few):
            return free[numbered:], ()
        in_order = survey.whole(free[0]).is_rising or (first.is_constant and first.least > second.most)
        ends_in_weights = first.least <= 1 and _crowds_low(numbers_in(survey.texts(free[2])))
        if in_order and not later and not ends_in_weights:
            return free[1:], (free[0],)
    elif numbered:
        if third.words is not None or third.is_rising or overlap(second, third) <= 0.25:
            return free, ()
    elif len(free) > 3 or not (_dwarfs_the_rest(survey, free) or _leads_a_pair(survey, free)):
        return free, ()
    readings = Layout(free[1], free[2], time=later or (free[0],)), Layout(free[0], free[1], time=later)
    raise either(survey, f"the ids could start in {label(survey, free[1])} or in {label(survey, free[0])}", *readings)


def _stands_apart(survey: Survey, columns: list[int]) -> bool:
    """Whether a first column of numbers is no id. The sample rules that out where it can, which saves a pass."""
    first, second, third = map(survey.sample, columns)
    if third.is_constant and third.filled > 2:
        return False
    if not second.is_numeric:
        return _are_the_ends(first, second, third)
    if first.filled < 2 or (overlap(first, second) > 0.5 and not first.is_rising):
        return False
    # A rising third column is the time, even if it is as large as the ids, unless the first looks more like one.
    steps_like_time = first.is_rising and first.most - first.least >= first.filled
    if third.is_rising and not (steps_like_time and (first.filled < _ENOUGH_ROWS or first.most > 4 * third.most)):
        return False
    return _are_the_ends(*map(survey.whole, columns))


def _dwarfs_the_rest(survey: Survey, columns: list[int]) -> bool:
    """Whether the first of three columns is so much larger than the others that it may well be the time."""

    def dwarfs(first: Profile, *rest: Profile) -> bool:
        return all(other.is_numeric and first.most > 10 * other.most for other in rest)

    third = survey.sample(columns[2])
    if third.filled < 5 or third.is_op_codes:
        return False
    return dwarfs(*map(survey.sample, columns)) and dwarfs(*map(survey.whole, columns))


def _leads_a_pair(survey: Survey, columns: list[int]) -> bool:
    """Whether the first of three columns is in order, as times are, and the other two are alike, as ids are."""

    def leads(first: Profile, second: Profile, third: Profile) -> bool:
        return first.is_rising and not third.is_rising and third.is_numeric and overlap(second, third) > 0.8

    if survey.sample(columns[2]).filled < _ENOUGH_ROWS:
        return False
    return leads(*map(survey.sample, columns)) and leads(*map(survey.whole, columns))


def _are_the_ends(first: Profile, second: Profile, third: Profile) -> bool:
    """Whether the second and third column are alike, as the two ends of an edge are, and the first is not."""
    alike = overlap(second, third)
    return alike >= 0.25 and overlap(first, second) < alike / 4


def _counts_rows(survey: Survey, column: int) -> bool:
    numbers = numbers_in(survey.texts(column))
    return len(numbers) > 2 and numbers[0] in (0, 1) and bool(np.all(np.diff(numbers) == 1))


def _check_ends(survey: Survey, layout: Layout, rest: list[int]) -> None:
    if not rest or survey.share_values(layout.src, layout.dst) or survey.share_values(layout.dst, rest[0]):
        return
    # As in `ann likes bo`, the second column may name a relation.
    relation = not survey.sample(layout.dst).is_numeric and not survey.sample(rest[0]).is_rising
    if relation and survey.share_values(layout.src, rest[0]):
        question = f"the second id could be in {label(survey, rest[0])} or in {label(survey, layout.dst)}"
        raise either(survey, question, replace(layout, dst=rest[0]), layout)


def _time_after_ids(survey: Survey, layout: Layout, rest: list[int], timed: bool) -> tuple[int, ...]:
    numeric = [column for column in rest if survey.sample(column).is_numeric]
    times = [column for column in numeric if survey.sample(column).is_epoch]
    # A time that cannot be read must stop the run, rather than be taken for a label.
    times = times or [column for column in rest if column not in numeric and survey.share(column, _LIKE_A_TIME) >= 0.5]
    if not times and len(numeric) == 1:
        sample = survey.sample(numeric[0])
        times = numeric if timed or (sample.is_rising and sample.words is None) else []
    if not times:
        numeric = [column for column in numeric if not _is_weight(survey, column)]
        times = [column for column in numeric if survey.whole(column).is_epoch]
        times = times or [column for column in numeric if _runs_like_time(survey, column)]
        if len(times) != 1 and len(rest) == 2 and rest[1] in numeric and _is_weight_before(survey, *rest):
            times = rest[1:]
    if len(times) == 1 or not (times or numeric):
        return tuple(times)
    readings = [replace(layout, time=(column,)) for column in (times or numeric)[:2]]
    if times:
        raise either(
            survey, f"{label(survey, times[0])} and {label(survey, times[1])} could both be the time", *readings
        )
    raise either(survey, f"{label(survey, numeric[0])} could hold times or weights", *readings, layout)


def _is_weight_before(survey: Survey, third: int, last: int) -> bool:
    """Whether four columns are the customary `src dst weight time`."""
    weights, times = survey.whole(third), survey.whole(last)
    return weights.is_numeric and (_is_weight(survey, third) or 2 * weights.most < min(times.most, 200))


def _is_weight(survey: Survey, column: int) -> bool:
    """Ones, flags, and small ratings of either sign."""
    profile = survey.whole(column)
    return not profile.is_rising and (profile.is_op_codes or -100 <= profile.least < 0 < profile.most <= 100)


def _runs_like_time(survey: Survey, column: int) -> bool:
    """Small times are in order, or else many and spread over their range."""
    profile, numbers = survey.whole(column), numbers_in(survey.texts(column))
    if profile.is_rising or not profile.falls:
        return True
    distinct = len(np.unique(numbers))
    shuffled_count = distinct == len(numbers) >= 50 and np.all(numbers == np.floor(numbers))
    wide = max(profile.most, -profile.least) >= 10_000 and distinct >= len(numbers) / 4
    return bool(shuffled_count or wide) and not _crowds_low(numbers)


def _crowds_low(numbers: np.ndarray) -> bool:
    """Weights and counts do: most are small, and a few are large."""
    return len(numbers) >= _ENOUGH_ROWS and bool(np.median(numbers) - numbers.min() < np.ptp(numbers) / 10)


def with_late_op(survey: Survey, layout: Layout, rest: list[int]) -> Layout:
    """Looks for the op among the columns that are left. Its first delete may come long after the sample."""
    for column in rest if layout.op is None else ():
        sample = survey.sample(column)
        if sample.is_op_words:
            return replace(layout, op=column)
        if sample.words is None or (sample.is_numeric and not sample.is_op_codes):
            continue
        whole = survey.whole(column)
        if whole.has_deletions or whole.is_op_words:
            return replace(layout, op=column)
        if whole.is_op_letters and not whole.is_constant:
            return replace(layout, op=column)
        if whole.has_delete_codes and survey.undoes_edges(column, layout.src, layout.dst):
            question = f"{label(survey, column)} could hold operations (1 inserts; 0 or -1 deletes) or weights"
            raise either(survey, question, replace(layout, op=column), layout)
    return layout
