"""The bytes of a file as a list of buffers, so that columns go to disk without a copy."""

from typing import Any

import pyarrow as pa

_MIN_ROWS_PER_BATCH = 4096


class BufferList(list[Any]):
    """A list of buffers that Arrow's writers can write to, as to a file."""

    closed = False

    def write(self, buffer: Any) -> None:
        self.append(buffer)

    @property
    def size(self) -> int:
        return sum(map(len, self))


def in_few_batches(table: pa.Table) -> pa.Table:
    """The table with small record batches joined. Each costs some hundred bytes and a step for every reader."""
    chunks = max(column.num_chunks for column in table.columns)
    return table.combine_chunks() if chunks > 1 + table.num_rows // _MIN_ROWS_PER_BATCH else table
