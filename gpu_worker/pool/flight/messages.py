"""The requests and replies of an exchange.

A message is a JSON header and some Arrow tables. A stream has only one schema, so that has a list of rows for each kind
of table, and each record batch is one row: a slice of every table of the message. The header is the metadata of the
first. Nothing in a message is trusted.
"""

import operator
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import zip_longest
from typing import Annotated, Literal

import msgspec
import pyarrow as pa

from gpu_worker.pool.protocol import NAMED_DELTAS, POOL_COUNTS, EventBatches, Part
from gpu_worker.settings import MAX_PARTITIONS, MAX_THREADS
from schemas.errors import InputError
from schemas.events import EVENTS, TIME, times_of
from schemas.graph import ARCS, COUNTERS, DECLARATIONS, LAYOUT, LOCAL_IDS, TIMED_ARCS, UNTIMED_EVENTS, VERTICES
from schemas.limits import GIVEN_COLORS
from schemas.stored.buffers import in_few_batches

VERSION = 3
COMMAND = b"chromastream.pool"

CUTS = pa.schema([("end", pa.int64()), ("event_time", TIME)])  # of EventBatches
TABLES = {
    "events": UNTIMED_EVENTS,
    "timed_events": EVENTS,
    "cuts": CUTS,
    "deltas": NAMED_DELTAS,
    "counts": POOL_COUNTS,
    "layout": LAYOUT,
    "counters": COUNTERS,
    "local_ids": LOCAL_IDS,
    "vertices": VERTICES,
    "arcs": ARCS,
    "timed_arcs": TIMED_ARCS,
    "declarations": DECLARATIONS,
}
SCHEMA = pa.schema([(name, pa.list_(pa.struct(schema))) for name, schema in TABLES.items()])

_NO_ROWS = {field.name: pa.array([[]], field.type) for field in SCHEMA}
_SLICE_BYTES = 1 << 20
_MAX_HEADER_BYTES = 1 << 21  # the stats of thousands of partitions

Text = Annotated[str, msgspec.Meta(max_length=1000)]


class Header(msgspec.Struct, tag=True, tag_field="kind", frozen=True):
    pass


class Open(Header, frozen=True):
    job: Text
    epoch: int
    algorithm: Text
    device: Literal["auto", "cpu", "cuda"]
    threads: Annotated[int, msgspec.Meta(ge=1, le=MAX_THREADS)] | None
    partitions: Annotated[int, msgspec.Meta(ge=1, le=MAX_PARTITIONS)] | None
    ghost_layers: Literal[1, 2]
    edge_ttl: Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)] | None
    directed: bool
    max_colors: Annotated[int, msgspec.Meta(ge=1, le=GIVEN_COLORS)] | None = None
    balance: bool = False
    model: Text = "vertex"


class Opened(Header, frozen=True):
    partitions: int


class Color(Header, frozen=True):
    """Its tables are the events and their cuts."""

    first_batch: Annotated[int, msgspec.Meta(ge=0, le=2**62)]


class Colored(Header, frozen=True):
    """Its tables are those of NamedBatches."""

    color_seconds: float


class Read(Header, frozen=True):
    part: Part
    restarts: bool


class Restore(Header, frozen=True):
    """Its table is one of a snapshot's."""


class Adopt(Header, frozen=True):
    """Its tables are the events, their cuts and their deltas."""


class FinishRestore(Header, frozen=True):
    """Its table is the clique."""


class Done(Header, frozen=True):
    """After Read, it has the table."""


class AskStats(Header, frozen=True):
    pass


class Stats(Header, frozen=True):
    partitions: list[dict[str, int]]


class Working(Header, frozen=True):
    """A heartbeat before a reply that takes long, so that a slow pool can be told from a lost one."""


class Refused(Header, frozen=True):
    reason: str
    cause: Literal["input", "unsupported graph", "other"]


class _Versioned(msgspec.Struct):
    version: int


class _Envelope(_Versioned):
    header: msgspec.Raw
    tables: Annotated[list[str], msgspec.Meta(max_length=len(TABLES))]
    record_batches: Annotated[int, msgspec.Meta(ge=1)]


_HEADERS = msgspec.json.Decoder(reduce(operator.or_, Header.__subclasses__()))


