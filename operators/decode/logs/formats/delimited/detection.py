"""Works out from its first lines how a delimited file is written: its separator, then its comments, then its top."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import pyarrow as pa

from operators.decode.logs.columns import names
from operators.decode.logs.formats.delimited.comments import (
    comment_pattern,
    comment_warning,
    could_be_a_row,
    names_in_comments,
    without_first_comments,
)
from operators.decode.logs.formats.delimited.declarations import declared_format, with_declarations
from operators.decode.logs.formats.delimited.dialect import COMMENT, MARKED, Detected, Dialect
from operators.decode.logs.formats.delimited.headers import Top, find_top, is_list_of_names, names_a_tail
from operators.decode.logs.formats.delimited.lines import Line, Numbered, is_value, split_lines, usual_width
from operators.decode.logs.formats.delimited.other_formats import refuse_other_formats
from operators.decode.logs.formats.delimited.quoting import SPACES, split_row
from operators.decode.logs.formats.delimited.ragged import ragged_advice
from operators.decode.logs.formats.delimited.separators import (
    SEPARATORS,
    between,
    choose_separator,
    has_tuple_ids,
    tabs_after_tuples,
)
from operators.decode.logs.table import UnreadableLineError
from schemas.limits import COLUMNS
from schemas.log_settings import LogSettings, separator_text

_FENCE = r"^```\s*$"  # it closes a table that was pasted from Markdown
_RULE = r"[-+=|:\s]*(?:---|===)[-+=|:\s]*$"


def detect(
    lines: Sequence[Numbered], settings: LogSettings, expected: Sequence[str], count_lines: Callable[[], int]
) -> Detected:
    """Detects the dialect from the first `lines` that are not blank. The header must have any `expected` names.

    `count_lines` counts the file's lines, blanks and comments aside.
    """
    separator = separator_text(settings.separator) if settings.separator else None
    declared = declared_format(lines)
    if (
        declared
        and separator in (None, declared.dialect.separator)
        and not (declared.names and settings.header == "no")
    ):
        return declared
    content = [(number, text) for number, text in lines if not re.match(COMMENT, text)]
    if not content:
        return Detected(Dialect(), "no rows")
    if tuples := not separator and has_tuple_ids(content):
        numbers, texts = zip(*content, strict=True)
        separator, content = "\t", list(zip(numbers, tabs_after_tuples(pa.array(texts)).to_pylist(), strict=True))
    if not separator and not settings.format:
        refuse_other_formats(content, bool(settings.columns))
    if stated := re.fullmatch(r'"?sep=(.)"?[,;\s]*', content[0][1], re.IGNORECASE):
        separator, content = separator or (stated[1] if stated[1] in SEPARATORS else None), content[1:]
    content = [line for index, line in enumerate(content) if index > 3 or not re.match(_RULE, line[1][:200])]
    separator = separator or choose_separator([line for line in content if not re.match(MARKED, line[1])] or content)
    split = split_lines(content, separator)
    if not (rows := without_first_comments(split, separator)):
        return Detected(Dialect(), "no rows")
    if len((widest := max(rows, key=lambda row: len(row.fields))).fields) > COLUMNS:
        limit = f"the line has more than the limit of {COLUMNS:,} fields"
        transposed = "; if each column is an edge, the table is transposed" if len(rows) in (2, 3) else ""
        raise UnreadableLineError(widest.number, limit + transposed)
    comments = [text for number, text in lines if number < rows[0].number]
    top = find_top(rows, settings.header, expected, count_lines)
    detected = _with_top(rows, top, Dialect(separator, tuples=tuples), comments, settings.header)
    doubtful = [row.number for row in split[: -len(rows)] if could_be_a_row(row, detected)]
    detected = replace(detected, warnings=(*map(comment_warning, doubtful[:1]), *detected.warnings))
    detected = with_declarations(detected, comments, rows)
    body = [row for row in rows if row.number >= detected.dialect.first_line]
    return replace(detected, ragged=ragged_advice(rows[0], body, detected.dialect))


def vertex_table(lines: Sequence[Numbered]) -> Detected:
    """The dialect of a table of vertices. Its header settles all, as a list has spaces and an id may start with #."""
    for number, text in lines:
        for separator in () if re.match(COMMENT, text) else (",", *SEPARATORS):
            header = split_row(text, separator)
            if "vertex" in (plain := [field.casefold() for field in header]) and len(header) <= COLUMNS:
                spare = len(header) - 1 - plain.index("vertex")
                dialect = Dialect(separator, len(header), spare, first_line=number + 1, comment=_FENCE)
                return Detected(dialect, between(separator), header)
    return Detected(Dialect(), "no header")


