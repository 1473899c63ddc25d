"""Arrow tables as the native pool takes and gives them: NumPy arrays over the same memory."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from gpu_worker.batches import Counts
from schemas.graph import VERTICES
from schemas.stored.buffers import in_few_batches

Text = tuple[Counts, NDArray[np.uint8]]  # the offsets and the bytes of a column

_MAX_STRING_BYTES = np.iinfo(np.int32).max


def event_columns(events: pa.Table) -> list[tuple[NDArray[Any], ...]]:
    return [
        (*_text(piece["src"], np.int32), *_text(piece["dst"], np.int32), piece["op"].to_numpy(), times_or_none(piece))
        for piece in in_few_batches(events).to_batches()
        if piece.num_rows
    ]


def times_or_none(rows: pa.Table | pa.RecordBatch) -> Counts:
    return rows["time"].to_numpy().view(np.int64) if "time" in rows.schema.names else np.empty(0, np.int64)


def vertex_columns(vertices: pa.Table) -> tuple[NDArray[Any], ...]:
    ids, names, colors, owners = vertices.columns
    return ids.to_numpy(), *_text(names.combine_chunks(), np.int64), colors.to_numpy(), owners.to_numpy()


def vertex_table(ids: NDArray[Any], names: Text, colors: NDArray[Any], owners: NDArray[Any]) -> pa.Table:
    strings = pa.LargeStringArray.from_buffers(len(ids), *map(pa.py_buffer, names))
    return pa.Table.from_arrays([ids, strings, colors, owners], schema=VERTICES)


def table_of(columns: Sequence[NDArray[Any]], schema: pa.Schema) -> pa.Table:
    """The first of the columns, as many as the schema has."""
    return pa.Table.from_arrays(
        [pa.array(column, field.type) for column, field in zip(columns, schema, strict=False)], schema=schema
    )


def string_column(offsets: Counts, text: NDArray[np.uint8]) -> pa.ChunkedArray:
    """A column with 32-bit offsets, in as many chunks as that takes."""
    chunks = []
    while len(offsets) > 1:
        count = int(np.searchsorted(offsets, offsets[0] + _MAX_STRING_BYTES, side="right")) - 1
        own_offsets = (offsets[: count + 1] - offsets[0]).astype(np.int32)
        own_text = text[offsets[0] : offsets[count]]
        chunks.append(pa.StringArray.from_buffers(count, pa.py_buffer(own_offsets), pa.py_buffer(own_text)))
        offsets = offsets[count:]
    return pa.chunked_array(chunks, pa.string())


def _text(strings: pa.Array, offset_type: type) -> tuple[NDArray[Any], NDArray[np.uint8]]:
    if not len(strings):
        return np.zeros(1, offset_type), np.empty(0, np.uint8)
    _, offsets, text = strings.buffers()
    every_offset: NDArray[Any] = np.frombuffer(offsets, offset_type, strings.offset + len(strings) + 1)
    return every_offset[strings.offset :], np.frombuffer(text or b"", np.uint8)
