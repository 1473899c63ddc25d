"""A whole graph as a table of events, which is what every graph format is read into."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
import pyarrow as pa

from operators.decode.fields.columns import RowErrors
from operators.decode.logs.formats.text import Text
from operators.decode.logs.table import SAMPLE_ROWS, Declared, RowChunk, UnreadableLineError
from schemas.limits import UNLISTED_ROWS

_CHUNK_ROWS = 1 << 18


@dataclass(frozen=True)
class GraphRows:
    """Events of one op, each with the line that it comes from. An event of a vertex has an empty end."""

    src: pa.Array
    dst: pa.Array
    lines: np.ndarray
    op: str = "insert"
    times: pa.Array | None = None
    row_errors: RowErrors = field(default_factory=dict)

    @classmethod
    def of_vertices(cls, names: pa.Array, lines: np.ndarray) -> "GraphRows":
        return cls(names, pa.repeat("", len(names)), lines, "insert_vertex")


class GraphTable:
    """`warnings` may grow while `chunks` are read. `unit` is what their `lines` count, if not lines."""

    has_objects = False
    names = None

    def __init__(
        self,
        text: Text,
        description: str,
        chunks: Callable[[], Iterable[GraphRows]],
        warnings: list[str],
        has_times: bool = False,
        unit: str = "line",
    ) -> None:
        self._text, self._description, self._chunks = text, description, chunks
        self._warnings, self._unit = warnings, unit
        self.declared = Declared(("src", "dst", "op", "time")[: 3 + has_times], has_columns=False)
        self.width = len(self.declared.roles)

    def describe(self) -> str:
        return self._description + self._text.describe()

    def sample(self, column: int) -> pa.Array:
        return self._first_edges.columns[column][:SAMPLE_ROWS]

    def rows(self, columns: Sequence[int], ids: Sequence[int] = (), only_new: bool = False) -> Iterator[RowChunk]:
        first_line = self._text.first_new_line if only_new else 1
        if first_line > 1 and self._unit != "line":  # it can have grown only by white space
            return
        for rows in self._chunks():
            new = np.flatnonzero(rows.lines >= first_line)
            for start in range(0, len(new), _CHUNK_ROWS):
                yield self._chunk(rows, new[start : start + _CHUNK_ROWS], columns)

    def warnings(self) -> list[str]:
        return [*dict.fromkeys(self._warnings), *self._text.warnings()]

    @cached_property
    def _first_edges(self) -> RowChunk:
        """The first edges, or where the times matter and there is no edge, the first vertices."""
        columns = range(self.width)
        found = RowChunk({column: pa.array([], pa.string()) for column in columns}, {}, lambda _: ("", b""))
        for rows in self._chunks():
            if len(rows.src) and (rows.op == "insert" or rows.times is not None):
                found = self._chunk(rows, np.arange(min(len(rows.src), SAMPLE_ROWS)), columns)
                if rows.op == "insert":
                    break
        return found

    def _chunk(self, rows: GraphRows, chosen: np.ndarray, columns: Sequence[int]) -> RowChunk:
        values = (rows.src, rows.dst, None, rows.times)
        taken = {
            column: pa.repeat(rows.op, len(chosen)) if (array := values[column]) is None else array.take(chosen)
            for column in columns
        }
        bad = np.flatnonzero(np.isin(chosen, list(rows.row_errors))).tolist()
        row_errors = {row: rows.row_errors[int(chosen[row])] for row in bad}
        return RowChunk(taken, row_errors, partial(self._origin, rows, chosen))

    def _origin(self, rows: GraphRows, chosen: np.ndarray, row: int) -> tuple[str, bytes]:
        at = int(chosen[row])
        unit = self._unit if self._unit == "line" or rows.op == "insert" else "node"
        return f"{unit} {rows.lines[at]}", f"{rows.op} {rows.src[at]} {rows.dst[at]}".strip().encode()


def check_unlisted(count: int, listed: int, what: str, line: int) -> None:
    """Refuses a few bytes that stand for a vast number of rows. `listed` is how many the file spells out."""
    if count > (limit := UNLISTED_ROWS + 4 * listed):
        raise UnreadableLineError(line, f"it implies more {what} than the limit of {limit:,} for a file of its size")
