"""Decodes Kafka's record batches into columns, with no Python object for each record."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from kafka.record.default_records import DefaultRecordBase as Layout
from kafka.record.util import decode_varint
from numpy.typing import NDArray

from chromastream_client.kafka.record_batches import RecordBatch, unpacking
from schemas.events import Int64s


class Columns(NamedTuple):
    offsets: Int64s
    timestamps: Int64s  # in milliseconds; -1 is none
    values: pa.BinaryArray
    keys: pa.BinaryArray | None  # only if there is a tombstone


def to_columns(batches: Sequence[RecordBatch]) -> Columns:
    """All the records of the batches, none of which may be past the limit."""
    try:
        return _columns(batches)
    except (IndexError, ValueError):
        for each in batches:
            with unpacking(each.place, each.start):
                _columns([each])
        raise


def _columns(batches: Sequence[RecordBatch]) -> Columns:
    data = b"".join(each.body or b"" for each in batches)
    table = [(each.count, each.start, each.first_time, each.newest_time, each.attributes) for each in batches]
    counts, *shared = np.array(table, np.int64).reshape(-1, 5).T
    start, first_time, newest_time, attributes = (np.repeat(column, counts) for column in shared)

    # A record is: length, attributes, time, offset, key, value, headers. Numbers are varints, relative to the batch.
    octets = np.frombuffer(data, np.uint8)
    _, at = _varints(octets, _record_starts(data, len(start)))
    time_delta, at = _varints(octets, at + 1)
    offset_delta, at = _varints(octets, at)
    key_size, key_at = _varints(octets, at)
    value_size, at = _varints(octets, key_at + np.maximum(key_size, 0))
    values = _slices(data, at, value_size)
    keys = _slices(data, key_at, key_size) if values.null_count else None
    times = np.where(
        attributes & Layout.TIMESTAMP_TYPE_MASK, newest_time, first_time + time_delta
    )  # the broker's, if so
    return Columns(start + offset_delta, times, values, keys)


def _slices(data: bytes, starts: Int64s, sizes: Int64s) -> pa.BinaryArray:
    """The bytes at each start, or null where the size is negative."""
    # Seen as an array whose elements are in turn a slice and the bytes up to the next, the slices are every other one.
    bounds = np.column_stack([starts, starts + np.maximum(sizes, 0)]).ravel()
    buffers = [None, pa.py_buffer(np.append(bounds, len(data)).astype(np.int32)), pa.py_buffer(data)]
    pieces = pa.Array.from_buffers(pa.binary(), len(bounds), buffers)
    pieces.validate(full=True)
    return pieces.take(pa.array(np.arange(0, len(bounds), 2), mask=sizes < 0))


def _record_starts(data: bytes, count: int) -> Int64s:
    """Where each record starts. That follows from the length of the one before, so it cannot be done in bulk."""
    starts = [0] * count
    at = 0
    for index in range(count):
        starts[index] = at
        low = data[at]
        if low < 128:
            at += 1 + (low >> 1)
        elif (high := data[at + 1]) < 128:
            at += (high << 6) + (low >> 1) - 62
        else:
            length, at = decode_varint(data, at)
            at += length
    if at != len(data):
        raise ValueError("the records' lengths do not add up")
    return np.array(starts, np.int64)


def _varints(octets: NDArray[np.uint8], at: Int64s) -> tuple[Int64s, Int64s]:
    """The zigzag varint at each place, and the place after it."""
    values = np.zeros(len(at), np.uint64)
    going = np.ones(len(at), bool)
    for shift in range(0, 70, 7):
        octet = octets.take(at, mode="clip") * going
        values |= (octet & 127).astype(np.uint64) << np.uint64(shift)
        at = at + going
        going = octet > 127
        if not going.any():
            break
    return (values >> np.uint64(1)).astype(np.int64) ^ -(values & np.uint64(1)).astype(np.int64), at
