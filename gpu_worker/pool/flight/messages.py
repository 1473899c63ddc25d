"""The requests and replies of an exchange.

A message is a JSON header, in the metadata of a record batch, and then the bytes of its columns, in that batch and as
many more as they need. Nothing in it is trusted.
"""

import operator
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Annotated, Any, ClassVar, Literal

import msgspec
import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from gpu_worker.settings import MAX_PARTITIONS, MAX_THREADS
from schemas.errors import InputError

VERSION = 1
COMMAND = b"chromastream.pool"
SCHEMA = pa.schema([("bytes", pa.uint8())])

_PIECE_BYTES = 1 << 22
_MAX_HEADER_BYTES = 1 << 16

Count = Annotated[int, msgspec.Meta(ge=0)]
Text = Annotated[str, msgspec.Meta(max_length=1000)]


class Header(msgspec.Struct, tag=True, tag_field="kind", frozen=True):
    columns: ClassVar[tuple[str, ...]] = ()  # the NumPy type of each


class Open(Header, frozen=True):
    job: Text
    epoch: int = msgspec.field(name="attempt")
    algorithm: Text
    device: Literal["auto", "cpu", "cuda"]
    threads: Annotated[int, msgspec.Meta(ge=1, le=MAX_THREADS)] | None
    partitions: Annotated[int, msgspec.Meta(ge=1, le=MAX_PARTITIONS)] | None
    ghost_layers: Literal[1, 2]


class Opened(Header, frozen=True):
    partitions: int


class Restore(Header, frozen=True):
    """The columns of a ColoredGraph, and the owners, of which there may be none."""

    columns = ("<i4",) * 5


class Restored(Header, frozen=True):
    pass


class Color(Header, frozen=True):
    """The columns of EdgeChanges. Batches are counted from the start of the exchange."""

    columns = ("<i4", "<i4", "?", "<i8")
    first_batch: int


class Colored(Header, frozen=True):
    """The columns of ColoredBatches, and the clique."""

    columns = ("<i4",) * 3 + ("<i8",) * 6 + ("<i4",)


class AskOwners(Header, frozen=True):
    pass


class Owners(Header, frozen=True):
    columns = ("<i4",)


class AskStats(Header, frozen=True, tag="AskFigures"):
    pass


class Stats(Header, frozen=True, tag="Figures"):
    partitions: list[dict[str, int]]


class Working(Header, frozen=True):
    """A heartbeat before a reply that takes long, so that a slow pool can be told from a lost one."""


class Refused(Header, frozen=True):
    reason: str
    is_input_error: bool


class UnsupportedGraph(Header, frozen=True, tag="Misfit"):
    """A UnsupportedGraphError."""

    edge: tuple[int, int]
    reason: str
    batch: int | None


class _Envelope(msgspec.Struct):
    version: int
    lengths: list[Count]
    header: msgspec.Raw


_HEADERS = msgspec.json.Decoder(reduce(operator.or_, Header.__subclasses__()))


@dataclass(frozen=True)
class PoolMessage:
    header: Header
    columns: Sequence[NDArray[Any]] = ()


def encode(message: PoolMessage) -> Iterator[tuple[pa.RecordBatch, bytes]]:
    """The record batches, each with its metadata."""
    header = msgspec.Raw(msgspec.json.encode(message.header))
    metadata = msgspec.json.encode(_Envelope(VERSION, [len(column) for column in message.columns], header))
    typed = zip(message.columns, message.header.columns, strict=True)
    parts = [np.ascontiguousarray(column, dtype).view(np.uint8) for column, dtype in typed]
    if sum(map(len, parts)) <= _PIECE_BYTES:
        pieces = [np.concatenate([np.empty(0, np.uint8), *parts])]
    else:
        pieces = [part[at : at + _PIECE_BYTES] for part in parts for at in range(0, len(part), _PIECE_BYTES)]
    for piece in pieces:
        array = pa.Array.from_buffers(pa.uint8(), len(piece), [None, pa.py_buffer(piece)])
        yield pa.RecordBatch.from_arrays([array], schema=SCHEMA), metadata
        metadata = b""


def decode(chunks: Iterator[tuple[pa.RecordBatch | None, pa.Buffer | None]], max_bytes: int) -> PoolMessage | None:
    """The next message in the record batches and their metadata, or None if they end before it."""
    first = next(chunks, None)
    if first is None:
        return None
    batch, metadata = first
    header, lengths = _parse_envelope(metadata)
    sizes = [length * np.dtype(dtype).itemsize for length, dtype in zip(lengths, header.columns, strict=True)]
    if sum(sizes) > max_bytes:
        raise InputError(f"a message of {sum(sizes):,} bytes is too large; the limit here is {max_bytes:,}")
    body = bytearray(_bytes_of(batch))
    while len(body) < sum(sizes) and (chunk := next(chunks, None)):
        body += _bytes_of(chunk[0])
    if len(body) != sum(sizes):
        raise _malformed(f"its columns take {sum(sizes):,} bytes, but it has {len(body):,}")
    columns, start = [], 0
    for length, size, dtype in zip(lengths, sizes, header.columns, strict=True):
        column = np.frombuffer(body, dtype, length, start)
        if dtype == "?" and column.view(np.uint8).max(initial=0) > 1:
            raise _malformed("a boolean is neither 0 nor 1")
        columns.append(column if column.flags.aligned else column.copy())
        start += size
    return PoolMessage(header, columns)


def _parse_envelope(metadata: pa.Buffer | None) -> tuple[Header, list[int]]:
    if metadata is None or not 0 < len(metadata) <= _MAX_HEADER_BYTES:
        raise _malformed(f"it must start with a header of at most {_MAX_HEADER_BYTES:,} bytes")
    try:
        envelope = msgspec.json.decode(bytes(metadata), type=_Envelope)
        if envelope.version != VERSION:
            raise InputError(
                f"one side speaks version {VERSION} of the pool's protocol and the other version {envelope.version}; "
                "install the same release on both"
            )
        header = _HEADERS.decode(envelope.header)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise _malformed(str(error)[:200]) from None
    if len(envelope.lengths) != len(header.columns):
        raise _malformed(f"{type(header).__name__} has {len(header.columns)} columns, not {len(envelope.lengths)}")
    return header, envelope.lengths


def _bytes_of(batch: pa.RecordBatch | None) -> memoryview:
    if batch is None or not batch.schema.equals(SCHEMA):
        raise _malformed("each record batch must have the one column bytes, of type uint8")
    try:
        batch.validate(full=True)
        return batch.column(0).to_numpy().data
    except pa.ArrowException as error:
        raise _malformed(str(error)[:200]) from None


def _malformed(cause: str) -> InputError:
    return InputError(f"malformed message: {cause}")