def _with_top(rows: list[Line], top: Top, dialect: Dialect, comments: Sequence[str], stated: str | None) -> Detected:
    """Completes the dialect, once it is known where the rows start. `stated` is the value of `--header`."""
    separator, (titles, has_header) = dialect.separator, top
    body = rows[titles + has_header :]
    width = usual_width([row for row in body if len(row.fields) > 1] or body or rows[-1:])
    in_comment = None if stated == "no" else names_in_comments(comments, separator, width)
    if in_comment and stated == "yes" and has_header and not is_list_of_names(rows[titles].fields):
        return _with_top(rows, Top(titles, False), dialect, comments, None)  # the comment is the header that was meant
    if has_header and body and (separator == SPACES or stated):
        # Names with spaces in them cannot be told apart, so such a header only marks where the rows start.
        too_many = len(rows[titles].fields) > max(len(row.fields) for row in body)
        if too_many or len(rows[titles].fields) == 1 < width:
            titles, has_header = titles + 1, False
    first_line = body[0].number if body else rows[-1].number + 1
    dialect = replace(dialect, width=width, first_line=first_line, comment=comment_pattern(body, separator))
    description = "ids in parentheses" if dialect.tuples else between(separator)
    description += f", {titles} title line{'s' * (titles > 1)}" if titles else ""
    if has_header:
        return _with_header(rows[titles], body, dialect, description, bool(stated))
    if in_comment:
        return Detected(dialect, description + ", names in a comment", in_comment)
    dialect = replace(dialect, spare=_empty_at_end(body, width))
    short_header = titles and not stated and separator != SPACES and _is_short_header(rows[titles - 1], width)
    warning = (
        "line {} was skipped as a title, as it has fewer fields than the rows; if it names the first of them, give "
    )
    warnings = (warning.format(rows[titles - 1].number) + "--header yes",) if short_header else ()
    return Detected(dialect, description + ", no header", warnings=warnings)


def _with_header(header: Line, body: Sequence[Line], dialect: Dialect, description: str, stated: bool) -> Detected:
    width = dialect.width
    columns = _column_names(header, body, width)
    open_ended = width > len(columns) and (stated or names_a_tail(columns, [row.fields for row in body]))
    spare = next(index for index, name in enumerate(reversed(columns)) if name)
    # Repeats of a header are skipped, but a line of numbers that only --header makes one may come again as a row.
    repeated = None if stated and all(map(is_value, header.fields)) else tuple(header.fields)
    dialect = replace(dialect, width=len(columns), spare=spare, open_ended=open_ended, header=repeated)
    return Detected(dialect, description + f", header in line {header.number}", columns, row_width=width)


def _is_short_header(title: Line, width: int) -> bool:
    fields = title.fields
    one_word_each = len(fields) > 2 and not any(" " in field for field in fields)
    named = sum(map(names.is_usual, fields)) > 1 or one_word_each
    return title.filled == len(fields) < width and is_list_of_names(fields) and named and not title.before_gap


def _empty_at_end(body: Sequence[Line], width: int) -> int:
    used = max(index for row in body for index, field in enumerate(row.fields) if field)
    return max(0, width - 1 - used)


def _column_names(header: Line, body: Sequence[Line], width: int) -> list[str]:
    """The header, with a blank for each column that writers leave without a name."""
    columns = list(header.fields)
    rows = [row.fields for row in body if len(row.fields) == width]
    if width == len(columns) + 1 and rows:
        for column in range(1, width):
            if all(re.match(r"\d\d?:\d\d", row[column]) and is_value(row[column - 1]) for row in rows):
                return [*columns[:column], "", *columns[column:]]  # a space has split the date from its time of day
        if not any(row[-1] for row in rows):
            return [*columns, ""]
        if header.quoted and all(row.quoted for row in body) and len({row[0] for row in rows}) == len(rows):
            return ["", *columns]  # R's row names
    return columns
