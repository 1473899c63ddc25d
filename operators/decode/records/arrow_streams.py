"""Reads Arrow IPC that others wrote: sized up before it is unpacked, and validated before it is used."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from operators.decode.fields.columns import UnreadableError
from schemas.limits import size_text

STREAM_MAGIC = b"\xff\xff\xff\xff"

_EVENT_BYTES = 16  # the least that a row grows to, even if its columns take no room at all


@contextmanager
def arrow_errors(what: str) -> Iterator[None]:
    """Turns whatever pyarrow raises about damaged data into one error."""
    try:
        yield
    except (pa.ArrowException, OSError, EOFError, struct.error, UnicodeDecodeError) as error:
        raise UnreadableError(f"broken {what}: {str(error).strip()[:200]}") from error


def unpacked_sizes(stream: Any) -> Iterator[int]:
    """The bytes that each message will take once it is unpacked, by its own account, to which pyarrow holds it."""
    for message in pa.ipc.MessageReader.open_stream(stream):
        if message.type not in ("record batch", "dictionary"):
            continue
        # pyarrow does not expose a message's buffers, so this walks the tables of the format's Message.fbs.
        metadata, body = memoryview(message.metadata), memoryview(message.body or b"")
        batch = _child(metadata, _follow(metadata, 0), 2)
        if message.type == "dictionary":
            batch = _child(metadata, batch, 1)
        rows = struct.unpack_from("<q", metadata, place)[0] if (place := _field(metadata, batch, 0)) else 0
        size = len(body)
        if _field(metadata, batch, 3) and _field(metadata, batch, 2):  # compressed buffers start with their full size
            buffers = _child(metadata, batch, 2)
            for index in range(struct.unpack_from("<I", metadata, buffers)[0]):
                offset, length = struct.unpack_from("<qq", metadata, buffers + 4 + 16 * index)
                if length and not 0 <= offset <= len(body):
                    raise struct.error("a buffer lies outside its message")
                size += max(length, struct.unpack_from("<q", body, offset)[0]) if length else 0
        yield max(size, rows * _EVENT_BYTES)


def _follow(metadata: memoryview, place: int) -> int:
    return place + struct.unpack_from("<I", metadata, place)[0]


def _field(metadata: memoryview, table: int, index: int) -> int:
    """Where a field of a FlatBuffers table lies; 0 if it is absent."""
    vtable = table - struct.unpack_from("<i", metadata, table)[0]
    if 4 + 2 * index >= struct.unpack_from("<H", metadata, vtable)[0]:
        return 0
    offset = struct.unpack_from("<H", metadata, vtable + 4 + 2 * index)[0]
    return table + offset if offset else 0


def _child(metadata: memoryview, table: int, index: int) -> int:
    if not (place := _field(metadata, table, index)):
        raise struct.error("a message lacks its header")
    return _follow(metadata, place)


def plain_column(column: pa.Array, limit: int) -> pa.Array:
    """The column, validated, with every value written out. Encodings can repeat one long value for next to nothing."""
    column.validate(full=True)
    if pa.types.is_run_end_encoded(column.type):
        ends = column.run_ends.to_numpy()
        column = pa.DictionaryArray.from_arrays(np.searchsorted(ends, np.arange(len(column)), "right"), column.values)
    if pa.types.is_dictionary(column.type):
        values = plain_column(column.dictionary, limit)
        if pa.types.is_nested(values.type):
            raise UnreadableError("a dictionary holds nested values")
        if "string" in str(values.type) or "binary" in str(values.type):
            _check_size(pc.sum(pc.binary_length(values).take(column.indices)).as_py() or 0, limit)
        return values.take(column.indices)
    if column.type in (pa.string_view(), pa.binary_view()) and len(column):
        sizes = np.frombuffer(column.buffers()[1], np.uint32, 4 * len(column), 16 * column.offset)[::4]
        _check_size(int(sizes.sum(dtype=np.int64)), limit)
        return column.cast(pa.string() if column.type == pa.string_view() else pa.binary())
    return column


def _check_size(size: int, limit: int) -> None:
    if size > limit:
        raise too_large(limit)


def too_large(limit: int) -> UnreadableError:
    return UnreadableError(f"it unpacks to more than {size_text(limit)}, the limit for data of its size")
