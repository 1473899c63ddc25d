"""How elements and state cross between Beam's workers: as parcels of JSON and Arrow, never as pickles."""

import dataclasses
import json
from typing import Any

import apache_beam as beam
import numpy as np
import pyarrow as pa

from operators.batching.batcher import Batcher
from operators.batching.groups import BatchGroup
from operators.batching.source import SourceChunk, Stretch
from operators.batching.splits import Lane
from schemas.batching import BatchSettings, Cursor
from schemas.changelog import BATCHES
from schemas.changelog_batch import Batch
from schemas.events import Decoded
from schemas.stored import envelope
from schemas.stored.state import Progress

_PLACE = "an element in Beam"
_CLASSES = {kind.__name__: kind for kind in (SourceChunk, Stretch, Decoded, BatchGroup, Batcher, Lane, BatchSettings)}


class ParcelCoder(beam.coders.Coder):
    """For the classes above, and the tables, arrays and plain values in them."""

    def encode(self, value: Any) -> bytes:
        tables: list[pa.Table] = []
        return b"".join(envelope.pack(_flattened(value, tables), tables))

    def decode(self, encoded: bytes) -> Any:
        return _rebuilt(*envelope.unpack(encoded, _PLACE))

    def estimate_size(self, value: Any) -> int:
        """Beam samples the sizes of elements, and would encode them for it."""
        tables: list[pa.Table] = []
        _flattened(value, tables)
        return sum(table.nbytes for table in tables)


class ProgressCoder(beam.coders.Coder):
    def encode(self, progress: Progress) -> bytes:
        return json.dumps(progress.to_header()).encode()

    def decode(self, encoded: bytes) -> Progress:
        return Progress.from_header(json.loads(encoded), _PLACE)


class BatchCoder(beam.coders.Coder):
    def encode(self, batch: Batch) -> bytes:
        return b"".join(envelope.pack(batch.id, [batch.deltas, pa.Table.from_pylist([batch.stats], BATCHES)]))

    def decode(self, encoded: bytes) -> Batch:
        batch_id, (deltas, row) = envelope.unpack(encoded, _PLACE)
        return Batch(batch_id, deltas, row.to_pylist()[0])


beam.coders.registry.register_coder(Batch, BatchCoder)
beam.coders.registry.register_coder(SourceChunk, ParcelCoder)
beam.coders.registry.register_coder(BatchGroup, ParcelCoder)
beam.coders.registry.register_coder(Progress, ProgressCoder)


def _flattened(value: Any, tables: list[pa.Table]) -> Any:
    """A plain value as it is, and anything else as its kind and its parts. Columns go to `tables`."""
    if isinstance(value, pa.Table | np.ndarray):
        tables.append(value if isinstance(value, pa.Table) else pa.table({"values": value}))
        return ["Table" if isinstance(value, pa.Table) else "array", len(tables) - 1]
    if dataclasses.is_dataclass(value):
        parts = [getattr(value, field.name) for field in dataclasses.fields(value)]
    elif isinstance(value, dict | list | tuple):
        parts = list(value.items() if isinstance(value, dict) else value)
    else:
        return value
    return [type(value).__name__, [_flattened(part, tables) for part in parts]]


def _rebuilt(value: Any, tables: list[pa.Table]) -> Any:
    if not isinstance(value, list):
        return value
    kind, parts = value
    if kind in ("Table", "array"):
        return tables[parts] if kind == "Table" else tables[parts]["values"].to_numpy()
    parts = [_rebuilt(part, tables) for part in parts]
    if kind in ("dict", "list", "tuple"):
        return {"dict": dict, "list": list, "tuple": tuple}[kind](parts)
    return Cursor(*parts) if kind == "Cursor" else _CLASSES[kind](*parts)
