"""Chooses the columns' roles from the best evidence: `--columns`, a declaration, the header, or else the values."""

from operators.decode.logs.columns.by_names import named_layout
from operators.decode.logs.columns.by_values import guess_layout
from operators.decode.logs.columns.layout import ColumnLayout, given_layout, layout_of
from operators.decode.logs.columns.profiler import MAX_COLUMNS, ColumnProfiler
from schemas.log_settings import ColumnRoles, LogSettings


def choose_layout(profiler: ColumnProfiler, given: ColumnRoles, settings: LogSettings) -> ColumnLayout:
    """The layout of the profiler's table. Raises UnreadableError where two layouts are plausible."""
    table = profiler.table
    timed = bool(settings.time_unit or settings.time_format)
    if given:
        return given_layout(given, table.names, table.width)
    if table.declared.roles:
        return layout_of([(role, column) for column, role in enumerate(table.declared.roles)])
    if table.names:
        return named_layout(profiler, table.names, timed, settings.model)
    return guess_layout(profiler, list(range(min(table.width, MAX_COLUMNS))), None, (), timed)
