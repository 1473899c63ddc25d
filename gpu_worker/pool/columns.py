"""Arrow tables as the native pool takes and gives them: NumPy arrays over the same memory."""

from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from gpu_worker.batches import Counts
from schemas.events import EVENTS, Op
from schemas.graph import VERTICES
from schemas.stored.buffers import in_few_batches

Text = tuple[Counts, NDArray[np.uint8]]  # the offsets and the bytes of a column

_MAX_STRING_BYTES = np.iinfo(np.int32).max
_FEW = 64


@dataclass(slots=True)
class ListedEvents:
    """Events of one kind whose names are in lists. For a few, making an Arrow table would cost more than coloring."""

    src: list[str]
    dst: list[str]
    op: Op
    times: Counts  # empty where they do not matter

    def __len__(self) -> int:
        return len(self.src)

    def to_table(self) -> pa.Table:
        times = self.times if len(self.times) else np.zeros(len(self), np.int64)
        return pa.table([self.src, self.dst, np.full(len(self), self.op, np.int8), times], schema=EVENTS)


def event_columns(events: pa.Table | ListedEvents) -> list[tuple[Any, ...]]:
    if isinstance(events, ListedEvents):
        ops = array("b", (events.op,)) * len(events.src)
        return [(*_listed_text(events.src), *_listed_text(events.dst), ops, events.times)] if ops else []
    return [
        (
            *_text(piece["src"], np.int32),
            *_text(piece["dst"], np.int32),
            _values(piece["op"], np.int8),
            times_or_none(piece),
        )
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


def strings_of(names: list[str]) -> pa.Array:
    """As `pa.array`, which would first import pandas where that is installed."""
    return pa.StringArray.from_buffers(len(names), *map(pa.py_buffer, _listed_text(names)))


def names_in(offsets: Counts, text: NDArray[np.uint8]) -> list[str]:
    """A column of text as a list."""
    if len(offsets) == 1:
        return []
    if len(offsets) > _FEW:
        return string_column(offsets, text).to_pylist()
    whole = text.tobytes()
    return [whole[start:stop].decode() for start, stop in pairwise(offsets.tolist())]


def _listed_text(names: list[str]) -> tuple["array[int]", bytes]:
    if len(names) == 1:  # a change of one edge is common, and this halves the time to prepare it
        text = names[0].encode()
        return array("i", (0, len(text))), text
    whole = "".join(names)
    sizes = map(len, names if whole.isascii() else map(str.encode, names))
    return array("i", accumulate(sizes, initial=0)), whole.encode()


def _values(numbers: pa.Array, kind: type) -> NDArray[Any]:
    """As `to_numpy`, which would first import pandas where that is installed."""
    return np.frombuffer(numbers.buffers()[1], kind, numbers.offset + len(numbers))[numbers.offset :]


def _text(strings: pa.Array, offset_type: type) -> tuple[NDArray[Any], NDArray[np.uint8]]:
    if not len(strings):
        return np.zeros(1, offset_type), np.empty(0, np.uint8)
    _, offsets, text = strings.buffers()
    every_offset: NDArray[Any] = np.frombuffer(offsets, offset_type, strings.offset + len(strings) + 1)
    return every_offset[strings.offset :], np.frombuffer(text or b"", np.uint8)
