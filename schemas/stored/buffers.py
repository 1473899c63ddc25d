"""The bytes of a file as a list of buffers, so that columns go to disk without a copy."""

from collections.abc import Iterable
from typing import Any

import pyarrow as pa
from crc32c import crc32c

_MIN_ROWS_PER_BATCH = 4096


class BufferList(list[Any]):
    """A list of buffers that Arrow's writers can write to, as to a file."""

    closed = False

    def write(self, buffer: Any) -> None:
        self.append(buffer)

    @property
    def size(self) -> int:
        return sum(map(len, self))


def checksum(buffers: Iterable[Any], value: int = 0) -> int:
    """The CRC-32C of the buffers, after earlier ones that gave `value`."""
    for buffer in buffers:
        value = crc32c(buffer, value)
    return value


def in_few_batches(table: pa.Table) -> pa.Table:
    """The table with small record batches joined. Each costs some hundred bytes and a step for every reader."""
    chunks = max(column.num_chunks for column in table.columns)
    return table.combine_chunks() if chunks > 1 + table.num_rows // _MIN_ROWS_PER_BATCH else table
