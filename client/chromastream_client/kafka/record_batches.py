"""Splits a fetch into Kafka's record batches (message format 2), and checks and expands each."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import pyarrow as pa
from kafka.record.default_records import DefaultRecordBase as Layout
from kafka.record.default_records import DefaultRecordBatch

from chromastream_client.checksums import crc32c
from chromastream_client.errors import ChromastreamError

# Record batches are at most about 1 MB on a default broker, and JSON events compress about tenfold.
MAX_EXPANDED_BYTES = 128 << 20
# A fetch is cut short once it has expanded to this; the rest is fetched again.
_FETCH_EXPANDED_BYTES = 16 << 20
_CODECS = {Layout.CODEC_GZIP: "gzip", Layout.CODEC_LZ4: "lz4", Layout.CODEC_ZSTD: "zstd"}
_HEADER = Layout.HEADER_STRUCT
_SNAPPY_FRAME, _SNAPPY_FRAME_BYTES = b"\x82SNAPPY\0", 16
_SNAPPY_RATIO = 32  # more than it can reach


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
        # The library would expand the records again, with codecs that may not be installed.
        plain = bytearray(self.raw[: _HEADER.size]) + self.body
        plain[Layout.ATTRIBUTES_OFFSET + 1] &= ~Layout.CODEC_MASK
        with unpacking(self.place, self.start):
            return [
                ConsumerRecord(each.offset, dict(each.headers), each.value, each.key)
                for each in DefaultRecordBatch(plain)
            ]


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
        with unpacking(place, start):
            if crc32c(raw[Layout.ATTRIBUTES_OFFSET :]) != crc:
                raise ValueError("its checksum does not match")
            body = _expand(raw[_HEADER.size :], attributes & Layout.CODEC_MASK)
            if body is not None and not 0 <= count <= len(body):
                raise ValueError(f"it claims {count:,} records in {len(body):,} bytes")
        expanded += _FETCH_EXPANDED_BYTES if body is None else len(body)
        yield RecordBatch(place, start, start + span + 1, count, attributes, first, newest, raw, body)


@contextmanager
def unpacking(place: str, offset: int) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # each codec has errors of its own
        raise ChromastreamError(f"{place}, offset {offset} is damaged on the broker: {error}") from error


def _expand(body: memoryview, codec: int) -> bytes | memoryview | None:
    if codec == Layout.CODEC_NONE:
        return body
    if codec == Layout.CODEC_SNAPPY:
        return b"".join(map(_expand_snappy, _snappy_blocks(body)))
    stream = pa.CompressedInputStream(pa.BufferReader(body), _CODECS[codec])
    pieces, size = [], 0
    while size <= MAX_EXPANDED_BYTES and (piece := stream.read(min(16 * len(body) + size, 8 << 20))):
        pieces.append(piece)
        size += len(piece)
    return b"".join(pieces) if size <= MAX_EXPANDED_BYTES else None


def _snappy_blocks(body: memoryview) -> Iterator[memoryview]:
    """Java's clients write a frame of blocks, each after its length. Others write one bare block."""
    if body[: len(_SNAPPY_FRAME)] != _SNAPPY_FRAME:
        yield body
        return
    at = _SNAPPY_FRAME_BYTES
    while at < len(body):
        size = int.from_bytes(body[at : at + 4])
        yield body[at + 4 : (at := at + 4 + size)]


def _expand_snappy(block: memoryview) -> bytes:
    size = 0
    for place, byte in enumerate(block[:5]):  # a block begins with its expanded size, as a varint
        size |= (byte & 127) << 7 * place
        if byte < 128:
            break
    if size > _SNAPPY_RATIO * len(block):
        raise ValueError(f"a Snappy block claims {size:,} bytes")
    return pa.decompress(block, size, "snappy", asbytes=True)
