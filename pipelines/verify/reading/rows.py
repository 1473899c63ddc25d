"""Reads a stream of tables by rows, whatever the sizes of the tables."""

from collections.abc import Iterable

import pyarrow as pa

from schemas.events import Int64s


class RowReader:
    def __init__(self, tables: Iterable[pa.Table], schema: pa.Schema) -> None:
        self._tables = iter(tables)
        self._ahead = schema.empty_table()

    def peek(self, count: int) -> pa.Table:
        """The next `count` rows, or all that are left."""
        tables, held = [self._ahead], self._ahead.num_rows
        while held < count and (table := next(self._tables, None)) is not None:
            tables.append(table)
            held += table.num_rows
        self._ahead = pa.concat_tables(tables)
        return self._ahead.slice(0, count)

    def take(self, count: int) -> pa.Table:
        taken = self.peek(count)
        self._ahead = self._ahead.slice(taken.num_rows)
        return taken

    def take_batches_before(self, end: int) -> pa.Table:
        """The rows up to the first whose `batch_id` is `end` or more."""
        count = 4096
        while not (later := integers(self.peek(count), "batch_id") >= end).any() and len(later) == count:
            count *= 2
        return self.take(int(later.argmax()) if later.any() else len(later))


def integers(table: pa.Table, name: str) -> Int64s:
    """A column of numbers or times, with -1 for null."""
    return table[name].cast(pa.int64()).fill_null(-1).to_numpy()
