"""Turns the elements of a user's PCollection into source chunks, by the rules for records on Kafka."""

import datetime
import itertools
import json
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import apache_beam as beam
import numpy as np
import pyarrow as pa
from apache_beam.transforms.userstate import ReadModifyWriteStateSpec

from operators.batching.source import RecordRange, SourceChunk
from operators.decode.logs import SortedEvents
from operators.decode.records import DecodedRecords, decode_records
from operators.files.log_source import EVENT_SPLIT, chunk_size, read_chunks
from schemas.batching import Offsets, next_record
from schemas.errors import InputError
from schemas.events import EVENTS, Decoded
from schemas.stored.run_record import InputSegment

TimedValue = tuple[bytes, int]  # a value, and its timestamp in milliseconds (negative: none)

_ROWS_PER_RECORD = 1 << 14
_RECORDS_AT_ONCE = 1 << 10


@beam.ptransform_fn
def NumberEvents(events: Any, segment: InputSegment, position: Offsets, max_skew: int) -> Any:
    """Turns a user's events into source chunks: sorted by time if they are bounded, or else as they come.

    Elements have no place of their own to resume from, so they are numbered on from `position`.
    """
    values = events | beam.ParDo(_AsRecordsFn()) | beam.WindowInto(beam.window.GlobalWindows())
    if events.is_bounded:
        gathered = values | beam.WithKeys(0).with_output_types(tuple[int, TimedValue]) | beam.GroupByKey()
        return gathered | beam.ParDo(_SortFn(segment, position))
    bundles = values | beam.BatchElements(max_batch_size=_RECORDS_AT_ONCE)
    keyed = bundles | beam.WithKeys(0).with_output_types(tuple[int, list[TimedValue]])
    return keyed | beam.ParDo(_NumberFn(segment, next_record(position, EVENT_SPLIT), max_skew))


class _AsRecordsFn(beam.DoFn):
    def process(self, event: Any, timestamp: Any = beam.DoFn.TimestampParam) -> Iterator[TimedValue]:
        for value in _values(event):
            yield value, max(timestamp.micros // 1000, -1)


@dataclass(eq=False)
class _SortFn(beam.DoFn):
    segment: InputSegment
    position: Offsets

    def process(self, element: tuple[int, Iterable[TimedValue]]) -> Iterator[SourceChunk]:
        log = SortedEvents(self._decoded(iter(element[1])))
        for chunk in read_chunks(log, {}, chunk_size(self.segment.batching.batch_size)):
            yield replace(chunk, record_ranges=tuple(map(self._numbered_on, chunk.record_ranges)))

    def _decoded(self, records: Iterator[TimedValue]) -> Iterator[Decoded]:
        first = 0
        while some := list(itertools.islice(records, _RECORDS_AT_ONCE)):
            # Like the rows of a log, elements without any time take their number as seconds.
            timed = [(value, stamp if stamp >= 0 else 1000 * row) for row, (value, stamp) in enumerate(some, first)]
            decoded = _decode(timed, first, self.segment, clock=None, max_skew=0)
            yield Decoded(decoded.events, decoded.rejected)
            first += len(some)

    def _numbered_on(self, records: RecordRange) -> RecordRange:
        first = next_record(self.position, records.split)
        return replace(records, start=first + records.start, end=first + records.end)


@dataclass(eq=False)
class _NumberFn(beam.DoFn):
    NEXT = beam.DoFn.StateParam(ReadModifyWriteStateSpec("next", beam.coders.VarIntCoder()))

    segment: InputSegment
    first: int
    max_skew: int

    def process(self, element: tuple[int, list[TimedValue]], state: Any = NEXT) -> Iterator[SourceChunk]:
        start, clock = state.read() or self.first, time.time_ns() // 1000
        values = [(value, stamp if stamp >= 0 else clock // 1000) for value, stamp in element[1]]
        state.write(end := start + len(values))
        decoded = _decode(values, start, self.segment, clock, self.max_skew)
        offsets = start + decoded.event_records, start + decoded.rejected_records
        records = RecordRange(
            EVENT_SPLIT, start, end, Decoded(decoded.events, decoded.rejected), *offsets, caught_up=True
        )
        # No tick will come to close the batch, so these events count as having waited already.
        yield SourceChunk((records,), clock - self.segment.batching.max_wait)
        yield SourceChunk((), clock)


def _decode(
    records: Sequence[TimedValue], first: int, segment: InputSegment, clock: int | None, max_skew: int
) -> DecodedRecords:
    values, stamps = zip(*records, strict=True)
    return decode_records(
        values, stamps, segment.log, clock=clock, max_skew=max_skew, place=lambda index: f"element {first + index}"
    )


def _values(event: Any) -> Iterator[bytes]:
    if isinstance(event, pa.Table | pa.RecordBatch):
        for start in range(0, event.num_rows, _ROWS_PER_RECORD):
            with pa.ipc.new_stream(stream := pa.BufferOutputStream(), event.schema) as writer:
                writer.write(event.slice(start, _ROWS_PER_RECORD))
            yield stream.getvalue().to_pybytes()
    elif isinstance(event, bytes | str):
        yield event.encode() if isinstance(event, str) else event
    else:
        fields = {name: value for name, value in _fields(event).items() if name in EVENTS.names}
        yield json.dumps(fields, default=_plain).encode()


def _fields(event: Any) -> Mapping[str, Any]:
    if isinstance(event, Mapping):
        return event
    if hasattr(event, "_asdict"):
        return event._asdict()
    if isinstance(event, tuple | list) and len(event) <= len(EVENTS):
        return dict(zip(EVENTS.names, event, strict=False))
    raise InputError(
        f"ColorGraph takes dicts, tuples, JSON or Arrow tables of src, dst, op and time, not {event!r:.80}"
    )


def _plain(value: Any) -> Any:
    if isinstance(value, datetime.date):
        return value.isoformat()
    return value.item() if isinstance(value, np.integer | np.floating) else str(value)
