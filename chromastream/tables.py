"""A table in memory, of pandas, Polars or Arrow, behind the interface through which a log's columns are found."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from chromastream.names import is_missing
from operators.decode.fields.columns import UnreadableError, as_text
from operators.decode.logs.table import SAMPLE_ROWS, Declared, RowChunk
from operators.decode.records.arrow_streams import plain_column
from schemas.errors import InputError

_ANY_SIZE = 1 << 62  # what is in memory already needs no limit


class MemoryTable:
    """A `LogTable` whose columns become Arrow's only when read, so one without a role may hold anything."""

    declared = Declared()
    has_objects = False

    def __init__(self, table: Any) -> None:
        labels, self._columns = _columns_of(table)
        self.width, self.height = len(labels), len(self._columns[0]) if labels else 0
        if any(len(column) != self.height for column in self._columns):
            raise InputError("the table's columns differ in length")
        self.labels = [str(label) for label in labels]
        self.names = None if labels == list(range(self.width)) else self.labels
        self._arrays: dict[int, pa.Array] = {}

    def describe(self) -> str:
        return "a table"

    def sample(self, column: int) -> pa.Array:
        with suppress(UnreadableError):  # a column that cannot be read matters only if it gets a role
            return as_text(self.array(column)[:SAMPLE_ROWS], "", {})
        return pa.array([], pa.string())

    def rows(self, columns: Sequence[int], ids: Sequence[int] = (), only_new: bool = False) -> Iterator[RowChunk]:
        yield RowChunk({column: self.array(column) for column in columns}, {}, lambda row: (f"row {row}", b""))

    def warnings(self) -> list[str]:
        return []

    def array(self, column: int) -> pa.Array:
        """The column in Arrow. Objects of mixed types become text."""
        if column not in self._arrays:
            values = self._columns[column]
            if not isinstance(values, pa.Array | pa.ChunkedArray):
                try:
                    values = pa.array(values, from_pandas=True)
                except (pa.ArrowException, OverflowError, UnicodeError):
                    values = pa.array([None if is_missing(each) else ascii(each).strip("'") for each in values])
            whole = values.combine_chunks() if isinstance(values, pa.ChunkedArray) else values
            self._arrays[column] = plain_column(whole, _ANY_SIZE)
        return self._arrays[column]

    def distinct(self, column: int) -> tuple[list[Any], pa.Array]:
        """The column's distinct values, as the user gave them, and each row's place among them, or null for a gap."""
        values = self._columns[column]
        try:
            if hasattr(values, "factorize") and values.dtype == object:  # pandas, whose objects Arrow would convert
                places, found = values.factorize()
                return list(found), pa.array(places, mask=places < 0)
            if isinstance(values, list | tuple):
                places = {value: place for place, value in enumerate(dict.fromkeys(values))}
                return list(places), pa.array(np.fromiter(map(places.__getitem__, values), np.int64))
            encoded = self.array(column).dictionary_encode()
        except (TypeError, pa.ArrowNotImplementedError):
            raise InputError(
                f"the column {self.labels[column]!r} holds lists or other values that are no ids"
            ) from None
        found = encoded.dictionary.to_pylist()
        if encoded.null_count and all(isinstance(value, float) and value.is_integer() for value in found):
            found = list(map(int, found))  # pandas stores a column of integers as floats once it has a gap
        return found, encoded.indices


def _columns_of(table: Any) -> tuple[list[Any], list[Any]]:
    """The labels and the columns."""
    if isinstance(table, list):
        labels = list(dict.fromkeys(label for row in table for label in row))
        return labels, [[row.get(label) for row in table] for label in labels]
    if isinstance(table, Mapping):
        return list(table), list(table.values())
    if hasattr(table, "iloc"):
        return list(table.columns), [table.iloc[:, column] for column in range(table.shape[1])]
    try:
        arrow = pa.table(table.collect() if hasattr(table, "collect_schema") and hasattr(table, "collect") else table)
    except (pa.ArrowException, TypeError) as error:
        raise InputError(f"a {type(table).__name__} cannot be read as a table: {error}") from None
    return arrow.column_names, arrow.columns
