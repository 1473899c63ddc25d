"""The coders for elements and state that cross between Beam's workers: JSON and Arrow, never pickles."""

from typing import Any

import apache_beam as beam
import msgspec
import numpy as np
import pyarrow as pa

from chromastream_client.batches import Batch
from chromastream_client.tables import batches_schema
from operators.batching.groups import BatchGroup
from operators.batching.source import SourceChunk
from schemas.stored import envelope
from schemas.stored.state import Progress

_PLACE = "an element in Beam"


class EnvelopeCoder(beam.coders.Coder):
    """A coder for one dataclass. Its tables and arrays go as Arrow streams, and the rest as the envelope's header."""

    def __init__(self, kind: type) -> None:
        self._kind = kind

    @classmethod
    def from_type_hint(cls, kind: type, _registry: Any) -> "EnvelopeCoder":
        return cls(kind)

    def encode(self, value: Any) -> bytes:
        return b"".join(envelope.pack(*_header_and_tables(value)))

    def decode(self, encoded: bytes) -> Any:
        header, tables = envelope.unpack(encoded, _PLACE)

        def look_up(kind: type, index: int) -> Any:
            return tables[index] if kind is pa.Table else tables[index]["values"].to_numpy()

        return msgspec.convert(header, self._kind, dec_hook=look_up, str_keys=True)

    def estimate_size(self, value: Any) -> int:
        """The size of the tables. Beam samples sizes, and would otherwise encode the element for that."""
        return sum(table.nbytes for table in _header_and_tables(value)[1])


class BatchCoder(beam.coders.Coder):
    """A coder for the batches that ColorGraph hands on. Their stats hold a time, so they go as a table too."""

    def encode(self, batch: Batch) -> bytes:
        row = pa.Table.from_pylist([batch.stats], batches_schema("overflow" in batch.stats))
        return b"".join(envelope.pack(batch.id, [batch.deltas, row]))

    def decode(self, encoded: bytes) -> Batch:
        batch_id, (deltas, row) = envelope.unpack(encoded, _PLACE)
        return Batch(batch_id, deltas, row.to_pylist()[0])


beam.coders.registry.register_coder(Batch, BatchCoder)
for _kind in SourceChunk, BatchGroup, Progress:
    beam.coders.registry.register_coder(_kind, EnvelopeCoder)


def _header_and_tables(value: Any) -> tuple[Any, list[pa.Table]]:
    tables: list[pa.Table] = []

    def put_aside(columns: pa.Table | np.ndarray) -> int:
        tables.append(columns if isinstance(columns, pa.Table) else pa.table({"values": columns}))
        return len(tables) - 1

    return msgspec.to_builtins(value, enc_hook=put_aside, str_keys=True), tables
