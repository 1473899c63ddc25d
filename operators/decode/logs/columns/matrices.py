"""Refuses the tables whose rows are no edges: an adjacency matrix, and an edge index with an edge in each column."""

from operators.decode.fields.columns import UnreadableError
from operators.decode.logs.columns.profiler import ColumnProfiler

MATRIX = "it looks like an adjacency matrix, but a log has one edge to a line; if it is a log, give --columns"


def refuse_matrices(profiler: ColumnProfiler, columns: list[int]) -> None:
    if len(columns) > 3 and all(profiler.sample(column).is_op_codes for column in columns[1:]):
        raise UnreadableError(MATRIX)
    if len(columns) > 4 and _is_transposed(profiler, columns[1:]):  # the first column may label the rows
        raise UnreadableError(
            f"it has {len(profiler.texts(columns[0]))} rows of {profiler.table.width:,} fields, so it looks "
            "transposed, with an edge in each column; write one edge to a line, or if the rows are edges, give "
            "--columns"
        )


def _is_transposed(profiler: ColumnProfiler, columns: list[int]) -> bool:
    """Whether the table is far wider than long, and its first two rows are alike, as two columns of ids would be."""
    height = len(profiler.texts(columns[0]))
    if not 2 <= height <= min(4, len(columns) / 2) or any(len(profiler.texts(c)) != height for c in columns):
        return False
    first, second = ([profiler.texts(column)[row].as_py() or "" for column in columns] for row in (0, 1))
    # The columns of a log hold different kinds of value, and some of them hold the same in both rows.
    kinds = {(field[:1].isdigit(), _is_whole(field), len(field) > 8 and field.isdigit()) for field in first + second}
    repeats = sum(one == other for one, other in zip(first, second, strict=True))
    return len(kinds) == 1 and repeats < len(columns) / 4 and (len(columns) > 10 or bool({*first} & {*second}))


def _is_whole(field: str) -> bool:
    try:
        return float(field).is_integer()
    except ValueError:
        return False
