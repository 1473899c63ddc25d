"""The colorer's own graph: vertex names, edges and their lifetimes. docs/semantics.md gives the rules.

A new vertex takes the lowest free id, and an id is free from the batch after the one in which its vertex went. So ids
and changes depend only on the events and their batches: not on how batches are grouped into calls, nor on restarts.
"""

import threading
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from gpu_worker import _native  # type: ignore[attr-defined]
from gpu_worker.batches import Counts, EdgeChanges, Ids, UnsupportedGraphError
from schemas.events import EVENTS, NO_TIME
from schemas.graph import ARCS, NAMES, TIMED_ARCS, GraphRecord, GraphSettings

_MAX_STRING_BYTES = np.iinfo(np.int32).max


@dataclass
class _RemovedNames:
    """The names that one call removed, in a list that links forward only, so unreachable ones are freed."""

    removed_vertices: Any
    later: "_RemovedNames | None" = None


@dataclass(frozen=True)
class AppliedBatches:
    """The effect of consecutive batches: net changes for the pool, their stats, and a record for the journal."""

    changes: EdgeChanges
    event_time: Counts  # microseconds
    ignored: Counts
    late: Counts
    inserted: Counts
    deleted: Counts
    record: GraphRecord
    removed: _RemovedNames = field(repr=False)


class GraphState:
    """Turns events on names into changes on dense ids. Any thread may call it, and it releases the GIL."""

    def __init__(self, settings: GraphSettings) -> None:
        self._timed = settings.edge_ttl is not None
        kind = _native.TimedGraphState if self._timed else _native.GraphState
        self._native = kind(settings.directed, settings.edge_ttl or 0)
        self._removed = _RemovedNames(None)
        self._lock = threading.Lock()

    def apply(self, events: pa.Table, ends: Counts) -> AppliedBatches:
        """Apply consecutive batches. Batch i is the rows of `events` from `ends[i - 1]` (or 0) up to `ends[i]`."""
        if not events.schema.equals(EVENTS):
            raise TypeError(f"expected the columns of events, got {events.schema}")
        chunks = [_event_columns(chunk) for chunk in events.to_batches() if chunk.num_rows]
        with self._lock:
            changes, stats, record, removed_vertices = self._native.apply(chunks, np.ascontiguousarray(ends, np.int64))
            self._removed.later = removed = _RemovedNames(removed_vertices)
            self._removed = removed
        return AppliedBatches(EdgeChanges(**changes), **stats, record=self._record(**record), removed=removed)

    def names_in(self, applied: AppliedBatches, vertex: Ids, ends: Counts) -> pa.ChunkedArray:
        """The names that ids had in the batches of `applied`, by which `ends` cuts them. Later calls do no harm."""
        with self._lock:
            removed_vertices = []
            removed: _RemovedNames | None = applied.removed
            while removed:
                removed_vertices.append(removed.removed_vertices)
                removed = removed.later
            return _strings(*self._native.names(_ids(vertex), np.ascontiguousarray(ends, np.int64), removed_vertices))

    def describe(self, refusal: UnsupportedGraphError, applied: AppliedBatches, first_batch: int) -> str:
        """The place and the reason of a refusal of the batches in `applied`, with the edge's ends by name."""
        batch = refusal.batch or 0
        u, v = self.names_in(applied, np.array(refusal.edge), 2 * (np.arange(len(applied.late)) >= batch)).to_pylist()
        return f"batch {first_batch + batch}, edge {u!r} - {v!r}: {refusal.reason}"

    def names(self, vertex: Ids) -> pa.ChunkedArray:
        """The names that ids have now."""
        with self._lock:
            return _strings(*self._native.names(_ids(vertex), np.array([len(vertex)], np.int64), []))

    def edges(self) -> tuple[Ids, Ids]:
        """Each edge once, sorted, with the lower id first."""
        with self._lock:
            keys = self._native.edges()
        return (keys >> 32).astype(np.int32), (keys.astype(np.uint32) >> 1).astype(np.int32)

    def snapshot(self) -> GraphRecord:
        """The whole state. The names are sorted by id; the arcs are in no order."""
        with self._lock:
            return self._record(**self._native.snapshot())

    def restore(self, record: GraphRecord) -> None:
        """Move on by a snapshot, if the graph state is new, or else by the record of the call that came next."""
        names = record.names.column("name").combine_chunks()
        src, dst, present = (record.arcs.column(name).to_numpy() for name in ARCS.names)
        time = record.arcs.column("time").to_numpy().view(np.int64) if self._timed else np.empty(0, np.int64)
        event_time = NO_TIME if record.event_time is None else record.event_time
        with self._lock:
            self._native.restore(
                record.names.column("id").to_numpy(), *_text(names, np.int64), src, dst, present, time, event_time
            )

    def _record(self, *, ids: Ids, names: tuple[Counts, Any], arcs: tuple[Any, ...], event_time: int) -> GraphRecord:
        offsets, text = names
        strings = pa.LargeStringArray.from_buffers(len(ids), pa.py_buffer(offsets), pa.py_buffer(text))
        schema = TIMED_ARCS if self._timed else ARCS
        return GraphRecord(
            pa.Table.from_arrays([ids, strings], schema=NAMES),
            pa.Table.from_arrays(arcs[: len(schema)], schema=schema),
            None if event_time == NO_TIME else event_time,
        )


def _ids(vertex: Ids) -> Ids:
    return np.ascontiguousarray(vertex, np.int32)


def _event_columns(chunk: pa.RecordBatch) -> tuple[NDArray[Any], ...]:
    src, dst, op, time = chunk.columns
    return *_text(src, np.int32), *_text(dst, np.int32), op.to_numpy(), time.to_numpy().view(np.int64)


def _text(strings: pa.Array, offset_type: type) -> tuple[NDArray[Any], NDArray[np.uint8]]:
    """The offsets and the bytes of a column, not copied."""
    if not len(strings):
        return np.zeros(1, offset_type), np.empty(0, np.uint8)
    _, offsets, text = strings.buffers()
    every_offset: NDArray[Any] = np.frombuffer(offsets, offset_type, strings.offset + len(strings) + 1)
    return every_offset[strings.offset :], np.frombuffer(text or b"", np.uint8)


def _strings(offsets: Counts, text: NDArray[np.uint8]) -> pa.ChunkedArray:
    """A column with 32-bit offsets, in as many chunks as that takes."""
    chunks = []
    while len(offsets) > 1:
        count = int(np.searchsorted(offsets, offsets[0] + _MAX_STRING_BYTES, side="right")) - 1
        own_offsets = (offsets[: count + 1] - offsets[0]).astype(np.int32)
        own_text = text[offsets[0] : offsets[count]]
        chunks.append(pa.StringArray.from_buffers(count, pa.py_buffer(own_offsets), pa.py_buffer(own_text)))
        offsets = offsets[count:]
    return pa.chunked_array(chunks, pa.string())
