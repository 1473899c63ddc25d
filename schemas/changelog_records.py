"""The changelog as Kafka records. docs/kafka.md describes its topics.

Whatever may pass a broker's size limit is cut into parts, which commit together. Every record names its run.
"""

import json
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa

from schemas.batching import RANGES, SourcedChunk
from schemas.changelog import BATCHES, FORMAT, FORMAT_KEY, batches_schema, coloring_schema, deltas_schema, format_of
from schemas.changelog_batch import row_spans
from schemas.errors import ChromastreamError, InputError
from schemas.events import DEAD_LETTERS
from schemas.stored.errors import refuse_newer
from schemas.stored.run_record import RunRecord

# The suffixes of the topics beside the changelog's own.
SNAPSHOTS, REJECTED, COMMITS = "snapshots", "rejected", "run"
RUN_HEADER = "chromastream.run"

MAX_RECORD_BYTES = 1_000_000  # a default broker takes 1,048,588
_PART_BYTES = MAX_RECORD_BYTES - 10_000  # the rest is for the short headers
_MAX_TEXT = 1000
_END_OF_STREAM = b"\xff\xff\xff\xff\0\0\0\0"

Headers = Mapping[str, bytes]
Part = tuple[Headers, bytes | None]


class ProducerRecord(NamedTuple):
    """A record on its way to Kafka."""

    value: bytes | None
    headers: Sequence[tuple[str, bytes]] = ()
    key: bytes | None = None


@dataclass(frozen=True)
class CommitRecord:
    """A topic's commit marker: what the changelog has been given. Every transaction writes one."""

    record: RunRecord
    topic_id: str
    epoch: int
    batches: int
    dead_letters: int
    table: str = ""  # the table topic that holds the coloring after these batches, as NAME/ID/PARTITIONS

    def to_message(self) -> ProducerRecord:
        counts = {"attempt": self.epoch, "batches": self.batches, "dead_letters": self.dead_letters}
        table = {"table": self.table} if self.table else {}
        about = {FORMAT_KEY: format_of(self.record.graph.model), "topic_id": self.topic_id, **counts, **table}
        return ProducerRecord(self.record.to_json(), _headers(self.record.id, about), key=b"head")

    @classmethod
    def from_part(cls, headers: Headers, value: bytes | None, place: str) -> Self:
        with _reading(place):
            refuse_newer(place, int(headers[FORMAT_KEY]), FORMAT)
            counts = (int(headers[name]) for name in ("attempt", "batches", "dead_letters"))
            epoch, batches, dead_letters = counts
            record, table = RunRecord.from_json(value or b"", place), headers.get("table", b"").decode()
            return cls(record, headers["topic_id"].decode(), epoch, batches, dead_letters, table)


class RecordLabel(NamedTuple):
    """Where a record belongs. Dead letters are numbered as batches are."""

    run: str
    number: int
    part: int
    parts: int


def read_label(headers: Headers, place: str, number: str = "batch_id") -> RecordLabel:
    with _reading(place):
        return RecordLabel(headers[RUN_HEADER].decode(), *(int(headers[name]) for name in (number, "part", "parts")))


def encode_batches(run: str, chunk: SourcedChunk, model: str = "vertex") -> Iterator[ProducerRecord]:
    ids = chunk.batches["batch_id"].to_pylist()
    times = np.datetime_as_string(chunk.batches["event_time"].to_numpy(), timezone="UTC").tolist()
    counts = chunk.batches.drop(["batch_id", "event_time"]).to_pylist()
    ranges = chunk.ranges.drop(["batch_id"]).to_pylist()
    deltas, opening = _one_batch(chunk.deltas, deltas_schema(model))
    spans = zip(row_spans(chunk, chunk.deltas), row_spans(chunk, chunk.ranges), strict=True)
    for batch_id, time, row, ((start, stop), sources) in zip(ids, times, counts, spans, strict=True):
        about = {"batch_id": batch_id, "batch": json.dumps({"batch_id": batch_id, "event_time": time, **row})}
        taken = json.dumps([list(each.values()) for each in ranges[slice(*sources)]], separators=(",", ":"))
        parts = list(_streams(opening, deltas.slice(start, stop - start), _PART_BYTES - len(taken)))
        yield from _messages(run, {**about, "ranges": taken}, parts, len(parts))


def decode_batches(parts: Sequence[Part], place: str, model: str = "vertex") -> SourcedChunk:
    """The chunk that all the parts of some consecutive batches make."""
    with _reading(place):
        deltas = _read_streams(parts, deltas_schema(model), place)
        openers = [headers for headers, _ in parts if headers["part"] == b"0"]
        rows = [json.loads(headers["batch"]) for headers in openers]
        columns = {name: [row[name] for row in rows] for name in BATCHES.names}
        columns["overflow"] = [row.get("overflow") for row in rows]  # a resumed run may have gained the column
        schema = batches_schema(any("overflow" in row for row in rows), model)
        times = np.array([time.removesuffix("Z") for time in columns["event_time"]], "datetime64[us]")
        ranges = [
            (row["batch_id"], *taken)
            for row, headers in zip(rows, openers, strict=True)
            for taken in json.loads(headers["ranges"])
        ]
        return SourcedChunk(
            pa.table({**columns, "event_time": times.view(np.int64)}, schema),
            deltas,
            pa.table(list(np.array(ranges, np.int64).reshape(-1, len(RANGES)).T), schema=RANGES),
        )


