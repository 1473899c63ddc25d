"""Decodes Kafka's record batches (message format 2) into columns, with no Python object for each record."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from crc32c import crc32c
from kafka.codec import snappy_decode
from kafka.record.default_records import DefaultRecordBase as Layout
from kafka.record.default_records import DefaultRecordBatch
from kafka.record.util import decode_varint
from numpy.typing import NDArray

from schemas.errors import ChromastreamError
from schemas.events import Int64s

# Record batches are at most about 1 MB on a default broker, and JSON events compress about tenfold.
MAX_EXPANDED_BYTES = 128 << 20
# A fetch is cut short once it has expanded to this; the rest is fetched again.
_FETCH_EXPANDED_BYTES = 16 << 20
_CODECS = {Layout.CODEC_GZIP: "gzip", Layout.CODEC_LZ4: "lz4", Layout.CODEC_ZSTD: "zstd"}
_HEADER = Layout.HEADER_STRUCT


class ConsumerRecord(NamedTuple):
    offset: int
    headers: dict[str, bytes]
    value: bytes | None
    key: bytes | None = None


@dataclass(slots=True)
class RecordBatch:
    """One of Kafka's record batches. `body` is its records, expanded, or None if they expand past the limit."""

    place: str  # its topic and partition
    start: int
    end: int
    count: int
    attributes: int
    first_time: int
    newest_time: int
    raw: memoryview
    body: bytes | memoryview | None

    def records(self) -> list[ConsumerRecord]:
        """The records as objects, with their headers: for the few large records of a changelog."""
        if self.body is None:
            return [ConsumerRecord(self.start, {}, None)]
        with _unpacking(self.place, self.start):
            return [
                ConsumerRecord(each.offset, dict(each.headers), each.value, each.key)
                for each in DefaultRecordBatch(self.raw)
            ]


class Columns(NamedTuple):
    offsets: Int64s
    timestamps: Int64s  # in milliseconds; -1 is none
    values: pa.BinaryArray
    keys: pa.BinaryArray | None  # only if there is a tombstone


def split_record_batches(data: bytes, place: str) -> Iterator[RecordBatch]:
    """The whole record batches in a fetch. A broker may cut the last short."""
    view, at, expanded = memoryview(data), 0, 0
    while at + _HEADER.size <= len(view) and expanded < _FETCH_EXPANDED_BYTES:
        start, length, _, magic, crc, attributes, span, first, newest, *_, count = _HEADER.unpack_from(view, at)
        if magic != 2:
            raise ChromastreamError(f"{place}, offset {start} is in a message format from before Kafka 0.11")
        raw = view[at : (at := at + Layout.AFTER_LEN_OFFSET + length)]
        if at > len(view):
            return
        with _unpacking(place, start):
            if crc32c(raw[Layout.ATTRIBUTES_OFFSET :]) != crc:
                raise ValueError("its checksum does not match")
            body = _expand(raw[_HEADER.size :], attributes & Layout.CODEC_MASK)
            if body is not None and not 0 <= count <= len(body):
                raise ValueError(f"it claims {count:,} records in {len(body):,} bytes")
        expanded += _FETCH_EXPANDED_BYTES if body is None else len(body)
        yield RecordBatch(place, start, start + span + 1, count, attributes, first, newest, raw, body)


def to_columns(batches: Sequence[RecordBatch]) -> Columns:
    """All the records of the batches, none of which may be past the limit."""
    try:
        return _columns(batches)
    except (IndexError, ValueError):
        for each in batches:
            with _unpacking(each.place, each.start):
                _columns([each])
        raise


@contextmanager
def _unpacking(place: str, offset: int) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # each codec has errors of its own
        raise ChromastreamError(f"{place}, offset {offset} is damaged on the broker: {error}") from error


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


def _expand(body: memoryview, codec: int) -> bytes | memoryview | None:
    if codec == Layout.CODEC_NONE:
        return body
    if codec == Layout.CODEC_SNAPPY:
        return snappy_decode(bytes(body))  # it cannot expand more than about twentyfold
    stream = pa.CompressedInputStream(pa.BufferReader(body), _CODECS[codec])
    pieces, size = [], 0
    while size <= MAX_EXPANDED_BYTES and (piece := stream.read(min(16 * len(body) + size, 8 << 20))):
        pieces.append(piece)
        size += len(piece)
    return b"".join(pieces) if size <= MAX_EXPANDED_BYTES else None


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
