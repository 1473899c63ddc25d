"""Words a doubt about the columns, with the `--columns` for each reading that could be true."""

import shlex

from operators.decode.fields.columns import UnreadableError, shown
from operators.decode.logs.columns.ends import holds_no_ids
from operators.decode.logs.columns.layout import ColumnLayout
from operators.decode.logs.columns.profiler import ColumnProfiler


def ambiguous(
    profiler: ColumnProfiler, question: str, *readings: ColumnLayout, otherwise: str | None = None
) -> UnreadableError:
    """The error that refuses to choose between readings, and gives the flag for each."""
    flags = flags_for(profiler, *readings) or "each column's role with --columns"
    return UnreadableError(f"{question}; give {flags}" + (f", or {otherwise}" if otherwise else ""))


def flags_for(profiler: ColumnProfiler, *readings: ColumnLayout) -> str:
    """The flags for those of the readings that take neither dates nor measurements for ids."""
    table = profiler.table
    possible = [
        layout
        for layout in dict.fromkeys(readings)
        if not (holds_no_ids(profiler, layout.src, layout.dst) or holds_no_ids(profiler, layout.dst, layout.src))
    ]
    return " or ".join(f"--columns {shlex.quote(each.spelled(table.names, table.width)[:200])}" for each in possible)


def label(profiler: ColumnProfiler, column: int) -> str:
    names = profiler.table.names
    return f"column {shown(names[column]) if names and names[column] else column + 1}"
