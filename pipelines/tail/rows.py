"""Rows of a table as lines of text, in which users' ids stay text: for a terminal, a spreadsheet or a program."""

import json
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator

import numpy as np
import pyarrow as pa

from schemas.terminal import FORMULA, UNPRINTABLE, printable

_ROWS_AT_ONCE = 20_000
_WIDEST_COLUMN = 40
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]|\A\s|\s\Z')


def table_lines(tables: Iterable[pa.Table], schema: pa.Schema) -> Iterator[str]:
    """The rows in aligned columns, whose widths grow with the rows, as those may come without end."""
    widths = [len(name) for name in schema.names]
    headed = False

    def line(cells: Iterable[str]) -> str:
        padded = (
            cell.rjust(width) if pa.types.is_integer(kind) else cell + " " * (width - _width(cell))
            for cell, width, kind in zip(cells, widths, kinds, strict=True)
        )
        return "  ".join(padded) + "\n"

    kinds = schema.types
    for columns in _cells(tables, printable, "-", lambda time: time.replace(".000000Z", "Z")):
        widths = [
            max(width, min(max(map(_width, cells)), _WIDEST_COLUMN))
            for width, cells in zip(widths, columns, strict=True)
        ]
        yield ("" if headed else line(schema.names)) + "".join(map(line, zip(*columns, strict=True)))
        headed = True
    if not headed:
        yield line(schema.names)


def csv_lines(tables: Iterable[pa.Table], schema: pa.Schema, *, on_terminal: bool = False) -> Iterator[str]:
    def field(text: str) -> str:
        text = "'" + text if FORMULA.match(text) else text
        text = printable(text) if on_terminal else text
        return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text

    yield ",".join(schema.names) + "\n"
    for columns in _cells(tables, field, "", str):
        yield "\n".join(map(",".join, zip(*columns, strict=True))) + "\n"


def json_lines(tables: Iterable[pa.Table], schema: pa.Schema) -> Iterator[str]:
    """The rows as JSON Lines, with exact ids. Characters that a terminal would act on are JSON escapes."""
    encode = json.JSONEncoder(ensure_ascii=False).encode
    form = "{" + ", ".join(f'"{name}": %s' for name in schema.names) + "}\n"

    def string(text: str) -> str:
        return UNPRINTABLE.sub(lambda match: f"\\u{ord(match[0]):04x}", encode(text))

    for columns in _cells(tables, string, "null", encode):
        yield "".join(form % row for row in zip(*columns, strict=True))


def _cells(
    tables: Iterable[pa.Table], text: Callable[[str], str], null: str, time: Callable[[str], str]
) -> Iterator[list[list[str]]]:
    """The columns of some rows at a time, with each cell spelled out."""

    def spell(column: pa.ChunkedArray) -> list[str]:
        if pa.types.is_timestamp(column.type):
            times, which = np.unique(column.to_numpy(), return_inverse=True)
            spelled = [time(each) for each in np.datetime_as_string(times, timezone="UTC").tolist()]
            return [spelled[index] for index in which.tolist()]
        if pa.types.is_string(column.type):
            return list(map(text, column.to_pylist()))
        return [null if number is None else str(number) for number in column.to_pylist()]

    for table in tables:
        for start in range(0, table.num_rows, _ROWS_AT_ONCE):
            yield [spell(column) for column in table.slice(start, _ROWS_AT_ONCE).columns]


def _width(text: str) -> int:
    """The cells that the text takes on a terminal."""
    if text.isascii():
        return len(text)
    return sum(0 if unicodedata.combining(sign) else 1 + (unicodedata.east_asian_width(sign) in "WF") for sign in text)
