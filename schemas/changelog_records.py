"""Encodes the changelog as Kafka records, which the client's `kafka.records` decodes."""

import json
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from chromastream_client.batches import row_spans
from chromastream_client.kafka.records import RUN_HEADER, CommitRecord
from chromastream_client.tables import (
    FORMAT_KEY,
    SourcedChunk,
    deltas_schema,
    format_of,
)

MAX_RECORD_BYTES = 1_000_000  # a default broker takes 1,048,588
_PART_BYTES = MAX_RECORD_BYTES - 10_000  # the rest is for the short headers
_MAX_TEXT = 1000
_END_OF_STREAM = b"\xff\xff\xff\xff\0\0\0\0"


class ProducerRecord(NamedTuple):
    """A record on its way to Kafka."""

    value: bytes | None
    headers: Sequence[tuple[str, bytes]] = ()
    key: bytes | None = None


def encode_commit(commit: CommitRecord) -> ProducerRecord:
    counts = {"attempt": commit.epoch, "batches": commit.batches, "dead_letters": commit.dead_letters}
    table = {"table": commit.table} if commit.table else {}
    about = {FORMAT_KEY: format_of(commit.run.model), "topic_id": commit.topic_id, **counts, **table}
    return ProducerRecord(commit.run.text, _headers(commit.run.id, about), key=b"head")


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


def _messages(
    run: str, about: Mapping[str, object], parts: Iterable[bytes | None], count: int
) -> Iterator[ProducerRecord]:
    for index, value in enumerate(parts):
        yield ProducerRecord(value, _headers(run, {**about, "part": index, "parts": count}))


def _headers(run: str, about: Mapping[str, object]) -> list[tuple[str, bytes]]:
    return [(name, str(text).encode()) for name, text in {**about, RUN_HEADER: run}.items()]
