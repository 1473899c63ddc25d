"""The interface that every format of log offers the rest of the reader: a table, read in chunks of rows."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pyarrow as pa

from operators.decode.fields.columns import RowErrors, UnreadableError

SAMPLE_ROWS = 2000
VERTEX_TABLE = [("vertex", "vertex")]  # the roles with which --vertices is opened


def are_few(bad: int, rows: int) -> bool:
    """Whether so many bad rows are faults in a log, rather than a sign that it is read in the wrong way."""
    return bad <= rows / 10 or bad == 1 < rows


class UnreadableLineError(UnreadableError):
    def __init__(self, line: int, reason: str) -> None:
        super().__init__(reason)
        self.line = line


@dataclass(frozen=True)
class RowChunk:
    """A chunk of rows, without the blank lines and comments between them."""

    columns: dict[int, pa.Array]
    row_errors: RowErrors
    origin: Callable[[int], tuple[str, bytes]]  # a row's place in the file, and the row as it was written
    # Where rows are objects, whose keys no header lists: the values of any key in some rows.
    field: Callable[[str, np.ndarray], pa.Array] | None = None

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))


@dataclass(frozen=True)
class Declared:
    """What a file says about itself."""

    roles: tuple[str, ...] = ()  # of its first columns
    bipartite: bool = False
    rows: int | None = None
    exact_rows: bool = False  # fewer rows mean that the file was cut
    symmetric: bool = False  # it is a matrix of which only one triangle is listed
    vertices: int = 0  # those numbered from 1 to this exist, with or without an edge
    has_columns: bool = True  # not so a graph file, whose roles are only those of its reader
    flags: tuple[str, ...] = ()  # that override what its reader had to guess, such as --header


class LogTable(Protocol):
    width: int
    declared: Declared
    has_objects: bool  # its chunks have `field`

    @property
    def names(self) -> Sequence[str] | None:
        """The header, if there is one."""

    def describe(self) -> str:
        """The format, for the user."""

    def sample(self, column: int) -> pa.Array:
        """The column's first values, as text."""

    def rows(self, columns: Sequence[int], ids: Sequence[int] = (), only_new: bool = False) -> Iterator[RowChunk]:
        """These columns of all rows, or of those that no earlier run has read. `ids` must hold ids."""

    def warnings(self) -> list[str]:
        """Warnings for the user, once the rows have been read."""