@dataclass(frozen=True)
class PoolMessage:
    header: Header
    tables: Sequence[pa.Table] = ()  # each of another kind

    def expect(self, *schemas: pa.Schema) -> Sequence[pa.Table]:
        if [table.schema for table in self.tables] != list(schemas):
            wanted = ", ".join(map(_kind_of, schemas)) or "none"
            raise _malformed(f"the tables of {type(self.header).__name__} must be: {wanted}")
        return self.tables


def tables_of(batches: EventBatches) -> list[pa.Table]:
    return [batches.events, pa.Table.from_arrays([batches.ends, pa.array(batches.event_times, TIME)], schema=CUTS)]


def event_batches(first_batch: int, events: pa.Table, cuts: pa.Table) -> EventBatches:
    return EventBatches(first_batch, events, cuts["end"].to_numpy(), times_of(cuts, "event_time"))


def encode(message: PoolMessage) -> Iterator[tuple[pa.RecordBatch, bytes]]:
    """The record batches, each with its metadata."""
    kinds = [_kind_of(table.schema) for table in message.tables]
    slices = list(zip_longest(*map(_slices, message.tables))) or [(None,) * len(kinds)]
    header = msgspec.Raw(msgspec.json.encode(message.header))
    metadata = msgspec.json.encode(_Envelope(VERSION, header, kinds, len(slices)))
    for own in slices:
        columns = _NO_ROWS | {kind: _as_one_list(rows) for kind, rows in zip(kinds, own, strict=True) if rows}
        yield pa.RecordBatch.from_arrays(list(columns.values()), schema=SCHEMA), metadata
        metadata = b""


def decode(chunks: Iterator[tuple[pa.RecordBatch | None, pa.Buffer | None]], max_bytes: int) -> PoolMessage | None:
    """The next message in the record batches and their metadata, or None if they end before it."""
    first = next(chunks, None)
    if first is None:
        return None
    header, envelope = _parse_envelope(first[1])
    slices: dict[str, list[pa.RecordBatch]] = {kind: [] for kind in envelope.tables}
    size = 0
    for number in range(envelope.record_batches):
        batch, _ = next(chunks, (None, None)) if number else first
        if batch is None or batch.num_rows != 1 or not batch.schema.equals(SCHEMA):
            raise _malformed("each of its record batches must be one row in the pool's schema")
        if (size := size + batch.get_total_buffer_size()) > max_bytes:
            raise InputError(f"a message of {size:,} bytes or more is too large; the limit here is {max_bytes:,}")
        for kind, own in slices.items():
            own.append(_rows_in(batch[kind]))
    return PoolMessage(header, [pa.Table.from_batches(own, TABLES[kind]) for kind, own in slices.items()])


def _kind_of(schema: pa.Schema) -> str:
    return next(kind for kind, known in TABLES.items() if known == schema)


def _slices(table: pa.Table) -> list[pa.RecordBatch]:
    rows = max(1, table.num_rows * _SLICE_BYTES // max(table.nbytes, 1))
    return in_few_batches(table).to_batches(rows) if table.num_rows else []


def _as_one_list(rows: pa.RecordBatch) -> pa.Array:
    return pa.ListArray.from_arrays(pa.array([0, rows.num_rows], pa.int32()), rows.to_struct_array())


def _rows_in(column: pa.ListArray) -> pa.RecordBatch:
    try:
        column.validate(full=True)
        rows = pa.RecordBatch.from_struct_array(column.flatten())
    except pa.ArrowException as error:
        raise _malformed(str(error)[:200]) from None
    if any(values.null_count for values in rows.columns):
        raise _malformed("a table has nulls")
    return rows


def _parse_envelope(metadata: pa.Buffer | None) -> tuple[Header, _Envelope]:
    if metadata is None or not 0 < len(metadata) <= _MAX_HEADER_BYTES:
        raise _malformed(f"it must start with a header of at most {_MAX_HEADER_BYTES:,} bytes")
    try:
        if (version := msgspec.json.decode(bytes(metadata), type=_Versioned).version) != VERSION:
            raise InputError(
                f"one side speaks version {VERSION} of the pool's protocol and the other version {version}; "
                "install the same release on both"
            )
        envelope = msgspec.json.decode(bytes(metadata), type=_Envelope)
        header = _HEADERS.decode(envelope.header)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise _malformed(str(error)[:200]) from None
    if not TABLES.keys() >= set(envelope.tables):
        raise _malformed(f"the kinds of tables are {', '.join(TABLES)}")
    return header, envelope


def _malformed(cause: str) -> InputError:
    return InputError(f"malformed message: {cause}")
