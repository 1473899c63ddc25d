"""One batch of a changelog, as consumers get it, and the way to a batch's rows in a table of several."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import pyarrow as pa

from chromastream_client.errors import InputError
from chromastream_client.tables import ChangelogChunk


@dataclass(frozen=True)
class Batch:
    """One batch of a changelog. `deltas` has a row for each vertex whose color it changed, and `stats` its counts."""

    id: int
    deltas: pa.Table
    stats: dict[str, Any]


def split_batches(chunk: ChangelogChunk) -> Iterator[Batch]:
    try:
        rows = chunk.batches.to_pylist()
    except OverflowError:
        raise InputError("the changelog has been altered: an event time is outside the years 1 to 9999") from None
    for stats, (start, stop) in zip(rows, row_spans(chunk, chunk.deltas), strict=True):
        if stats.get("overflow", 0) is None:  # only later batches of the chunk have it
            del stats["overflow"]
        yield Batch(stats["batch_id"], chunk.deltas.slice(start, stop - start), stats)


def row_spans(chunk: ChangelogChunk, table: pa.Table) -> Iterator[tuple[int, int]]:
    """Where the rows of each of the chunk's batches start and stop, in a table that is sorted by batch."""
    ids = int64s(table["batch_id"])
    return pairwise([0, *(bisect_right(ids, batch_id) for batch_id in int64s(chunk.batches["batch_id"]))])


def rows_between(table: pa.Table, first: int, end: int) -> pa.Table:
    """The rows of the batches from `first` up to `end`, in a table that is sorted by batch."""
    ids = int64s(table["batch_id"])
    start = bisect_left(ids, first)
    return table.slice(start, bisect_left(ids, end, start) - start)


def int64s(column: pa.Array | pa.ChunkedArray) -> Sequence[int]:
    """A column of 64-bit integers without nulls, as a sequence over its own memory."""
    if not len(column):
        return ()
    if isinstance(column, pa.ChunkedArray):
        column = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    values = memoryview(column.buffers()[1]).cast("B")
    return values[8 * column.offset : 8 * (column.offset + len(column))].cast("q")
