"""Detects the formats whose first lines declare them: KONECT, Matrix Market, DIMACS, PACE, Zeek and others."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile

from operators.decode.fields.columns import UnreadableError
from operators.decode.logs.columns.names import neo4j_spaces
from operators.decode.logs.formats.delimited.dialect import COMMENT, MARKED, Detected, Dialect
from operators.decode.logs.formats.delimited.lines import Line, Numbered, split_lines, usual_width
from operators.decode.logs.formats.delimited.quoting import SPACES, split_row
from operators.decode.logs.formats.delimited.separators import between
from operators.decode.logs.table import Declared, UnreadableLineError
from schemas.limits import COLUMNS

_PACE_PROBLEMS = ("tw", "td", "tdp", "tww", "cep", "ds", "ocr")


def declared_format(lines: Sequence[Numbered]) -> Detected | None:
    """The dialect of a file whose first lines leave nothing to guess."""
    return _matrix_market(lines) or _pace(lines) or _dimacs(lines) or _fields_directive(lines) or _neo4j_nodes(lines)


def with_declarations(detected: Detected, comments: Sequence[str], rows: Sequence[Line]) -> Detected:
    dialect, first = detected.dialect, comments[0] if comments else ""
    if dialect.header or dialect.width < 2:
        return detected
    if konect := re.fullmatch(r"%+\s*(sym|asym|bip)(?:artite)?(?:\s+([\w-]+).*)?\s*", first.lower()):
        dynamic = konect[2] == "dynamic"
        roles = ("src", "dst", "op" if dynamic else "_", "time")[: dialect.width]
        if dialect.width == 3 and not dynamic and all(re.fullmatch(r"\d{9,13}\.?\d*", r.fields[-1]) for r in rows):
            roles = ("src", "dst", "time")
        elif dialect.width < 4 and not dynamic:  # the weight is optional on each line
            dialect = replace(dialect, spare=dialect.width - 2)
        return Detected(dialect, f"KONECT ({first.strip('% ')[:40]})", declared=Declared(roles, konect[1] == "bip"))
    # DynGraphLab's update sequences open with their numbers of vertices and updates.
    starts_with_ops = rows[0].fields[0] == "1" and {row.fields[0] for row in rows} <= {"0", "1"}
    if dialect.width == 3 and starts_with_ops and not detected.names and re.fullmatch(r"#\s*\d+\s+\d+\s*", first):
        return Detected(dialect, "an update sequence", declared=Declared(("op", "src", "dst")))
    return detected


def _matrix_market(lines: Sequence[Numbered]) -> Detected | None:
    if not lines or not re.match(r"(?i)\s*%+\s*MatrixMarket", lines[0][1]):
        return None
    if "coordinate" not in lines[0][1].lower():
        raise UnreadableError("it is a dense Matrix Market array; only the coordinate form lists edges")
    rows = split_lines([line for line in lines if not line[1].lstrip().startswith("%")], SPACES)
    if not rows:
        raise UnreadableError("the Matrix Market file ends before its size line")
    declared = Declared(("src", "dst"))
    if len(rows[0].fields) == 3:  # or else the size line is missing, as in some of Network Repository's files
        if not all(map(_is_count, rows[0].fields)):
            raise UnreadableLineError(rows[0].number, "expected the numbers of rows, columns and entries")
        height, breadth, entries = map(int, rows[0].fields)
        highest = max((int(field) for row in rows[1:] for field in row.fields[:2] if _is_count(field)), default=0)
        if highest > max(height, breadth) and usual_width(rows[1:]) == 3:
            raise UnreadableLineError(
                rows[0].number, f"expected a size line, but an entry below has the index {highest}"
            )
        declared = Declared(("src", "dst"), bipartite=height != breadth, rows=entries, exact_rows=True)
    declared = replace(declared, symmetric=re.search("(?i)symmetric|hermitian", lines[0][1]) is not None)
    body = rows[declared.exact_rows :]
    width = max(2, usual_width(body)) if body else 2
    dialect = Dialect(SPACES, width, first_line=rows[0].number + declared.exact_rows, comment=MARKED)
    return Detected(dialect, "Matrix Market", declared=declared)


def _is_count(field: str) -> bool:
    return re.fullmatch("[0-9]{1,18}", field) is not None


def _dimacs(lines: Sequence[Numbered]) -> Detected | None:
    content = [line for line in lines if not re.match(r"\s*(?:c|#|%)", line[1])]
    problem = content and re.fullmatch(r"\s*p\s+(?:edges?|col|sp|max|min|asn)\s+\d+\s+(\d{1,18})\s*", content[0][1])
    if not problem:
        return None
    rows = split_lines([line for line in content if re.match(r"\s*[ea]\s", line[1])], SPACES)
    width = max(3, usual_width(rows)) if rows else 3
    dialect = Dialect(
        SPACES, width, first_line=content[0][0] + 1, comment=r"^\s*(?:[c#%]|[nvxd]\s)", comment_starts=b"c#%nvxd"
    )
    return Detected(dialect, "DIMACS", declared=Declared(("tag", "src", "dst"), rows=int(problem[1])))


def _pace(lines: Sequence[Numbered]) -> Detected | None:
    """The `.gr` of the PACE challenges: a problem line such as `p tw N M`, and then pairs of numbers from 1 to N."""
    content = [line for line in lines if not re.match(r"\s*(?:c|#|%)", line[1])]
    problem = content and re.fullmatch(r"\s*p\s+(?!w?cnf|hs)([a-z]+)((?:\s+[0-9]{1,18}){2,4})\s*", content[0][1])
    if not problem:
        return None
    counts, comment = list(map(int, problem[2].split())), r"^\s*[c#%]"
    if problem[1] == "ocr" and len(counts) > 2:  # it counts two sides, and with a fourth number lists their order
        comment += r"|^\s*\d+\s*$" if len(counts) == 4 else ""
        counts = [counts[0] + counts[1], counts[2]]
    rows = [text.split() for _, text in content[1:] if not re.match(comment, text)]
    pairs = sum(len(row) == 2 and all(map(_is_count, row)) for row in rows)
    if len(counts) > 2 or (pairs <= len(rows) / 2 if rows else problem[1] not in _PACE_PROBLEMS):
        return None
    dialect = Dialect(SPACES, 2, first_line=content[0][0] + 1, comment=comment, comment_starts=b"c#%")
    return Detected(dialect, "PACE", declared=Declared(("src", "dst"), rows=counts[1], vertices=counts[0]))


def _fields_directive(lines: Sequence[Numbered]) -> Detected | None:
    """The logs of Zeek and of web servers, where `#fields` names the columns among other lines that start with #."""
    directives = list(takewhile(lambda line: line[1].startswith("#"), lines))
    for number, text in reversed(directives):
        if directive := re.fullmatch(r"(?i)#fields:?([\t ,;|])(.+)", text):
            separator, names = directive[1], split_row(directive[2], directive[1])
            rows = split_lines([line for line in lines if not line[1].startswith("#")], separator)
            if 1 < len(names) <= COLUMNS and (not rows or usual_width(rows) == len(names)):
                dialect = Dialect(separator, len(names), first_line=directives[-1][0] + 1, comment="^#")
                return Detected(dialect, f"{between(separator)}, names in line {number}", names)
    return None


def _neo4j_nodes(lines: Sequence[Numbered]) -> Detected | None:
    """A file of nodes for Neo4j's import, whose header has a field such as `userId:ID(User)`."""
    number, text = next((line for line in lines if not re.match(COMMENT, line[1])), (0, ""))
    names, separator = max(((split_row(text, each), each) for each in ",\t;|"), key=lambda split: len(split[0]))
    if list(neo4j_spaces(names)) != ["ID"] or len(names) > COLUMNS:
        return None
    dialect = Dialect(separator, len(names), first_line=number + 1, header=tuple(names))
    return Detected(dialect, f"{between(separator)}, header in line {number}", names)
