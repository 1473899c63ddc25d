"""Tells the roles of columns from a header, and from their values where the header leaves one open."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

from operators.decode.fields.columns import UnreadableError
from operators.decode.logs.columns import names as usual
from operators.decode.logs.columns.by_values import guess_layout, with_late_op
from operators.decode.logs.columns.ends import holds_no_ids, is_interval, likely_ends, likeness
from operators.decode.logs.columns.layout import ColumnLayout, listed
from operators.decode.logs.columns.matrices import MATRIX
from operators.decode.logs.columns.profiler import MAX_COLUMNS, TIME_OF_DAY, ColumnProfiler
from operators.decode.logs.columns.questions import ambiguous, flags_for, label
from operators.decode.logs.columns.time_by_values import with_time_of_day


def named_layout(profiler: ColumnProfiler, names: Sequence[str], timed: bool, model: str = "vertex") -> ColumnLayout:
    # In Neo4j's files, :TYPE names a relationship, even if that is CREATED or DELETED.
    columns = [column for column, name in enumerate(names) if not name.endswith((":TYPE", ":IGNORE"))]
    if len(names) > 2 and not names[0] and profiler.texts(0).to_pylist() == list(names[1:]):
        raise UnreadableError(MATRIX)
    ends = usual.named_ends(names, columns) or (usual.task_and_resource(names) if model == "shared" else None)
    interval: tuple[int, ...] = ()
    if ends and len(columns) > 3 and is_interval(profiler, *ends):  # `from` and `to` can also bound a time
        interval, ends = ends, usual.named_ends(names, [column for column in columns if column not in ends])
    free = [column for column in columns if column not in (ends or ())]
    ops = usual.named(names, usual.OP, free)
    if len(ops) > 1:
        raise _cannot_tell(names, "the op")
    op = ops[0] if ops else None
    time = _named_time(profiler, names, free, timed, ends and ColumnLayout(*ends, op))
    free = [column for column in free if column != op and column not in time]
    free = [column for column in free if not usual.named(names, usual.MEASURE, [column])][:MAX_COLUMNS]
    if ends is None:
        placeholders = [column for column in free if names[column]]
        if usual.named(names, usual.PLACEHOLDER, placeholders) == placeholders:
            return guess_layout(profiler, placeholders, op, time, timed)
        ends = _unnamed_ends(profiler, names, [column for column in free if column not in interval], op, time)
        free = [column for column in free if column not in ends]
    layout = ColumnLayout(*ends, op, time)
    if not time:
        layout = replace(layout, time=_unnamed_time(profiler, layout, names, free))
    return _with_op(profiler, layout, names, [column for column in free if column not in layout.time])


def _cannot_tell(names: Sequence[str], what: str, flags: str = "") -> UnreadableError:
    flags = flags or "--columns src=NAME,dst=NAME,time=NAME"
    return UnreadableError(f"cannot tell {what} among the columns {listed(names)}; name them, as in {flags}")


def _named_time(
    profiler: ColumnProfiler, names: Sequence[str], free: list[int], timed: bool, rest: ColumnLayout | None
) -> tuple[int, ...]:
    """The time, if a usual name marks it. `rest` has the other roles, if the names settle those."""
    dates = [column for column in usual.named(names, usual.MAYBE_TIME, free) if profiler.sample(column).is_date]
    named = [c for c in usual.named(names, "|".join(usual.TIME_NAMES), free) if _has_values(profiler, c)]
    small = [c for c in named if profiler.sample(c).is_numeric and not profiler.sample(c).is_unix_time]
    real = [c for c in named if profiler.sample(c).is_date or profiler.sample(c).is_unix_time]
    days = usual.named(names, "date", dates)  # beside which 1015 may be a time of that day
    if real and not days and not timed:  # small numbers then count steps, or measure how long something took
        named = [column for column in named if column not in small]
    for pattern in usual.TIME_NAMES:
        found = usual.named(names, pattern, named)
        if len(found) > 1 or (found and found[0] in small and days):
            readings = [replace(rest, time=(column,)) for column in [*days, *found][:2]] if rest else []
            raise _cannot_tell(names, "the time", flags_for(profiler, *readings))
        if found and profiler.share(found[0], TIME_OF_DAY) >= 0.5 and len(dates) == 1:
            return dates[0], found[0]
        if found:
            return with_time_of_day(profiler, found[0], free)
    return ()


def _has_values(profiler: ColumnProfiler, column: int) -> bool:
    return bool(profiler.sample(column).filled or profiler.whole(column).filled)


def _unnamed_ends(
    profiler: ColumnProfiler, names: Sequence[str], free: list[int], op: int | None, time: tuple[int, ...]
) -> tuple[int, int]:
    """Two of the columns that can hold ids: the only two, or two that their values or their names set apart."""
    others = f"{usual.ROW_NUMBER}|{usual.MAYBE_OP}|{usual.MAYBE_TIME}"
    ids = [column for column in free if not usual.named(names, others, [column])]
    ids = [column for column in ids if not (profiler.sample(column).is_date or profiler.sample(column).is_op_words)]
    if len(ids) > 2 and usual.plain(names[ids[0]]) == "id":
        ids = ids[1:]
    known = [column for column in ids if usual.is_usual(names[column])]
    lacks_an_end = any(usual.is_an_end(names[column]) for column in ids) and len(known) < 2
    if len(ids) < 2 or lacks_an_end:
        raise _cannot_tell(names, "src and dst")
    if [usual.plain(names[column]) for column in ids] == ["id", "name"]:
        raise UnreadableError("it looks like a table of vertices, not of edges; if not, give --columns src,dst")
    ends = likely_ends(profiler, ids)
    familiar = [column for column in ids if usual.is_familiar(names[column])]
    plain = [c for c in ids if not profiler.sample(c).is_unix_time and not holds_no_ids(profiler, c)]
    share_ids = profiler.share_values(*ends) and len(known) <= 2
    if ends != (ids[0], ids[1]) or list(ends) in (ids, known, familiar, plain) or share_ids:
        return ends
    pairs = sorted(combinations(plain[:4], 2), key=lambda pair: -likeness(profiler, *pair))[:3]
    flags = flags_for(profiler, *(ColumnLayout(*pair, op, time) for pair in pairs))
    raise _cannot_tell(names, "src and dst", flags)


def _unnamed_time(
    profiler: ColumnProfiler, layout: ColumnLayout, names: Sequence[str], free: list[int]
) -> tuple[int, ...]:
    """The time among columns with less usual names, which count only if their values say so."""
    timely = usual.named(names, usual.MAYBE_TIME, free)
    numeric = [column for column in timely if profiler.sample(column).is_numeric]
    rest = [column for column in free if not usual.named(names, rf"{usual.ROW_NUMBER}|(?:.* )?id", [column])]
    unix_times = [column for column in rest if profiler.sample(column).is_unix_time]
    finest = sorted(numeric, key=lambda column: profiler.sample(column).rises)[-1:]
    for times in (
        [column for column in timely if profiler.sample(column).is_date or profiler.sample(column).is_unix_time],
        [column for column in free if profiler.sample(column).is_date],
        [column for column in unix_times if not profiler.sample(column).falls],
        [column for column in finest if profiler.sample(column).is_rising and not usual.named(names, "month", free)],
        usual.named(names, usual.COARSE_TIME, numeric) if len(numeric) == 1 else [],
    ):
        if len(times) > 1:
            question = f"{label(profiler, times[0])} and {label(profiler, times[1])} could both be the time"
            raise ambiguous(profiler, question, *(replace(layout, time=(column,)) for column in times[:2]))
        if times:
            return with_time_of_day(profiler, times[0], free)
    if (
        doubtful := unix_times
        + numeric
        + [column for column in timely if profiler.share(column, r"\d{4}|\d:\d\d") >= 0.5]
    ):
        question = f"{label(profiler, doubtful[0])} may or may not be the time"
        raise ambiguous(profiler, question, replace(layout, time=(doubtful[0],)), layout)
    return ()


def _with_op(profiler: ColumnProfiler, layout: ColumnLayout, names: Sequence[str], free: list[int]) -> ColumnLayout:
    if layout.op is None:
        for column in usual.named(names, usual.DELETION_FLAG, free):
            if profiler.whole(column).filled and not profiler.whole(column).is_constant:
                question = f"{label(profiler, column)} may mark deletions, which only an op column can express"
                raise ambiguous(profiler, f"{question}. To read every row as an insert", layout)
        for column in usual.named(names, "action", free):
            if profiler.whole(column).has_delete_codes and profiler.undoes_edges(column, layout.src, layout.dst):
                return replace(layout, op=column)
        likely = usual.named(names, f"{usual.MAYBE_OP}|{usual.PLACEHOLDER}", free)
        return with_late_op(profiler, layout, [c for c in free if c in likely or profiler.sample(c).is_op_words])
    sample = profiler.sample(layout.op)
    if (
        sample.is_numeric
        and sample.words
        and sample.words["0"] > sample.filled / 2
        and profiler.texts(layout.op)[0].as_py() == "0"
    ):
        raise ambiguous(
            profiler, f"most of {label(profiler, layout.op)} is 0, which deletes (1 inserts). If that is meant", layout
        )
    return layout
