"""Finds where the rows of a table start, below its titles and its header.

A line is a header if it names columns, or if it differs from the rows below it in a way that none of them does. Where
neither shows, it is a row, and `plausibility` warns if that row stands out.
"""

import re
from collections.abc import Callable, Sequence
from itertools import takewhile
from typing import NamedTuple

from operators.decode.fields.ids import SPREADSHEET_ERROR
from operators.decode.logs.columns import names
from operators.decode.logs.formats.delimited.lines import Line, is_value, shape, usual_width

_MAX_TITLES = 40
_ENOUGH_ROWS = 4  # for what they all have in common to be more than chance
_COUNT = re.compile("[0-9]{1,12}")
# What the ids of a column may all have. Names of columns seldom have the marks, but may have any of the styles.
_MARKS: tuple[Callable[[str], object], ...] = (re.compile(r"\d").search, re.compile(r"\w[@./:]+\w").search)
_STYLES: tuple[Callable[[str], object], ...] = (
    str.islower,
    str.isupper,
    lambda field: field[0].isupper(),
    lambda field: " " in field,
    lambda field: not field.isascii(),
    lambda field: len(field) == 1,
)


class Top(NamedTuple):
    titles: int  # the lines above the header, or above the rows
    has_header: bool


def find_top(lines: Sequence[Line], stated: str | None, expected: Sequence[str], count_lines: Callable[[], int]) -> Top:
    """`stated` is the value of `--header`, and `expected` are the names that `--columns` gives."""
    if not lines:
        return Top(0, False)
    titles, has_header = _guess_top(lines, expected, count_lines)
    if stated is None or (stated == "yes" and has_header):
        return Top(titles, has_header)
    width = usual_width(lines)
    as_rows = [index for index in range(titles) if lines[index].filled == width]
    if stated == "no":
        return Top(min(as_rows, default=titles), False)
    is_last_title = titles and lines[titles - 1].filled > 1 and not lines[titles - 1].before_gap
    return Top(titles - bool(is_last_title), True)


def is_list_of_names(fields: Sequence[str]) -> bool:
    return not any(is_value(field) or re.match(SPREADSHEET_ERROR, field) for field in fields)


def names_the_ends(fields: Sequence[str]) -> bool:
    return not any(map(is_value, fields[:4])) and names.named_ends(fields, range(len(fields))) is not None


def names_a_tail(header: Sequence[str], rows: Sequence[Sequence[str]]) -> bool:
    """Whether the last name stands for all further fields, as in JODIE's logs, rather than that a name is missing."""
    last = names.plain(header[-1])
    if re.search("feature|list", last):
        return True
    if len(header) < 3 or (names.is_usual(last) and not re.fullmatch(names.MEASURE, last)):
        return False
    tails = [row[len(header) :] for row in rows]
    are_measures = all(is_value(field) and not re.match(r"\d{8}|\d+[-/:]", field) for t in tails for field in t[:8])
    if all(len(tail) > 1 for tail in tails):
        return are_measures
    # One field more may as well be a row's name, at the start.
    return are_measures and all(tail and "." in tail[0] for tail in tails) and len({r[0] for r in rows}) < len(rows)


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


