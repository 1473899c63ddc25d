"""Changelogs written by the plain model and a greedy coloring, with no help from the pipeline."""

import itertools
import random
from dataclasses import dataclass, field

import pyarrow as pa

from chromastream_client.manifest import Manifest, Removed
from chromastream_client.tables import batches_schema, coloring_schema, deltas_schema, snapshot_schema
from operators.decode.logs import find_files
from schemas.batching import BatchSettings
from schemas.graph import GraphSettings
from schemas.log_settings import LogSettings
from schemas.stored.run_record import InputFile, InputFiles, InputSegment, RunRecord
from tests.model import Model, batches_of_log, random_events, write_log

EVENTS = random_events(7, 400, 30, disorder=5)


@dataclass
class ModelRun:
    """Its rows are lists of dicts, for tests to tamper with before they are written."""

    graph: GraphSettings = field(default_factory=GraphSettings)
    batches: list = field(default_factory=list)
    deltas: list = field(default_factory=list)
    segments: list = field(default_factory=list)
    colorings: list = field(default_factory=list)  # after each batch
    edges: list = field(default_factory=list)  # after each batch
    snapshot: tuple | None = None
    clique: int | None = None  # how many of the snapshot's first rows are given as one
    removed: int = 0  # the first batches, which are left out as --retain would
    cap: int | None = None

    def __post_init__(self):
        self._model = Model(self.graph.edge_ttl, self.graph.directed)
        self._draw = random.Random(0)

    def read(self, path, events, size, window=None):
        self.take_input(path, events, size, window)
        for batch in batches_of_log(events, size, window):
            self._add(self._model.apply(batch))
        return self

    def take_input(self, path, events, size, window=None):
        (file,) = find_files([str(self._write_log(path, events))])
        source = InputFiles((InputFile(file.name, file.fingerprint),), 0, len(events), 0)
        log = LogSettings(model=self.graph.model)
        self.segments.append(
            InputSegment(len(self.batches), source, log, BatchSettings(size, window), "greedy", max_colors=self.cap)
        )

    def write(self, folder):
        gone, model = self.batches[: self.removed], self.graph.model
        for name, schema, rows, rows_a_file in (
            ("batches", batches_schema(self.cap is not None, model), self.batches[self.removed :], 7),
            ("deltas", deltas_schema(model), [delta for delta in self.deltas if delta["batch_id"] >= self.removed], 70),
        ):
            if gone:  # the deltas are then also read by file set, so the names must match
                rows_a_file = len(self.batches) + len(self.deltas)
            for start in range(0, len(rows), rows_a_file):
                part = rows[start : start + rows_a_file]
                _write(folder / name / f"{self.removed + start:016}.arrow", pa.Table.from_pylist(part, schema))
        if gone:
            removed = Removed(len(gone), sum(row["events"] for row in gone), gone[-1]["event_time"])
            (folder / "manifest.json").write_bytes(Manifest(removed=removed).to_json())
        if self.snapshot:
            batch_id, rows = self.snapshot
            schema = coloring_schema(model) if self.clique is None else snapshot_schema(self.clique, model)
            table = pa.Table.from_pylist([self._key(member) | {"color": color} for member, color in rows], schema)
            _write(folder / "snapshots" / f"{batch_id:016}.arrow", table)
        folder.mkdir(exist_ok=True)
        (folder / "run.json").write_bytes(RunRecord("run", self.graph, tuple(self.segments)).to_json())
        return folder

    def _write_log(self, path, events):
        return write_log(path, events)

    def _key(self, member):
        return {"vertex": member}

    def _color(self, old, edges):
        new = {vertex: old.get(vertex, 0) for vertex in sorted(self._model.vertices)}
        for pair in edges:
            if new[pair[0]] == new[pair[1]] or self._draw.random() < 0.01:
                mover = self._draw.choice(pair)
                taken = {new[vertex] for other in edges if mover in other for vertex in other}
                new[mover] = next(color for color in itertools.count() if color not in taken)
        return new

    def _add(self, row):
        old, edges = self.colorings[-1] if self.colorings else {}, sorted(self._model.edges)
        new = self._color(old, edges)
        place = {"batch_id": len(self.batches), "event_time": row["event_time"]}
        changed = [vertex for vertex in sorted({*old, *new}) if old.get(vertex) != new.get(vertex)]
        self.deltas += [place | self._key(v) | {"old_color": old.get(v), "new_color": new.get(v)} for v in changed]
        stats = {
            "colors": len(set(new.values())),
            "palette": max(new.values(), default=-1) + 1,
            "lower_bound": 2 if edges else 0,
            "recolored": sum(vertex in old and vertex in new for vertex in changed),
        }
        self.batches.append(place | stats | row)
        self.colorings.append(new)
        self.edges.append(edges)


def _write(path, table):
    path.parent.mkdir(parents=True, exist_ok=True)
    with pa.ipc.new_file(path, table.schema) as writer:
        writer.write_table(table, max_chunksize=16)
