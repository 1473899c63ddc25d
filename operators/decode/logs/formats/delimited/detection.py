"""Works out from its first lines how a delimited file is written."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

from operators.decode.fields.columns import UnreadableError
from operators.decode.logs.columns import names
from operators.decode.logs.formats.delimited.declarations import dimacs, matrix_market, with_declarations
from operators.decode.logs.formats.delimited.dialect import COMMENT, MARKED, Detected, Dialect
from operators.decode.logs.formats.delimited.headers import find_top, named_header, names_the_ends
from operators.decode.logs.formats.delimited.lines import Line, Numbered, is_value, split_lines, usual_width
from operators.decode.logs.formats.delimited.quoting import SPACES, split_row
from operators.decode.logs.table import UnreadableLineError
from schemas.limits import COLUMNS

SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", "::": "'::'", SPACES: "spaces"}

_FENCE = r"^```\s*$"  # it closes a table that was pasted from Markdown
_RULE = r"[-+=|:\s]*(?:---|===)[-+=|:\s]*$"
# Signs that spaces still separate columns after a split at something else, here shown as a tab.
_JOINED = {
    None: (r".*\S \d{10}(?:\.\d+)?", r"\S+ \S+\t\d{10}\S*"),  # a time has no field to itself, or the ids have none
    "\t": (r"(?=.*\d +[\d+-])[-+\d.e\t ]+",),  # numbers between both tabs and spaces
    "|": (r"(\w+)\t[^ ]+ \1\t.*",),  # ids such as gi|123
    "::": (r".*[ :].*",),  # IPv6 addresses
    ",": (r"\S+ \S+(?: \S+)* -?\d+\t\d+(?: \d+)?", r"\S+ \S+ \{.*\}"),  # a decimal comma; NetworkX's attributes
}
_OTHER_FORMATS = {
    r"<(?:\?xml|!doctype|html|graphml|gexf)": "XML or HTML (a failed download can leave a web page in a log's place)",
    r"version https://git-lfs": "a Git LFS pointer, not the file itself",
    r"\*(?:vertices|network)\b": "a Pajek network",
    r"graph\s*\[|creator\s+\"": "GML",
    r"(?:strict\s+)?(?:di)?graph\b.*\{": "Graphviz DOT",
    r"\d+:\s+\d+(?:[\s,]|$)": "an adjacency list",
    r"nodedef>": "GDF",
    r"dl\s+n\s*=": "UCINET DL",
    r"[\[(][^\])]*,.*[\])],?$": "a list of tuples",
}


def detect(lines: Sequence[Numbered], expected: Sequence[str], count_lines: Callable[[], int]) -> Detected:
    """Detects the dialect from the first `lines` that are not blank. The header must have any `expected` names.

    `count_lines` counts the file's lines, blanks and comments aside.
    """
    if found := matrix_market(lines) or dimacs(lines):
        return found
    content = [(number, text) for number, text in lines if not re.match(COMMENT, text)]
    if not content:
        return Detected(Dialect(), "no rows")
    for signature, kind in _OTHER_FORMATS.items():
        if re.match(signature, content[0][1].strip()[:200], re.IGNORECASE):
            raise UnreadableError(f"it is {kind}; a log has one edge to a line, as in CSV")
    if stated := re.fullmatch(r'"?sep=(.)"?[,;\s]*', content[0][1], re.IGNORECASE):
        content = content[1:]
    content = [line for index, line in enumerate(content) if index > 3 or not re.match(_RULE, line[1][:200])]
    unmarked = [line for line in content if not re.match(MARKED, line[1])]
    separator = stated[1] if stated and stated[1] in SEPARATORS else _separator(unmarked or content)
    rows = _without_comments(split_lines(content, separator), separator)
    if not rows:
        return Detected(Dialect(), "no rows")
    if len((widest := max(rows, key=lambda row: len(row.fields))).fields) > COLUMNS:
        raise UnreadableLineError(widest.number, f"the line has more than the limit of {COLUMNS:,} fields")
    comments = [text for number, text in lines if number < rows[0].number]
    detected = _with_top(rows, find_top(rows, expected, count_lines), separator, comments)
    doubtful = [
        row.number
        for row in split_lines(content, separator)
        if row.number < rows[0].number and _is_doubtful(row, detected)
    ]
    detected = replace(detected, warnings=tuple(map(comment_warning, doubtful[:1])))
    return with_declarations(detected, comments, rows)


def vertex_table(lines: Sequence[Numbered]) -> Detected:
    """The dialect of a table of vertices. Its header settles all, as a list has spaces and an id may start with #."""
    for number, text in lines:
        for separator in () if re.match(COMMENT, text) else (",", *SEPARATORS):
            header = split_row(text, separator)
            if "vertex" in (plain := [field.casefold() for field in header]) and len(header) <= COLUMNS:
                spare = len(header) - 1 - plain.index("vertex")
                dialect = Dialect(separator, len(header), spare, first_line=number + 1, comment=_FENCE)
                return Detected(dialect, f"fields between {SEPARATORS[separator]}", header)
    return Detected(Dialect(), "no header")


