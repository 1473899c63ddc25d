"""The bytes of a file as a list of buffers, so that columns go to disk without a copy."""

from collections.abc import Iterable
from typing import Any

import pyarrow as pa
from crc32c import crc32c

_FEWEST_ROWS_A_BATCH = 4096


class Pieces(list[Any]):
    """Arrow's writers take it for a file."""

    closed = False

    def write(self, piece: Any) -> None:
        self.append(piece)

    @property
    def size(self) -> int:
        return sum(map(len, self))


def checksum(pieces: Iterable[Any]) -> int:
    """CRC-32C."""
    value = 0
    for piece in pieces:
        value = crc32c(piece, value)
    return value


def in_few_batches(table: pa.Table) -> pa.Table:
    """Each record batch costs some hundred bytes and a step for every reader, so small ones are joined."""
    chunks = max(column.num_chunks for column in table.columns)
    return table.combine_chunks() if chunks > 1 + table.num_rows // _FEWEST_ROWS_A_BATCH else table