@contextmanager
def encode_snapshot(
    run: str, batch_id: int, schema: pa.Schema, coloring: Iterable[pa.Table]
) -> Iterator[Callable[[], Iterator[ProducerRecord]]]:
    """Gives a function for the records. Each says how many there are, so they wait in a temporary file first."""
    with tempfile.SpooledTemporaryFile(_PART_BYTES) as file:
        streams = (stream for table in coloring if table.num_rows for stream in encode_streams(table))
        sizes = [file.write(stream) for stream in streams] or [file.write(*encode_streams(schema.empty_table()))]

        def records() -> Iterator[ProducerRecord]:
            file.seek(0)
            return _messages(run, {"batch_id": batch_id}, map(file.read, sizes), len(sizes))

        yield records


def decode_snapshot(parts: Sequence[Part], place: str, model: str = "vertex") -> pa.Table:
    with _reading(place):
        metadata = pa.ipc.open_stream(parts[0][1] or b"").schema.metadata
        return _read_streams(parts, coloring_schema(model), place).replace_schema_metadata(metadata)


def encode_dead_letters(run: str, first: int, dead_letters: pa.Table) -> Iterator[ProducerRecord]:
    """Dead letters as records whose value is the original bytes, so that a plain client can send them again."""
    for number, dead_letter in enumerate(dead_letters.to_pylist(), first):
        raw = dead_letter["raw"]
        parts = [raw[at : at + _PART_BYTES] for at in range(0, len(raw), _PART_BYTES)] if raw else [raw]
        about = {
            "letter": number,
            "place": dead_letter["place"][:_MAX_TEXT],
            "reason": dead_letter["reason"][:_MAX_TEXT],
        }
        yield from _messages(run, about, parts, len(parts))


def decode_dead_letters(parts: Sequence[Part], place: str) -> pa.Table:
    dead_letters: list[dict[str, bytes | None]] = []
    with _reading(place):
        for headers, value in parts:
            if headers["part"] == b"0":
                dead_letters.append({"place": headers["place"], "reason": headers["reason"], "raw": value})
            else:
                dead_letters[-1]["raw"] = (dead_letters[-1]["raw"] or b"") + (value or b"")
        return pa.Table.from_pylist(dead_letters, DEAD_LETTERS)


def encode_streams(table: pa.Table) -> Iterator[bytes]:
    """The table as Arrow IPC streams that each fit in a record."""
    rows, opening = _one_batch(table, table.schema)
    return _streams(opening, rows, _PART_BYTES)


def _one_batch(table: pa.Table, schema: pa.Schema) -> tuple[pa.RecordBatch, bytes]:
    """The rows in one piece, and the bytes that open a stream of them."""
    rows = pa.record_batch([column.combine_chunks() for column in table.columns], schema=schema)
    return rows, schema.serialize().to_pybytes()


def _streams(opening: bytes, rows: pa.RecordBatch, max_bytes: int) -> Iterator[bytes]:
    size = len(opening) + pa.ipc.get_record_batch_size(rows) + len(_END_OF_STREAM)
    if size <= max_bytes or rows.num_rows <= 1:
        yield b"".join([opening, rows.serialize(), _END_OF_STREAM])
        return
    step = max(1, rows.num_rows * max_bytes // size * 9 // 10)
    for start in range(0, rows.num_rows, step):
        yield from _streams(opening, rows.slice(start, step), max_bytes)


def _read_streams(parts: Sequence[Part], schema: pa.Schema, place: str) -> pa.Table:
    streams = [pa.ipc.open_stream(value or b"") for _, value in parts]
    refuse_newer(place, max(int(stream.schema.metadata[FORMAT_KEY.encode()]) for stream in streams), FORMAT)
    table = pa.Table.from_batches([rows for stream in streams for rows in stream], schema)
    table.validate(full=True)
    return table.combine_chunks()


def _messages(
    run: str, about: Mapping[str, object], parts: Iterable[bytes | None], count: int
) -> Iterator[ProducerRecord]:
    for index, value in enumerate(parts):
        yield ProducerRecord(value, _headers(run, {**about, "part": index, "parts": count}))


def _headers(run: str, about: Mapping[str, object]) -> list[tuple[str, bytes]]:
    return [(name, str(text).encode()) for name, text in {**about, RUN_HEADER: run}.items()]


@contextmanager
def _reading(place: str) -> Iterator[None]:
    try:
        yield
    except ChromastreamError:
        raise
    except (pa.ArrowException, OSError, ValueError, LookupError, TypeError, AttributeError, OverflowError) as error:
        raise InputError(f"{place} is not part of a chromastream changelog ({error!r})") from error