def _guess_top(lines: Sequence[Line], expected: Sequence[str], count_lines: Callable[[], int]) -> Top:
    for index, line in enumerate(lines if expected else ()):
        if set(map(names.plain, expected)) <= set(map(names.plain, line.fields)):
            return Top(index, True)
    if (header := named_header(lines)) is not None:
        return Top(header, True)
    if counts := _lone_counts(lines, count_lines):
        return Top(counts, False)
    for index, line in enumerate(lines[:_MAX_TITLES]):
        body = _Body(lines[index + 1 :])
        if _is_header(line, body):
            below = _Body(lines[index + 2 :])
            return Top(index + bool(body.rows and below.typed and _is_header(lines[index + 1], below)), True)
        if not (_is_title(line, body) or (index == 0 and _is_count(line, body, count_lines))):
            return Top(index, False)
    return Top(0, False)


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
        shapes = {shape(field) for row in self.rows for field in row[:4] if not is_value(field)}
        words = [field for at, field in enumerate(line.fields[:4]) if (at, field) != (1, "-")]  # as in `From - To`
        return any(shape(field) in shapes for field in words if field and not is_value(field))

    def is_unlike(self, line: Line) -> bool:
        """Whether the line lacks a mark that all ids of some column have, or the style of each of the first two."""
        columns = [(field, [row[at] for row in self.rows if row[at]]) for at, field in enumerate(line.fields[:4])]
        columns = [(field, values) for field, values in columns if field and len(values) >= _ENOUGH_ROWS]

        def lacks(traits: Sequence[Callable[[str], object]], field: str, values: list[str]) -> bool:
            return any(not trait(field) and all(map(trait, values)) for trait in traits)

        def is_off_series(values: list[str]) -> bool:  # the line's own shapes are known to be none of the rows'
            return len(set(map(shape, values))) == 1 < len(set(values))

        # Among a few codes in capitals, as genes have, one without a digit is chance.
        telling = [(field, values) for field, values in columns if len(values) >= 10 or not field.isupper()]
        return any(lacks(_MARKS, *column) for column in telling) or (
            len(columns) > 1
            and all(lacks(_STYLES, field, values) or is_off_series(values) for field, values in columns[:2])
        )


def _is_header(line: Line, body: _Body) -> bool:
    fields = line.fields
    usual = sum(map(names.is_usual, fields))
    if not body.rows:
        return sum(map(names.is_familiar, fields)) == line.filled > 1 and max(map(len, fields)) > 1
    if 2 < len(fields) == line.filled < body.width and is_list_of_names(fields) and names_a_tail(fields, body.rows):
        return usual > 1 or not (body.has_ids_like(line) or any(" " in field for field in fields))
    if len(fields) not in (body.width, body.width - 1) or line.filled < max(2, body.width - 1 - body.rows[0].count("")):
        return False
    counted = [field for field in fields if field]
    if counted == [str(number) for number in range(len(counted))]:  # what pandas calls columns without names
        sizes = [min(len(row[column]) for row in body.rows) for column in body.typed if column > 1]
        return not fields[0] or 0 not in body.typed or max(sizes, default=0) > 8
    if not is_list_of_names(fields):
        return False
    if any(column > 1 for column in body.typed) and (usual or not fields[0] or not body.has_ids_like(line)):
        return True
    if body.has_ids_like(line):
        return False
    if names.task_and_resource(fields) or (all(map(names.is_familiar, counted)) and len(body.rows) >= _ENOUGH_ROWS):
        return True
    if len(fields) == body.width and body.is_unlike(line):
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


def _lone_counts(lines: Sequence[Line], count_lines: Callable[[], int]) -> int:
    """How many first lines hold just the number of vertices or that of edges, which the rows bear out."""
    counts = [int(line.fields[0]) for line in takewhile(_is_lone_number, lines[:3])]
    body = _Body(lines[len(counts) :])
    if len(counts) not in (1, 2) or body.width < 2 or len(body.rows) < max(3, 0.9 * (len(lines) - len(counts))):
        return 0
    ids = {field for row in body.rows for field in row[:2]}
    vertices = max((int(field) for field in ids if _COUNT.fullmatch(field)), default=0)
    if len(counts) == 1 and (counts[0] >= max(vertices, len(ids)) or counts[0] == len(ids)):
        return 1
    edges = count_lines() - len(counts)
    return len(counts) if edges in counts or edges / 2 in counts else 0


def _is_lone_number(line: Line) -> bool:
    return line.filled == 1 and _COUNT.fullmatch(line.fields[0]) is not None


def _is_count(line: Line, body: _Body, count_lines: Callable[[], int]) -> bool:
    """Whether the line gives the numbers of vertices and edges, as graph libraries write above an edge list."""
    if len(line.fields) > 3 or not all(map(_COUNT.fullmatch, line.fields)):
        return False
    vertices, edges = int(line.fields[0]), int(line.fields[-1])
    if len(line.fields) == body.width:
        ids = [int(field) for row in body.rows for field in row[:2] if _COUNT.fullmatch(field)]
        if (
            len(body.rows) < 10
            or max(ids, default=len({field for row in body.rows for field in row[:2]})) > vertices
            or (body.width == 3 and line.fields[1] != line.fields[0])
        ):
            return False
    return edges >= len(body.rows) > 2 and edges == count_lines() - 1
