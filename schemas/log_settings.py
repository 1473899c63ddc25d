"""The flags that say how a log is read, where detection is not enough."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from schemas.settings import setting
from schemas.time_formats import checked_time_format

ColumnRoles = Sequence[
    tuple[str, str | None]
]  # each role in --columns, with its column's name unless it goes by position

CONSTRAINT_ROLES = ("color", "allowed")  # only an insert_vertex has them
ROLES = ("src", "dst", "op", "time", *CONSTRAINT_ROLES)
FORMATS = ("edges", "adjacency", "metis", "pajek", "graphml", "gexf", "gml", "node-link", "tgf", "lgl", "xlsx")

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "pipe": "|", "bar": "|"}


def parse_columns(text: str) -> ColumnRoles:
    parts = [part.partition("=") for part in text.split(",")]
    entries = [(role.strip().lower(), name.strip() if equals else None) for role, equals, name in parts]
    roles, by_name = [role for role, _ in entries], {name is not None for _, name in entries}
    if unknown := [role for role in roles if role not in (ROLES if by_name == {True} else (*ROLES, "_"))]:
        raise ValueError(f"unknown role {unknown[0]!r}; the roles are {', '.join(ROLES)}, and _ for none")
    if len(by_name) > 1:
        raise ValueError("give the roles either all by position, as src,dst,_,time, or all by name, as src=a,dst=b")
    if roles.count("src") != 1 or roles.count("dst") != 1 or roles.count("op") > 1:
        raise ValueError(f"expected src and dst once each, and op at most once, got {text!r}")
    if any(roles.count(role) > 1 for role in CONSTRAINT_ROLES):
        raise ValueError(f"expected color and allowed at most once each, got {text!r}")
    return entries


def _checked_columns(text: str) -> str:
    parse_columns(text)
    return text


def _checked_charset(name: str) -> str:
    try:
        "".encode(name)
    except LookupError as error:
        raise ValueError(f"expected an encoding such as utf-8, cp1252 or shift_jis, got {name!r}") from error
    return name


def separator_text(separator: str) -> str:
    """The characters that a value of `--separator` stands for. One space stands for any run of blanks."""
    if escaped := re.fullmatch(r"\\(?:x|u00)([0-9a-fA-F]{2})", separator):
        return chr(int(escaped[1], 16))
    return _SEPARATOR_NAMES.get(separator.lower(), separator)


def _checked_separator(separator: str) -> str:
    """One spelling for each separator, so that a resumed run can tell that it was given the same."""
    text = separator_text(separator)
    if not 0 < len(text) <= 8 or text.isalnum() or re.search('["\r\n\0\ud800-\udfff]', text):
        raise ValueError(
            f"expected tab, space, or up to 8 characters such as ';' or ' - ', without a quote or a line end, "
            f"got {separator!r}"
        )
    return "tab" if text == "\t" else "space" if not text.strip(" ") else text


@dataclass(frozen=True)
class LogSettings:
    columns: str | None = setting(
        None,
        "each column's role by position, as src,dst,_,time, or by header or field, as src=NAME,dst=NAME,op=NAME,"
        "time=NAME (default: detected in a log)",
        parse=_checked_columns,
        metavar="ROLES",
    )
    time_unit: str | None = setting(
        None, "the unit of numeric times (default: by their size)", choices=("s", "ms", "us", "ns")
    )
    time_format: str | None = setting(
        None,
        "how dates are written, such as %d/%m/%Y, or excel for a spreadsheet's day numbers (default: detected)",
        parse=checked_time_format,
        metavar="F",
    )
    bipartite: bool = setting(False, "keep the two id columns apart, as L:7 and R:7")
    on_error: str | None = setting(
        None,
        "skip keeps each bad row or record as a dead letter (default: fail for files, skip for Kafka)",
        choices=("fail", "skip"),
    )
    charset: str | None = setting(
        None, "the encoding of a text log, such as cp1251 (default: detected)", parse=_checked_charset, metavar="NAME"
    )
    format: str | None = setting(
        None,
        f"the kind of file: {', '.join(FORMATS)}; edges is any edge list or table (default: detected)",
        choices=FORMATS,
        metavar="NAME",
    )
    header: str | None = setting(
        None, "whether the first row names the columns (default: detected)", choices=("yes", "no")
    )
    separator: str | None = setting(
        None,
        "what stands between two fields: characters such as ';' or ' - ', tab, or space for any run of blanks "
        "(default: detected)",
        parse=_checked_separator,
        metavar="S",
    )
    # Not a flag of its own: a command that has --max-colors fills it in, and a row's color must then be below it.
    max_colors: int | None = None
    # Nor is this: it is filled in from --model, which decides what ids and vertex events name.
    model: str = "vertex"

    @property
    def has_sides(self) -> bool:
        """Whether the two id columns are separate sets of ids, which events tell apart by `L:` and `R:`."""
        return self.bipartite or self.model == "shared"
