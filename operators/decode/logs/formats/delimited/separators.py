"""Chooses what stands between the fields: the first separator that splits the lines evenly and cuts no id in two."""

import re
from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from operators.decode.fields.columns import shown
from operators.decode.logs.formats.delimited.headers import named_header
from operators.decode.logs.formats.delimited.lines import Line, Numbered, is_value, shape, split_lines, usual_width
from operators.decode.logs.formats.delimited.quoting import SPACES

SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", "::": "'::'", SPACES: "spaces"}

_SIGN = r" (?:<?[-=]{1,2}>|--?|[–—→↔]) "  # as in `New York - Boston`
_TUPLE = r"\((?:[^()]|\([^()]*\))*\)"
# Signs that spaces still separate columns after a split at something else, here shown as a tab.
_JOINED = {
    # A time has no field to itself, the ids have none, or a quoted id is cut.
    None: (r".*\S \d{10}(?:\.\d+)?", r"\S+ \S+\t\d{10}\S*", r'"[^"\t]*\t[^"]*" .*'),
    "\t": (r"(?=.*\d +[\d+-])[-+\d.e\t ]+",),  # numbers between both tabs and spaces
    "|": (r"(\w+)\t[^ ]+ \1\t.*",),  # ids such as gi|123
    "::": (r".*[ :].*",),  # IPv6 addresses
    ",": (r"\S+ \S+(?: \S+)* -?\d+\t\d+(?: \d+)?", r"\S+ \S+ \{.*\}"),  # a decimal comma; NetworkX's attributes
}


def between(separator: str) -> str:
    """The separator, for the user."""
    return f"fields between {SEPARATORS.get(separator) or shown(separator)}"


def choose_separator(lines: Sequence[Numbered]) -> str:
    present = [separator for separator in SEPARATORS if separator != SPACES and any(separator in t for _, t in lines)]
    candidates = [*present, *_sign_between_names(lines), SPACES]
    splits = {separator: rows for separator in candidates if (rows := split_lines(lines, separator))}
    for separator, rows in splits.items():
        header = named_header(rows)
        if header is not None and (header == len(rows) - 1 or _regularity(rows[header + 1 :])):
            return separator
    shares = {separator: _regularity(rows) for separator, rows in splits.items()}
    even = [separator for separator, share in shares.items() if share >= 0.8 * max(shares.values()) > 0]
    for place, separator in enumerate(even):
        cuts_ids = separator != "\t" and any(_has_ids_with(separator, splits[later]) for later in even[place + 1 :])
        if not cuts_ids and not _leaves_columns_joined(splits[separator], separator):
            return separator
    return max(shares, key=shares.__getitem__, default=SPACES)


def has_tuple_ids(lines: Sequence[Numbered]) -> bool:
    """Whether the lines start with two tuples, as NetworkX writes the edges of a grid: `(0, 1) (1, 1) {}`."""
    pattern = re.compile(rf"{_TUPLE}(?:[ \t]+|[,;]){_TUPLE}(?:[ \t,;]+(?:\{{.*\}}|[^\s(]+))?\s*")
    return sum("," in text and bool(pattern.fullmatch(text[:500])) for _, text in lines) > len(lines) / 2


def tabs_after_tuples(lines: pa.Array) -> pa.Array:
    """Such lines with a tab after each tuple, and without their attributes."""
    lines = pc.replace_substring_regex(lines, r"\)[ \t,;]+\{.*\}\s*$", ")")
    return pc.replace_substring_regex(lines, r"\)(?:[ \t]+|[,;])([^\s)])", ")\t\\1")


def _regularity(rows: Sequence[Line]) -> float:
    """The share of the rows that have the most common number of fields, if that is at least two."""
    split = [row for row in rows if len(row.fields) > 1]
    width = usual_width(split) if split else 0
    return sum(len(row.fields) == width for row in split) / len(rows)


def _sign_between_names(lines: Sequence[Numbered]) -> list[str]:
    """The dash or arrow between two names on each line, if the names have spaces of their own."""
    sign = re.search(_SIGN, lines[-1][1]) if lines else None
    halves = [text.strip().split(sign[0]) for _, text in lines] if sign else []
    pairs = [pair for pair in halves if len(pair) == 2 and not any(map(is_value, pair))]
    if not sign or len(pairs) < 0.9 * len(lines):
        return []
    # Where every line has as many words after the sign, those past the first are further columns.
    has_spaces = any(" " in left for left, _ in pairs) or len({len(right.split()) for _, right in pairs}) > 1
    return [sign[0]] if has_spaces else []


def _has_ids_with(separator: str, rows: Sequence[Line]) -> bool:
    """Whether another split gives two columns that share ids, and these have the separator inside: `0,1 1,1`."""
    width = usual_width(rows)
    columns = [
        {
            shape(field)
            for row in rows
            if len(row.fields) == width and separator in (field := row.fields[column]).strip(separator)
        }
        for column in range(min(width, 3))
    ]
    pairs = [columns[:2], columns[1:]] if width == 3 else [columns[:2]] if width > 1 else []
    return any(len(one & other) > min(len(one), len(other)) / 10 for one, other in pairs)


def _leaves_columns_joined(rows: Sequence[Line], separator: str) -> bool:
    if separator == SPACES:
        return False
    joined = re.compile("|".join((*_JOINED[None], *_JOINED.get(separator, ()))))
    return sum(bool(joined.fullmatch("\t".join(row.fields)[:300])) for row in rows) > len(rows) / 2
