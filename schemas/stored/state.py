"""The files of a state directory: journal entries, and snapshots with their parts."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, NamedTuple

import msgspec
import pyarrow as pa

from chromastream_client.errors import reading
from chromastream_client.tables import GAUGES, RANGES, SUMMED, SourcedChunk, batches_schema, deltas_schema
from schemas.batching import Offsets
from schemas.events import DEAD_LETTERS, TIME
from schemas.graph import VERTICES, GraphSettings, events_schema, snapshot_schemas
from schemas.stored import envelope
from schemas.stored.buffers import BufferList
from schemas.stored.run_record import RunRecord

# Formats 1 and 2 stored changes by vertex id, in these tables. The rows apply in order, and -1 is no color.
_NAMES = pa.schema([("id", pa.int32()), ("name", pa.large_string())])
_ARC_CHANGES = pa.schema([("src", pa.int32()), ("dst", pa.int32()), ("present", pa.bool_())])
_COLORS = pa.schema([("id", pa.int32()), ("color", pa.int32())])
_CLIQUE = pa.schema([("id", pa.int32())])
_OWNERS = pa.schema([("partition", pa.int32())])  # by vertex id; only in snapshots of a graph with partitions

Sides = tuple[tuple[str, ...], tuple[str, ...]]  # some ids of `src`, and some of `dst`


class EntryId(NamedTuple):
    """The id of an entry, or of the snapshot taken after it. The greatest in a directory is the journal's head."""

    epoch: int
    number: int


RecordAt = Callable[[EntryId], RunRecord]  # finds the run's record in the file of that entry id


class StateFile(NamedTuple):
    entry_id: EntryId
    parent: int | None  # the epoch that wrote the entry before; None for a snapshot

    @property
    def name(self) -> str:
        entry_id = f"{self.entry_id.epoch:019}-{self.entry_id.number:012}"
        return f"{entry_id}.snapshot" if self.parent is None else f"{entry_id}-{self.parent:019}.journal"

    def part_name(self, number: int) -> str:
        return f"{self.name}-{number:06}"

    @classmethod
    def of_part(cls, name: str) -> "StateFile | None":
        """The snapshot of which this is a part."""
        match = re.fullmatch(r"(.*\.snapshot)-\d{6,}", name)
        return cls.named(match[1]) if match else None

    @classmethod
    def named(cls, name: str) -> "StateFile | None":
        match = re.fullmatch(r"(\d{19})-(\d{12})(?:\.snapshot|-(\d{19})\.journal)", name)
        return cls(EntryId(int(match[1]), int(match[2])), int(match[3]) if match[3] else None) if match else None


@dataclass(frozen=True)
class Progress:
    """How far a run has come. Every state file has it as its header."""

    run: RunRecord
    position: Offsets = field(default_factory=dict)  # in the input of the last segment
    batches: int = 0
    dead_letters: int = 0
    counts: dict[str, int] = field(default_factory=lambda: dict.fromkeys((*SUMMED, "deltas", *GAUGES), 0))
    event_time: int | None = None
    finished: bool = False  # the last segment's input has ended, and the sink holds all of it
    seconds: dict[str, float] = field(default_factory=dict)  # spent in each stage, by this epoch
    leader_epochs: dict[int, int] = field(default_factory=dict)  # of the newest record read in each partition
    sides: Sides | None = ((), ())  # None once an id has been seen in both columns, or that is of no interest

    def to_header(self, record_at: EntryId | None = None) -> dict[str, Any]:
        """The progress as JSON. With `record_at`, it names the file that holds the run's record instead."""
        rows = [[split, *offset] for split, offset in self.position.items()]
        return vars(self) | {"run": record_at or self.run.to_json().decode(), "position": rows}

    @classmethod
    def from_header(cls, header: dict[str, Any], place: object, record_at: RecordAt | None = None) -> "Progress":
        with reading(place, "the state of a run"):
            if isinstance(header["run"], str) or not record_at:
                run = RunRecord.from_json(header["run"], place)
            else:
                run = record_at(EntryId(*header["run"]))
            by_split = {split: offset for split, *offset in header["position"]}
            counts = header["counts"] | {"overflow": header["counts"].get("overflow", 0)}  # since format 5
            fields = {"sides": None} | header | {"run": run, "position": by_split, "counts": counts}
            return msgspec.convert(fields, cls, str_keys=True)