def comment_warning(line: int) -> str:
    return f"line {line} was skipped as a comment, though it has the fields of a row; quote an id that starts so"


def _is_doubtful(row: Line, detected: Detected) -> bool:
    return len(row.fields) == detected.dialect.width and not detected.names and detected.dialect.comment == COMMENT


def _separator(lines: Sequence[Numbered]) -> str:
    present = [separator for separator in SEPARATORS if separator == SPACES or any(separator in t for _, t in lines)]
    splits = {separator: rows for separator in present if (rows := split_lines(lines, separator))}
    shares = {separator: _regularity(rows) for separator, rows in splits.items()}
    for separator, rows in splits.items():
        header = named_header(rows)
        if header is not None and (header == len(rows) - 1 or _regularity(rows[header + 1 :])):
            return separator
    best = max(shares.values(), default=0)
    for separator, rows in splits.items():
        if shares[separator] >= 0.8 * best > 0 and not _leaves_columns_joined(rows, separator):
            return separator
    return max(shares, key=shares.__getitem__, default=SPACES)


def _regularity(rows: Sequence[Line]) -> float:
    """The share of the rows that have the most common number of fields, if that is at least two."""
    split = [row for row in rows if len(row.fields) > 1]
    width = usual_width(split) if split else 0
    return sum(len(row.fields) == width for row in split) / len(rows)


def _leaves_columns_joined(rows: Sequence[Line], separator: str) -> bool:
    if separator == SPACES:
        return False
    joined = re.compile("|".join((*_JOINED[None], *_JOINED.get(separator, ()))))
    return sum(bool(joined.fullmatch("\t".join(row.fields)[:300])) for row in rows) > len(rows) / 2


def _is_marked(row: Line) -> bool:
    return not row.quoted and re.match(MARKED, row.fields[0]) is not None


def _without_comments(rows: list[Line], separator: str) -> list[Line]:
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
        if names_the_ends(line.fields) or not line.fields[0].strip("#"):
            return True
        if all(is_value(row.fields[0]) for row in body) or named_header(body) is not None:
            return False
        return tagged or separator != SPACES or (len(line.fields) > 2 and is_value(line.fields[-1]))

    return rows[next((index for index in range(marked) if is_row(rows[index])), marked) :]


def _with_top(rows: list[Line], top: tuple[int, bool], separator: str, comments: Sequence[str]) -> Detected:
    titles, has_header = top
    below = rows[titles + 1 :]
    if has_header and separator == SPACES and below and len(rows[titles].fields) > max(len(r.fields) for r in below):
        titles, has_header = titles + 1, False  # names with spaces in them cannot be told apart
    header = rows[titles] if has_header else None
    body = rows[titles + has_header :]
    first_line = body[0].number if body else rows[-1].number + 1
    width = usual_width([row for row in body if len(row.fields) > 1] or body or rows[-1:])
    dialect = Dialect(separator, width, first_line=first_line)
    if body and is_value(body[0].fields[0]) and all(is_value(row.fields[0]) or _is_marked(row) for row in body):
        # Where rows start with a number, a marker cannot be part of an id. It can comment a row out.
        dialect = replace(dialect, comment=COMMENT + "|" + MARKED + ("" if separator == SPACES else r"[\d\t]"))
    description = f"fields between {SEPARATORS[separator]}"
    description += f", {titles} title line{'s' * (titles > 1)}" if titles else ""
    if header is None:
        for comment in reversed(comments[-3:]):  # SNAP and NumPy put the header in a comment
            text = re.sub(r"(?i)^[\s#%/]+(?:(?:columns|fields|format): *)?", "", comment)
            for fields in (split_row(text, separator), text.split()):
                if len(fields) == width and names_the_ends(fields):
                    return Detected(dialect, description + ", names in a comment", fields)
        return Detected(replace(dialect, spare=_empty_at_end(body, width)), description + ", no header")
    columns = _column_names(header, body, width)
    open_ended = width > len(columns) and bool(re.search("feature|list", names.plain(columns[-1])))
    spare = next(index for index, name in enumerate(reversed(columns)) if name)
    dialect = replace(dialect, width=len(columns), spare=spare, open_ended=open_ended, header=tuple(header.fields))
    return Detected(dialect, description + f", header in line {header.number}", columns, row_width=width)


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
