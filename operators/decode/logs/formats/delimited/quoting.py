"""Splits one row of delimited text by hand: for detection, and for the rows that pyarrow cannot be trusted with."""

import re
from contextlib import suppress
from functools import cache

import numpy as np

from operators.decode.fields.columns import RowErrors
from operators.decode.logs.formats.text import TextBlock
from schemas.limits import COLUMNS, LINE_BYTES

SPACES = " "  # as a separator: any run of spaces and tabs

# After the fields of a row of words may come a comment, or the attributes that NetworkX writes.
TRAILER = r"^(\s*\S+\s+\S+(?:\s+\S+)*?)\s+(?:#(?:\s.*)?|\{(?:['\"].*)?\}\s*)$"

_OPEN = re.compile(r'"(?:[^"]++|"")*+\Z')
_STRAY = re.compile(r'"(?:[^"\r\n]++|"")*+[\r\n]')
_MAX_BROKEN_FIELDS = 20  # in one row, that have line breaks; each makes it be split again


class _OpenQuoteError(Exception):
    """A quoted field does not end within the text."""


class _StrayQuoteError(Exception):
    """A line break lies outside the quotes, so the quote that seemed to enclose it did not."""


@cache
def _field(separator: str) -> re.Pattern[str]:
    """One field and what ends it. Quotes are doubled, as in RFC 4180, or else escaped, as R and Spark write them."""
    pad = " " if separator == "\t" else r"[ \t]"
    between = r"[ \t\v\f]+" if separator == SPACES else re.escape(separator)
    end = rf"(?={between}|\Z)" if separator == SPACES else rf"{pad}*(?={between}|\Z)"
    doubled = r'"(?P<doubled>(?:[^"]++|"")*+)"' + end
    escaped = r'"(?P<escaped>(?:[^"\\\r\n]++|\\.)*+)"' + end
    plain = r"[^ \t\v\f]*+" if separator == SPACES else rf"(?:[^{re.escape(separator[0])}]++|(?!{between}).)*+"
    return re.compile(rf"{pad}*+(?:{doubled}|{escaped}|(?P<plain>{plain}))(?P<more>{between})?")


def split_row(text: str, separator: str, strict: bool = False) -> list[str]:
    """The fields of a row. A quote that does not enclose a whole field is part of it.

    With `strict`, a quote that opens a field and is never closed on its line is an error instead.
    """
    if separator == SPACES:
        text = text.strip(" \t\v\f")
    pattern, fields, position = _field(separator), [], 0
    while True:
        match = pattern.match(text, position)
        assert match
        if match["doubled"] is not None:
            fields.append(match["doubled"].replace('""', '"'))
        elif match["escaped"] is not None:
            fields.append(re.sub(r'\\(["\\])', r"\1", match["escaped"]))
        elif strict and _OPEN.match(text, match.start("plain")):
            raise _OpenQuoteError
        elif strict and _STRAY.match(text, match.start("plain")):
            raise _StrayQuoteError
        else:
            fields.append(match["plain"].strip(" \t"))
        if not match["more"] or len(fields) > COLUMNS:
            return fields
        position = match.end()


def regular_pattern(separator: str) -> str:
    """Matches the text on which pyarrow and `split_row` agree, and in which each row is one line."""
    stop = re.escape(separator) + r"\r\n"
    field = rf'(?:"(?:[^"\r\n]|"")*"|[^" \t{stop}](?:[^{stop}]*[^ \t{stop}])?)?'
    return rf"\A{field}(?:[{stop}]{field})*\z"


class QuotedRows:
    """The rows of a block that have quotes, by the index of their first line. A quoted field may span lines."""

    def __init__(self, block: TextBlock, quoted_lines: list[int], separator: str) -> None:
        self.fields: dict[int, list[str]] = {}
        self.written: dict[int, bytes] = {}
        self.rest: TextBlock | None = None  # a last row whose quote the next block may close
        self._first_line = block.first_line
        self._lines = block.data.splitlines(keepends=True) if quoted_lines else []
        self._quoted = quoted_lines
        self._separator = separator

    def split(self, comments: np.ndarray, row_errors: RowErrors, last_block: bool) -> np.ndarray:
        """Splits the rows, and returns which lines start one."""
        starts = np.ones(len(comments), bool)
        for index, line in enumerate(self._quoted):
            if not starts[line] or comments[line]:
                continue
            try:
                end = self._split_from(index)
            except (_OpenQuoteError, _StrayQuoteError) as error:
                if isinstance(error, _OpenQuoteError) and not last_block and self._hold_back(line):
                    starts[line:] = False
                    break
                end = self._keep(line, line, strict=False)
                if self._separator not in (SPACES, "\t"):  # with those two, writers need not mind quotes
                    row_errors.setdefault(line, "a quote opens a field and is never closed")
            if end > line:
                starts[line + 1 : end + 1] = False
                if inner := next((row_errors[inner] for inner in range(line, end + 1) if inner in row_errors), None):
                    row_errors[line] = inner
        return starts

    def _split_from(self, index: int) -> int:
        """Draws in lines until the row's quotes are closed, and returns the last."""
        line, tries = self._quoted[index], 0
        for later in range(index, len(self._quoted)):
            end = self._quoted[later]
            if end > line and b'"' not in self._lines[end].replace(b'""', b""):
                continue
            with suppress(_OpenQuoteError):
                return self._keep(line, end, strict=True)
            if self._separator == SPACES or (tries := tries + 1) == _MAX_BROKEN_FIELDS:
                raise _StrayQuoteError
        raise _OpenQuoteError

    def _keep(self, line: int, end: int, strict: bool) -> int:
        written = b"".join(self._lines[line : end + 1]).rstrip(b"\r\n")
        if len(written) > LINE_BYTES and end > line:
            raise _StrayQuoteError
        self.fields[line] = split_row(written.decode(errors="replace"), self._separator, strict)
        self.written[line] = written
        return end

    def _hold_back(self, line: int) -> bool:
        rest = b"".join(self._lines[line:])
        self.rest = TextBlock(rest, self._first_line + line) if len(rest) <= LINE_BYTES else None
        return self.rest is not None
