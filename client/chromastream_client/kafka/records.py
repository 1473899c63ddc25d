"""Decodes the Kafka records of a changelog. docs/kafka.md describes its topics.

Whatever may pass a broker's size limit is cut into parts, which commit together. Every record names its run.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple, Self

import pyarrow as pa

from chromastream_client.errors import ChromastreamError, InputError, refuse_newer
from chromastream_client.stored_run import StoredRun
from chromastream_client.tables import (
    BATCHES,
    DEAD_LETTERS,
    FORMAT,
    FORMAT_KEY,
    RANGES,
    TIME,
    SourcedChunk,
    batches_schema,
    coloring_schema,
    deltas_schema,
)

# The suffixes of the topics beside the changelog's own.
SNAPSHOTS, REJECTED, COMMITS = "snapshots", "rejected", "run"
RUN_HEADER = "chromastream.run"

Headers = Mapping[str, bytes]
Part = tuple[Headers, bytes | None]


@dataclass(frozen=True)
class CommitRecord:
    """A topic's commit marker: what the changelog has been given. Every transaction writes one."""

    run: StoredRun
    topic_id: str
    epoch: int
    batches: int
    dead_letters: int
    table: str = ""  # the table topic that holds the coloring after these batches, as NAME/ID/PARTITIONS

    @classmethod
    def from_part(cls, headers: Headers, value: bytes | None, place: str) -> Self:
        with _reading(place):
            refuse_newer(place, int(headers[FORMAT_KEY]), FORMAT)
            counts = (int(headers[name]) for name in ("attempt", "batches", "dead_letters"))
            epoch, batches, dead_letters = counts
            run, table = StoredRun.from_json(value or b"", place), headers.get("table", b"").decode()
            return cls(run, headers["topic_id"].decode(), epoch, batches, dead_letters, table)


class RecordLabel(NamedTuple):
    """Where a record belongs. Dead letters are numbered as batches are."""

    run: str
    number: int
    part: int
    parts: int


def read_label(headers: Headers, place: str, number: str = "batch_id") -> RecordLabel:
    with _reading(place):
        return RecordLabel(headers[RUN_HEADER].decode(), *(int(headers[name]) for name in (number, "part", "parts")))


def decode_batches(parts: Sequence[Part], place: str, model: str = "vertex") -> SourcedChunk:
    """The chunk that all the parts of some consecutive batches make."""
    with _reading(place):
        deltas = _read_streams(parts, deltas_schema(model), place)
        openers = [headers for headers, _ in parts if headers["part"] == b"0"]
        rows = [json.loads(headers["batch"]) for headers in openers]
        columns = {name: [row[name] for row in rows] for name in BATCHES.names}
        columns["overflow"] = [row.get("overflow") for row in rows]  # a resumed run may have gained the column
        schema = batches_schema(any("overflow" in row for row in rows), model)
        times = pa.array(columns["event_time"], pa.string()).cast(TIME)
        ranges = [
            (row["batch_id"], *taken)
            for row, headers in zip(rows, openers, strict=True)
            for taken in json.loads(headers["ranges"])
        ]
        return SourcedChunk(
            pa.table({**columns, "event_time": times}, schema),
            deltas,
            pa.table(list(zip(*ranges, strict=True)) or [()] * len(RANGES), schema=RANGES),
        )


def decode_snapshot(parts: Sequence[Part], place: str, model: str = "vertex") -> pa.Table:
    with _reading(place):
        metadata = pa.ipc.open_stream(parts[0][1] or b"").schema.metadata
        return _read_streams(parts, coloring_schema(model), place).replace_schema_metadata(metadata)


def decode_dead_letters(parts: Sequence[Part], place: str) -> pa.Table:
    dead_letters: list[dict[str, bytes | None]] = []
    with _reading(place):
        for headers, value in parts:
            if headers["part"] == b"0":
                dead_letters.append({"place": headers["place"], "reason": headers["reason"], "raw": value})
            else:
                dead_letters[-1]["raw"] = (dead_letters[-1]["raw"] or b"") + (value or b"")
        return pa.Table.from_pylist(dead_letters, DEAD_LETTERS)


def _read_streams(parts: Sequence[Part], schema: pa.Schema, place: str) -> pa.Table:
    streams = [pa.ipc.open_stream(value or b"") for _, value in parts]
    refuse_newer(place, max(int(stream.schema.metadata[FORMAT_KEY.encode()]) for stream in streams), FORMAT)
    table = pa.Table.from_batches([rows for stream in streams for rows in stream], schema)
    table.validate(full=True)
    return table.combine_chunks()


@contextmanager
def _reading(place: str) -> Iterator[None]:
    try:
        yield
    except ChromastreamError:
        raise
    except (pa.ArrowException, OSError, ValueError, LookupError, TypeError, AttributeError, OverflowError) as error:
        raise InputError(f"{place} is not part of a chromastream changelog ({error!r})") from error
