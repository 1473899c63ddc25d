"""Logs of delimited text: CSV, TSV, columns between spaces, KONECT, DIMACS, PACE, Matrix Market and Zeek."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import pyarrow as pa

from operators.decode.fields import well_formed
from operators.decode.logs.formats.delimited.comments import comment_warning
from operators.decode.logs.formats.delimited.detection import detect, vertex_table
from operators.decode.logs.formats.delimited.dialect import COMMENT, MARKED
from operators.decode.logs.formats.delimited.lines import Numbered
from operators.decode.logs.formats.delimited.splitting import Splitter
from operators.decode.logs.formats.text import Text, TextBlock
from operators.decode.logs.table import SAMPLE_ROWS, VERTEX_TABLE, RowChunk
from schemas.limits import ID_BYTES, MIB
from schemas.log_settings import ColumnRoles, LogSettings

_SAMPLE_LINES = 200
_PREAMBLE = re.compile(COMMENT + r"|\s*c(?:\s|$)")  # DIMACS starts its comments with c


class DelimitedTable:
    has_objects = False

    def __init__(self, text: Text, settings: LogSettings, given: ColumnRoles) -> None:
        """Detects the dialect. The roles `given` settle which line is the header, or how wide a row must be."""
        self._text = text
        if given == VERTEX_TABLE:
            self._detected = vertex_table(_first_lines(text))
        else:
            self._detected = detect(
                _first_lines(text), settings, [name for _, name in given if name], self._count_lines
            )
        self._dialect = self._detected.dialect
        self.names = self._detected.names
        roles = [role for role, name in given if name is None]
        if roles and self._dialect.width:
            if (width := self._detected.row_width) and width != self._dialect.width:
                self.names, self._dialect = None, replace(self._dialect, width=width, spare=0)
            if roles[-1] == "_":  # whatever follows the last role is of no interest
                used = max(index for index, role in enumerate(roles) if role != "_") + 1
                self._dialect = replace(self._dialect, spare=max(0, self._dialect.width - used), open_ended=True)
        self.width = self._dialect.width
        self.declared = replace(self._detected.declared, flags=("--separator", "--header"))
        # Roles by position have changed which lines fit.
        self.ragged_advice = self._detected.ragged if self._dialect == self._detected.dialect else None
        self._doubtful_comments: list[int] = []

    def describe(self) -> str:
        return self._detected.description + self._text.describe()

    def sample(self, column: int) -> pa.Array:
        return self._sample[column]

    def rows(self, columns: Sequence[int], ids: Sequence[int] = (), only_new: bool = False) -> Iterator[RowChunk]:
        splitter = Splitter(self._dialect, columns)
        first_line = max(self._dialect.first_line, self._text.first_new_line if only_new else 1)
        yield from splitter.rows(self._text.blocks(first_line))
        self._doubtful_comments = splitter.doubtful_comments

    def warnings(self) -> list[str]:
        return [*self._detected.warnings, *map(comment_warning, self._doubtful_comments[:1]), *self._text.warnings()]

    @cached_property
    def _sample(self) -> list[pa.Array]:
        lines: list[bytes] = []
        size = 0
        for block in self._text.blocks(self._dialect.first_line):
            lines += block.data.splitlines(keepends=True)[: SAMPLE_ROWS - len(lines)]
            size += len(block.data)
            if len(lines) == SAMPLE_ROWS or size > MIB:
                break
        columns = [[pa.array([], pa.string())] for _ in range(self.width)]
        for rows in Splitter(self._dialect, range(self.width)).rows([TextBlock(b"".join(lines), 1)] if lines else []):
            kept = well_formed(len(rows), rows.row_errors)
            for column, values in rows.columns.items():
                columns[column].append(values.filter(kept))
        return [pa.concat_arrays(parts) for parts in columns]

    def _count_lines(self) -> int:
        marked = re.compile(MARKED.encode())
        return sum(not marked.match(line) for block in self._text.blocks() for _, line in block.filled_lines())


def _first_lines(text: Text) -> list[Numbered]:
    """The first lines that are not blank. Of a long run of comments at the top, only the two ends."""
    top: list[Numbered] = []
    lines: list[Numbered] = []
    size = 0
    for block in text.blocks():
        for number, line in block.filled_lines():
            decoded = line.decode(errors="replace")
            if not lines and _PREAMBLE.match(decoded):
                top.append((number, decoded[:ID_BYTES]))
                del top[_SAMPLE_LINES:-_SAMPLE_LINES]
                continue
            lines.append((number, decoded))
            size += len(line)
            if len(lines) == _SAMPLE_LINES or (size > MIB and len(lines) > 2):
                return top + lines
    return top + lines