class ChangesById(NamedTuple):
    """What an entry or a snapshot of format 1 or 2 holds of the graph."""

    names: pa.Table
    arcs: pa.Table
    colors: pa.Table
    clique: pa.Table
    owners: pa.Table


@dataclass(frozen=True)
class Entry:
    """A journal entry: the events of some batches, and what the sink is told of them.

    A snapshot is an entry without batches, whose `parts` hold the graph.
    """

    progress: Progress
    events: pa.Table  # those of batch 0 begin with the rows of --vertices, which the batch does not count
    clique: pa.Table  # VERTICES
    chunk: SourcedChunk
    rejected: pa.Table = field(default_factory=DEAD_LETTERS.empty_table)
    parts: tuple[int, ...] = ()  # the size of each
    by_id: ChangesById | None = None  # in place of `events` and `clique`, in an earlier format

    @classmethod
    def without_batches(cls, progress: Progress, clique: pa.Table) -> "Entry":
        graph = progress.run.graph
        return cls(progress, events_schema(graph).empty_table(), clique, _no_batches(graph.model))

    def encode(self, record_at: EntryId | None = None) -> BufferList:
        header, chunk = self.progress.to_header(record_at) | {"parts": self.parts}, self.chunk
        return envelope.pack(
            header, [self.events, self.clique, chunk.batches, chunk.deltas, chunk.ranges, self.rejected]
        )

    @classmethod
    def decode(cls, data: bytes, place: object, record_at: RecordAt | None = None) -> "Entry":
        header, tables = envelope.unpack(data, place)
        progress = Progress.from_header(header, place, record_at)
        graph, is_by_id = progress.run.graph, envelope.format_of(data) < 3
        arc_changes = _ARC_CHANGES if graph.edge_ttl is None else _ARC_CHANGES.append(pa.field("time", TIME))
        schemas = [_NAMES, arc_changes, _COLORS, _CLIQUE, _OWNERS] if is_by_id else [events_schema(graph), VERTICES]
        with reading(place, "the state of a run"):
            *own, batches, deltas, ranges, rejected = tables
            schemas += [batches_schema("overflow" in batches.schema.names), deltas_schema(graph.model)]
            if [table.schema for table in tables] != [*schemas, RANGES, DEAD_LETTERS]:
                raise ValueError("other tables")
            _validate(own, tables)
            parts = msgspec.convert(header.get("parts", ()), tuple[int, ...])
        chunk = SourcedChunk(batches, deltas, ranges)
        if is_by_id:
            empty = cls.without_batches(progress, VERTICES.empty_table())
            return replace(empty, chunk=chunk, rejected=rejected, by_id=ChangesById(*own))
        return cls(progress, own[0], own[1], chunk, rejected, parts)


def encode_part(snapshot: StateFile, number: int, tables: Sequence[pa.Table]) -> BufferList:
    return envelope.pack({"name": snapshot.part_name(number)}, tables)


def decode_part(data: bytes, name: str, place: object, graph: GraphSettings) -> list[pa.Table]:
    header, tables = envelope.unpack(data, place)
    with reading(place, "this part of a snapshot"):
        if header != {"name": name} or any(table.schema not in snapshot_schemas(graph) for table in tables):
            raise ValueError("another file")
        _validate(tables, tables)
    return tables


@cache
def _no_batches(model: str) -> SourcedChunk:
    schemas = batches_schema(False, model), deltas_schema(model), RANGES
    return SourcedChunk(*(schema.empty_table() for schema in schemas))


def _validate(without_nulls: Sequence[pa.Table], tables: Sequence[pa.Table]) -> None:
    for table in tables:
        table.validate(full=True)
    if any(column.null_count for table in without_nulls for column in table.columns):
        raise ValueError("nulls")
