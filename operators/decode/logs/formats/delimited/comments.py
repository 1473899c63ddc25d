"""Tells comments from rows where a marker is glued to a word, and finds a header in a comment."""

import re
from collections.abc import Sequence

from operators.decode.fields.ids import SPREADSHEET_ERROR
from operators.decode.logs.formats.delimited.dialect import COMMENT, MARKED, Detected
from operators.decode.logs.formats.delimited.headers import named_header, names_the_ends
from operators.decode.logs.formats.delimited.lines import Line, is_value, usual_width
from operators.decode.logs.formats.delimited.quoting import SPACES, split_row


def comment_warning(line: int) -> str:
    return f"line {line} was skipped as a comment, though it has the fields of a row; quote an id that starts so"


def without_first_comments(rows: list[Line], separator: str) -> list[Line]:
    """Drops the first lines that start with a glued marker, unless ids such as `#python` do that."""
    marked = next((index for index, row in enumerate(rows) if not _is_marked(row)), len(rows))
    body = rows[marked:]
    if not marked or not body:
        return rows if not marked or len(rows) > 1 or len(rows[0].fields) in (2, 3) else []
    tagged = any(re.match(MARKED + r"\S", field) for row in rows for field in row.fields[1:3])
    tagged |= any(re.match(MARKED, row.fields[0]) and len(row.fields) == usual_width(body) for row in body)

    def is_row(line: Line) -> bool:
        if len(line.fields) != usual_width(body):
            return False
        if names_the_ends(line.fields) or not line.fields[0].strip("#") or re.match(SPREADSHEET_ERROR, line.fields[0]):
            return True
        if all(is_value(row.fields[0]) for row in body) or named_header(body) is not None:
            return False
        return tagged or separator != SPACES or (len(line.fields) > 2 and is_value(line.fields[-1]))

    return rows[next((index for index in range(marked) if is_row(rows[index])), marked) :]


def could_be_a_row(comment: Line, detected: Detected) -> bool:
    """Whether a line that was dropped above the rows deserves a warning."""
    dialect = detected.dialect
    if len(comment.fields) != dialect.width or detected.names:
        return False
    # Above rows of numbers, `#nodes 12` is a remark, but `#x 12 1700000000` may be a row.
    is_remark = dialect.separator == SPACES and dialect.width == 2
    return dialect.comment == COMMENT or (not is_remark and all(map(is_value, comment.fields[1:])))


def comment_pattern(body: Sequence[Line], separator: str) -> str:
    """Where rows start with a number, a marker cannot be part of an id. It can comment a row out."""
    starts = [row.fields[0] for row in body if not re.match(SPREADSHEET_ERROR, row.fields[0])]
    if starts and is_value(starts[0]) and all(is_value(row.fields[0]) or _is_marked(row) for row in body):
        return COMMENT + "|" + MARKED + ("" if separator == SPACES else r"[\d\t]")
    return COMMENT


def names_in_comments(comments: Sequence[str], separator: str, width: int) -> list[str] | None:
    """The header that SNAP and NumPy put in one of the last comments above the rows."""
    for comment in reversed(comments[-3:]):
        text = re.sub(r"(?i)^[\s#%/]+(?:(?:columns|fields|format): *)?", "", comment)
        for fields in (split_row(text, separator), text.split()):
            if len(fields) == width and names_the_ends(fields):
                return fields
    return None


def _is_marked(row: Line) -> bool:
    return not row.quoted and re.match(MARKED, row.fields[0]) is not None
