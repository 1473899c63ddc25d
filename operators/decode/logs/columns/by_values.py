"""Tells the roles of columns from what they hold, and refuses where two readings are plausible."""

import re
from dataclasses import replace

from operators.decode.fields.columns import UnreadableError
from operators.decode.logs.columns.ends import likely_ends
from operators.decode.logs.columns.layout import ColumnLayout
from operators.decode.logs.columns.matrices import refuse_matrices
from operators.decode.logs.columns.profiler import ENOUGH_ROWS, ColumnProfiler, overlap
from operators.decode.logs.columns.questions import ambiguous, label
from operators.decode.logs.columns.time_by_values import time_after_ids, time_among_ids, with_time_of_day

_ARROW = r"^(?:<?[-=]+>|<-+|--+|[→↔–—:=~/&|])$"


def guess_layout(
    profiler: ColumnProfiler, free: list[int], op: int | None, time: tuple[int, ...], timed: bool
) -> ColumnLayout:
    """Gives the roles that are still open to the `free` columns. With `timed`, the user expects a time."""
    free = _without_decoration(profiler, free)
    refuse_matrices(profiler, free)
    if not time and len(free) > 2:
        time = _dates(profiler, free)
        free = [column for column in free if column not in time]
    if op is None and len(free) > 2:
        op = _op_among_ids(profiler, free)
        free = [column for column in free if column != op]
    if not time and len(free) > 2:
        free, time = time_among_ids(profiler, free)
    if len(free) < 2:
        raise _lacks_ids(profiler)
    layout = ColumnLayout(*likely_ends(profiler, free), op, time)
    rest = [column for column in free if column > layout.dst]
    _refuse_a_relation(profiler, layout, rest)
    if not time:
        passed = [column for column in free if column < layout.dst and column != layout.src]
        timely = [column for column in passed if profiler.sample(column).is_unix_time]
        layout = replace(layout, time=time_after_ids(profiler, layout, timely + rest, timed))
    return with_late_op(profiler, layout, [column for column in rest if column not in layout.time])


def _without_decoration(profiler: ColumnProfiler, free: list[int]) -> list[int]:
    """Drops a spreadsheet's empty first columns, and an arrow or a dash between the ids."""
    while len(free) > 2 and not profiler.sample(free[0]).filled:
        free = free[1:]
    if len(free) < 3:
        return free
    untimed = [c for c in free[:5] if not (profiler.sample(c).is_date or profiler.sample(c).is_unix_time)]
    # Between two ids, `-` deletes only in a file that also has another operation there.
    dash = untimed[1] if len(untimed) > 2 else free[1] if len(free) == 3 else None
    if dash is not None and profiler.share(dash, "^-$") == 1 and profiler.whole(dash).has_no_op_but_dashes:
        free = [column for column in free if profiler.share(column, "^-$") < 1]
    return [column for column in free if profiler.share(column, _ARROW) < 1]


def _lacks_ids(profiler: ColumnProfiler) -> UnreadableError:
    is_unsplit = profiler.table.width == 1 and "--separator" in profiler.table.declared.flags
    lines = profiler.texts(0)[:50].to_pylist() if is_unsplit else []
    signs = [re.fullmatch(r"[\w.@]+([^\w.@\"']{1,3})[\w.@]+(?:\1[\w.@]+)*", (line or "")[:200]) for line in lines]
    advice = "give what stands between them as --separator" if is_unsplit else "say which with --columns"
    if len(found := {sign and sign[1] for sign in signs}) == 1 and None not in found:
        advice = f"give --separator={found.pop()!r}"
    return UnreadableError(f"it has no two columns of ids; if it does, {advice}")


def _dates(profiler: ColumnProfiler, free: list[int]) -> tuple[int, ...]:
    dates = [column for column in free if profiler.sample(column).is_date]
    if dates == free[:2] and len(free) == 3:  # ids such as 1.2.10
        return ()
    if len(dates) < 2:
        return with_time_of_day(profiler, dates[0], free) if dates else ()
    question = f"{label(profiler, dates[0])} and {label(profiler, dates[1])} both hold dates"
    times = [with_time_of_day(profiler, date, free) for date in dates]
    others = [column for column in free if not any(column in time for time in times)]
    if len(others) < 2:
        raise UnreadableError(f"{question}; say which columns are the ids and the time with --columns")
    ends = likely_ends(profiler, others)
    raise ambiguous(profiler, question, *(ColumnLayout(*ends, time=time) for time in times[:2]))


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
        if before_ids and sample.is_op_letters and (ends[0].is_numeric or sample.filled >= ENOUGH_ROWS):
            return op
        if before_ids and sample.is_op_codes and _codes_are_ops(profiler, op, src, dst):
            return op
    return None


def _codes_are_ops(profiler: ColumnProfiler, op: int, src: int, dst: int) -> bool:
    codes = profiler.whole(op)
    if "+1" in (codes.words or ()) or (codes.has_delete_codes and profiler.undoes_edges(op, src, dst)):
        return True
    is_star = profiler.whole(src).rises >= 0.9 * codes.filled
    if codes.is_op_codes and codes.filled >= ENOUGH_ROWS and codes.maximum == 1 and not is_star:
        time = (dst,) if profiler.sample(dst).is_numeric else ()
        readings = ColumnLayout(src, dst, op), ColumnLayout(op, src, time=time)
        raise ambiguous(profiler, f"{label(profiler, op)} could hold operations or ids", *readings)
    return False


def _refuse_a_relation(profiler: ColumnProfiler, layout: ColumnLayout, rest: list[int]) -> None:
    if not rest or profiler.share_values(layout.src, layout.dst) or profiler.share_values(layout.dst, rest[0]):
        return
    # As in `ann likes bo`, the second column may name a relation.
    relation = not profiler.sample(layout.dst).is_numeric and not profiler.sample(rest[0]).is_rising
    if relation and profiler.share_values(layout.src, rest[0]):
        question = f"the second id could be in {label(profiler, rest[0])} or in {label(profiler, layout.dst)}"
        raise ambiguous(profiler, question, replace(layout, dst=rest[0]), layout)


def with_late_op(profiler: ColumnProfiler, layout: ColumnLayout, rest: list[int]) -> ColumnLayout:
    """Looks for the op among the columns that are left. Its first delete may come long after the sample."""
    for column in rest if layout.op is None else ():
        sample = profiler.sample(column)
        is_lone_sign = sample.is_constant and len(rest) == 1 and not profiler.table.names  # as in `1 2 -`
        if sample.is_op_words and (is_lone_sign or not sample.has_no_op_but_dashes):
            return replace(layout, op=column)
        if sample.words is None or (sample.is_numeric and not sample.is_op_codes):
            continue
        whole = profiler.whole(column)
        if whole.has_deletions or (whole.is_op_words and not whole.has_no_op_but_dashes):
            return replace(layout, op=column)
        if whole.is_op_letters and not whole.is_constant:
            return replace(layout, op=column)
        if whole.has_delete_codes and profiler.undoes_edges(column, layout.src, layout.dst):
            question = f"{label(profiler, column)} could hold operations (1 inserts; 0 or -1 deletes) or weights"
            raise ambiguous(profiler, question, replace(layout, op=column), layout)
    return layout
