"""The first lines of a delimited file, split on trial."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from operators.decode.logs.formats.delimited.quoting import SPACES, TRAILER, split_row

Numbered = tuple[int, str]

_VALUE = re.compile(r"[-+\[]?\.?\d|[A-Za-z]{3,9}\.?,? (?:[A-Za-z]{3} +)?\d.*\d{4}")  # a number or a date


@dataclass(frozen=True)
class Line:
    number: int
    fields: list[str]
    before_gap: bool  # an empty line follows
    quoted: bool  # its first field is

    @property
    def filled(self) -> int:
        return sum(map(bool, self.fields))


def usual_width(lines: Sequence[Line]) -> int:
    return Counter(len(line.fields) for line in lines).most_common(1)[0][0]


def is_value(field: str) -> bool:
    return _VALUE.match(field[:60]) is not None


def shape(field: str) -> str:
    """What ids of one series have in common: `S008` and `S12` are both `S0`, and all single letters are alike."""
    return "a" if len(field) == 1 else re.sub(r"\d+", "0", field[:100])


def split_lines(lines: Sequence[Numbered], separator: str) -> list[Line]:
    rows: list[Line] = []
    for number, text in reversed(lines):
        has_trailer = separator == SPACES and len(text) < 2000 and not re.search(r'(?:^|\s)"', text)
        if any(fields := split_row(re.sub(TRAILER, r"\1", text) if has_trailer else text, separator)):
            rows.append(Line(number, fields, bool(rows) and rows[-1].number > number + 1, text.startswith('"')))
    return rows[::-1]
