"""The files of a state directory: journal entries and snapshots, which have one form."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import msgspec
import pyarrow as pa

from schemas.batching import RANGES, Offsets, SourcedChunk
from schemas.changelog import BATCHES, DELTAS, LATEST, SUMMED
from schemas.events import DEAD_LETTERS
from schemas.graph import ARCS, NAMES, TIMED_ARCS, GraphRecord
from schemas.stored import envelope
from schemas.stored.buffers import BufferList
from schemas.stored.errors import reading
from schemas.stored.run_record import RunRecord

COLORS = pa.schema([("id", pa.int32()), ("color", pa.int32())])  # the rows apply in order; -1 is no color
CLIQUE = pa.schema([("id", pa.int32())])
OWNERS = pa.schema([("partition", pa.int32())])  # by vertex id; only in snapshots of a graph with partitions

NO_BATCHES = SourcedChunk(BATCHES.empty_table(), DELTAS.empty_table(), RANGES.empty_table())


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
    counts: dict[str, int] = field(default_factory=lambda: dict.fromkeys((*SUMMED, "deltas", *LATEST), 0))
    event_time: int | None = None
    finished: bool = False  # the last segment's input has ended, and the sink holds all of it
    seconds: dict[str, float] = field(default_factory=dict)  # spent in each stage, by this epoch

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
            return msgspec.convert(header | {"run": run, "position": by_split}, cls)


@dataclass(frozen=True)
class Entry:
    """A journal entry: the change from one state to the next, and what the sink is told. A snapshot starts empty."""

    progress: Progress
    graph: GraphRecord
    colors: pa.Table
    clique: pa.Table
    owners: pa.Table = field(default_factory=OWNERS.empty_table)
    chunk: SourcedChunk = NO_BATCHES
    rejected: pa.Table = field(default_factory=DEAD_LETTERS.empty_table)

    def encode(self, record_at: EntryId | None = None) -> BufferList:
        graph, chunk = self.graph, self.chunk
        state = [graph.names, graph.arcs, self.colors, self.clique, self.owners]
        return envelope.pack(
            self.progress.to_header(record_at), [*state, chunk.batches, chunk.deltas, chunk.ranges, self.rejected]
        )

    @classmethod
    def decode(cls, data: bytes, place: object, record_at: RecordAt | None = None) -> "Entry":
        header, tables = envelope.unpack(data, place)
        progress = Progress.from_header(header, place, record_at)
        arcs_schema = ARCS if progress.run.graph.edge_ttl is None else TIMED_ARCS
        schemas = [NAMES, arcs_schema, COLORS, CLIQUE, OWNERS, BATCHES, DELTAS, RANGES, DEAD_LETTERS]
        with reading(place, "the state of a run"):
            if [table.schema for table in tables] != schemas:
                raise ValueError("other tables")
            for table in tables:
                table.validate(full=True)
        names, arcs, colors, clique, owners, batches, deltas, ranges, rejected = tables
        graph = GraphRecord(names, arcs, progress.event_time)
        return cls(progress, graph, colors, clique, owners, SourcedChunk(batches, deltas, ranges), rejected)
