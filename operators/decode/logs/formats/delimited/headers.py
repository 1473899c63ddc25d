"""Finds where the rows of a delimited file start, below its titles and its header."""

import re
from collections.abc import Callable, Sequence

from operators.decode.logs.columns import names
from operators.decode.logs.formats.delimited.lines import Line, is_value, usual_width

_MAX_TITLES = 40


def names_the_ends(fields: Sequence[str]) -> bool:
    return not any(map(is_value, fields[:4])) and names.named_ends(fields, range(len(fields))) is not None


def named_header(lines: Sequence[Line]) -> int | None:
    """The index of a header that names both ends of an edge, if only titles stand above it."""
    for index, line in enumerate(lines[:_MAX_TITLES]):
        if not names_the_ends(line.fields):
            continue
        body = _Body([other for other in lines[index + 1 :] if other.fields != line.fields])
        usual = sum(map(names.is_usual, line.fields))
        sure = usual > 2 or sum(map(names.is_an_end, line.fields)) == 2 or bool(body.typed)
        prose = len(line.fields) > body.width + 1 and usual < len(line.fields) / 2
        set_apart = index and lines[index - 1].before_gap and not line.before_gap
        rows_above = [above for above in lines[:index] if body.could_hold(above)]
        # Rows of words cannot be told from details such as "Exported,today", except by their place.
        details = 0 if body.typed else _MAX_TITLES if sure and set_apart else 2 if sure or set_apart else 0
        if prose or (index + 1 < len(lines) and names_the_ends(lines[index + 1].fields) and usual < line.filled):
            continue  # a title such as "Calls from staff to clients"
        if len(rows_above) <= details and (sure or not body.has_ids_like(line)):
            return index
    return None


def find_top(lines: Sequence[Line], expected: Sequence[str], count_lines: Callable[[], int]) -> tuple[int, bool]:
    """How many of the lines are titles, and whether a header follows them."""
    for index, line in enumerate(lines if expected else ()):
        if set(map(names.plain, expected)) <= set(map(names.plain, line.fields)):
            return index, True
    if (header := named_header(lines)) is not None:
        return header, True
    for index, line in enumerate(lines[:_MAX_TITLES]):
        body = _Body(lines[index + 1 :])
        if _is_header(line, body):
            below = _Body(lines[index + 2 :])
            return index + bool(body.rows and below.typed and _is_header(lines[index + 1], below)), True
        if not (_is_title(line, body) or (index == 0 and _is_count(line, body, count_lines))):
            return index, False
    return 0, False


class _Body:
    """The lines below a candidate, as far as they have one width."""

    def __init__(self, lines: Sequence[Line]) -> None:
        self.width = usual_width(lines) if lines else 0
        self.rows = [line.fields for line in lines if len(line.fields) == self.width]
        self.typed = [
            column
            for column in range(min(self.width, 16))
            if sum(is_value(row[column]) for row in self.rows) >= 0.75 * len(self.rows)
        ]

    def could_hold(self, line: Line) -> bool:
        fields = line.fields
        return len(fields) == self.width and line.filled > 1 and all(is_value(fields[c]) for c in self.typed)

    def has_ids_like(self, line: Line) -> bool:
        """Whether the line's words come again below, perhaps with other numbers or as other single letters."""
        shapes = {_shape(field) for row in self.rows for field in row[:4] if not is_value(field)}
        return any(_shape(field) in shapes for field in line.fields[:4] if field and not is_value(field))


def _shape(field: str) -> str:
    return "a" if len(field) == 1 else re.sub(r"\d+", "0", field[:100])


def _is_header(line: Line, body: _Body) -> bool:
    fields = line.fields
    usual = sum(map(names.is_usual, fields))
    if not body.rows:
        return usual == line.filled > 1 and max(map(len, fields)) > 1
    if len(fields) not in (body.width, body.width - 1) or line.filled < max(2, body.width - 1 - body.rows[0].count("")):
        return False
    counted = [field for field in fields if field]
    if counted == [str(number) for number in range(len(counted))]:  # what pandas calls columns without names
        sizes = [min(len(row[column]) for row in body.rows) for column in body.typed if column > 1]
        return not fields[0] or 0 not in body.typed or max(sizes, default=0) > 8
    if any(map(is_value, fields)):
        return False
    if any(column > 1 for column in body.typed) and (usual or not fields[0] or not body.has_ids_like(line)):
        return True
    if body.has_ids_like(line):
        return False
    if names.task_and_resource(fields):
        return True
    placeholders = len(names.named(fields, names.PLACEHOLDER, range(len(fields)))) == line.filled
    if body.typed:
        return bool(usual) or placeholders or not fields[0] or len(body.rows) >= 5
    return usual == line.filled or (placeholders and all(field[-1].isdigit() for field in counted))


def _is_title(line: Line, body: _Body) -> bool:
    if not body.rows or is_value(line.fields[0]) or body.has_ids_like(line):
        return False
    if len(line.fields) != body.width or line.filled == 1:
        return line.before_gap or 0 in body.typed or (line.filled == 1 and " " in line.fields[0])
    # As many words as a row has fields, such as "Contact log 2024": none of them may look like its column.
    return len(body.typed) == body.width > 2 and not any(
        is_value(field) and any(abs(len(row[column]) - len(field)) < 2 for row in body.rows)
        for column, field in enumerate(line.fields)
    )


def _is_count(line: Line, body: _Body, count_lines: Callable[[], int]) -> bool:
    """Whether the line gives the numbers of vertices and edges, as graph libraries write above an edge list."""
    if len(line.fields) > 3 or not all(re.fullmatch("[0-9]{1,12}", field) for field in line.fields):
        return False
    vertices, edges = int(line.fields[0]), int(line.fields[-1])
    if len(line.fields) == body.width:
        ids = [int(field) for row in body.rows for field in row[:2] if re.fullmatch("[0-9]{1,12}", field)]
        if (
            len(body.rows) < 10
            or not ids
            or max(ids) > vertices
            or (body.width == 3 and line.fields[1] != line.fields[0])
        ):
            return False
    return edges >= len(body.rows) > 2 and edges == count_lines() - 1
