"""Turns the elements of a user's PCollection into source chunks, by the rules for records on Kafka."""

import dataclasses
import datetime
import itertools
import json
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import apache_beam as beam
import numpy as np
import pyarrow as pa
from apache_beam.transforms.userstate import ReadModifyWriteStateSpec

from operators.batching.source import SourceChunk, Stretch
from operators.decode.logs import SortedEvents
from operators.decode.records import DecodedRecords, decode_records
from operators.files.log_source import EVENT_LANE, chunk_size, read_chunks
from schemas.batching import Cursor, Position
from schemas.errors import InputError
from schemas.events import EVENTS, Decoded
from schemas.stored.run_record import Leg

Record = tuple[bytes, int]  # a value, and its timestamp in milliseconds (negative: none)

_ROWS_A_RECORD = 1 << 14
_RECORDS_AT_ONCE = 1 << 10


class NumberEvents(beam.PTransform):
    """Bounded input is sorted by time, as a log is. Unbounded input is taken as it comes, a bundle at a time.

    Elements have no place of their own to resume from, so they are numbered on from `position`.
    """

    def __init__(self, leg: Leg, position: Position, max_skew: int) -> None:
        super().__init__()
        self._max_skew = max_skew
        self._leg = leg
        self._position = position

    def expand(self, events: beam.PCollection) -> beam.PCollection:
        records = events | beam.ParDo(_AsRecords()) | beam.WindowInto(beam.window.GlobalWindows())
        if events.is_bounded:
            gathered = records | beam.WithKeys(0).with_output_types(tuple[int, Record]) | beam.GroupByKey()
            return gathered | beam.ParDo(_Sort(self._leg, self._position))
        bundles = records | beam.BatchElements(max_batch_size=_RECORDS_AT_ONCE)
        keyed = bundles | beam.WithKeys(0).with_output_types(tuple[int, list[Record]])
        return keyed | beam.ParDo(_Count(self._leg, self._position.get(EVENT_LANE, Cursor(0)).offset, self._max_skew))


class _AsRecords(beam.DoFn):
    def process(self, event: Any, timestamp: Any = beam.DoFn.TimestampParam) -> Iterator[Record]:
        for value in _values(event):
            yield value, max(timestamp.micros // 1000, -1)


class _Sort(beam.DoFn):
    def __init__(self, leg: Leg, position: Position) -> None:
        self._leg = leg
        self._position = position

    def process(self, element: tuple[int, Iterable[Record]]) -> Iterator[SourceChunk]:
        log = SortedEvents(self._decoded(iter(element[1])))
        for chunk in read_chunks(log, {}, chunk_size(self._leg.batching.batch_size)):
            yield dataclasses.replace(chunk, stretches=tuple(map(self._numbered_on, chunk.stretches)))

    def _decoded(self, records: Iterator[Record]) -> Iterator[Decoded]:
        first = 0
        while some := list(itertools.islice(records, _RECORDS_AT_ONCE)):
            # Like the rows of a log, elements without any time take their number as seconds.
            timed = [(value, stamp if stamp >= 0 else 1000 * row) for row, (value, stamp) in enumerate(some, first)]
            decoded = _decode(timed, first, self._leg, clock=None, max_skew=0)
            yield Decoded(decoded.events, decoded.rejected)
            first += len(some)

    def _numbered_on(self, stretch: Stretch) -> Stretch:
        first = self._position.get(stretch.lane, Cursor(0)).offset
        return dataclasses.replace(stretch, start=first + stretch.start, end=first + stretch.end)


class _Count(beam.DoFn):
    NEXT = beam.DoFn.StateParam(ReadModifyWriteStateSpec("next", beam.coders.VarIntCoder()))

    def __init__(self, leg: Leg, first: int, max_skew: int) -> None:
        self._leg = leg
        self._first = first
        self._max_skew = max_skew

    def process(self, element: tuple[int, list[Record]], state: Any = NEXT) -> Iterator[SourceChunk]:
        start, clock = state.read() or self._first, time.time_ns() // 1000
        records = [(value, stamp if stamp >= 0 else clock // 1000) for value, stamp in element[1]]
        state.write(end := start + len(records))
        decoded = _decode(records, start, self._leg, clock, self._max_skew)
        offsets = start + decoded.event_records, start + decoded.rejected_records
        stretch = Stretch(EVENT_LANE, start, end, Decoded(decoded.events, decoded.rejected), *offsets, caught_up=True)
        # No tick will come to close the batch, so these events count as having waited already.
        yield SourceChunk((stretch,), clock - self._leg.batching.max_wait)
        yield SourceChunk((), clock)


def _decode(records: Sequence[Record], first: int, leg: Leg, clock: int | None, max_skew: int) -> DecodedRecords:
    values, stamps = zip(*records, strict=True)
    return decode_records(
        values, stamps, leg.log, clock=clock, max_skew=max_skew, place=lambda index: f"element {first + index}"
    )


def _values(event: Any) -> Iterator[bytes]:
    if isinstance(event, pa.Table | pa.RecordBatch):
        for start in range(0, event.num_rows, _ROWS_A_RECORD):
            with pa.ipc.new_stream(stream := pa.BufferOutputStream(), event.schema) as writer:
                writer.write(event.slice(start, _ROWS_A_RECORD))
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
