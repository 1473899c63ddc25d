"""Made-up changelogs, written through the real sinks, and what a reader should make of them."""

import random

import pyarrow as pa

from chromastream_client.tables import (
    BATCH_COUNTS,
    RANGES,
    SourcedChunk,
    batches_schema,
    colored_count,
    coloring_schema,
    deltas_schema,
)
from operators.files.locations import locate
from schemas.batching import BatchSettings
from schemas.graph import GraphSettings
from schemas.log_settings import LogSettings
from schemas.stored.run_record import InputSegment, RunRecord


def run_record(run="one", model="vertex"):
    return RunRecord(
        run, GraphSettings(model=model), (InputSegment(0, None, LogSettings(model=model), BatchSettings(), "lvcu"),)
    )


class Writer:
    """A run that colors vertices at random. `history[i]` is its coloring after batch i. Edges are pairs."""

    def __init__(self, location, run="one", discard=False, model="vertex"):
        self.sink, _ = locate(str(location), state_dir="unused", kafka_config=None)
        self.sink.truncate(self.sink.open(1, discard), model)
        self.sink.write_record(run_record(run, model))
        self._model = model
        self.history = []
        self._random = random.Random(run)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.sink.close()

    def chunk(self, *batches):
        """Each batch is a dict of new colors, or the number of random ones."""
        rows, deltas, ranges = [], [], []
        for changes in batches:
            batch_id, colors = len(self.history), self.history[-1] if self.history else {}
            if isinstance(changes, int):
                vertices = self._random.sample(range(max(20, changes)), changes)
                changes = {f"v{vertex}": self._random.choice([None, 0, 1, 2, 3]) for vertex in vertices}
            about = (batch_id, batch_id * 1_500_000)
            own = [(*about, *_ends(v), colors.get(v), new) for v, new in changes.items() if new != colors.get(v)]
            deltas += own
            ranges += [(batch_id, partition, batch_id, batch_id, 0, 1) for partition in range(batch_id % 3)]
            self.history.append({v: color for v, color in (colors | changes).items() if color is not None})
            counts = {name: batch_id + at for at, name in enumerate(BATCH_COUNTS)}
            counts |= {colored_count(self._model): len(self.history[-1]), "recolored": sum(None not in d for d in own)}
            rows.append((*about, *counts.values()))
        schemas = batches_schema(False, self._model), deltas_schema(self._model), RANGES
        return SourcedChunk(*map(_table, (rows, deltas, ranges), schemas))

    def write(self, *batches):
        self.sink.write(chunk := self.chunk(*batches))
        return chunk

    def snapshot(self):
        schema, rows = coloring_schema(self._model), [(*_ends(key), color) for key, color in self.history[-1].items()]
        self.sink.write_snapshot(len(self.history) - 1, schema, [_table(rows, schema)])


def _ends(key):
    return key if isinstance(key, tuple) else (key,)


def _table(rows, schema):
    return pa.table([[row[index] for row in rows] for index in range(len(schema))], schema=schema)
