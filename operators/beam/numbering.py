"""Gives a user's events the splits and offsets by which the batcher and the colorer drop repeats.

The journal outlives a rollback of Beam's state, and a runner may replay elements in another order. So an offset must
never be given to two different events: where that cannot be ruled out, the numbering moves to a split of its own.
"""

import hashlib
import itertools
import operator
import secrets
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import apache_beam as beam
import numpy as np
from apache_beam.transforms.userstate import ReadModifyWriteStateSpec

from operators.batching.batcher import Batcher
from operators.batching.source import RecordRange, SourceChunk
from operators.beam.user_events import TimedValue, as_records, decode
from operators.commit.job_spec import JobSpec, committed
from operators.decode.logs import SortedEvents
from operators.files.log_source import chunk_size, read_chunks
from schemas.batching import Offsets
from schemas.errors import InputError
from schemas.events import Decoded
from schemas.terminal import LOGGER

EventId = Callable[[Any], tuple[int, int]]  # an element's stream, and its number in that stream
_Identified = tuple[int, int, list[TimedValue]]

_FIRST_STREAM_SPLIT = 2  # a stored position may have 0 and 1 from another numbering
_STREAMS = 1 << 20
_NUMBERS = 1 << 62
_ANONYMOUS_SPLITS = range(2 * _STREAMS, 2**31 - 2, 2)  # in pairs: a sorted input's dead letters take the second
_RECORDS_AT_ONCE = 1 << 10
_GAP_SECONDS = 60

# The next offset of each split that this process numbers. No other process ever numbers it.
_NEXT_OFFSETS: dict[int, int] = {}


@beam.ptransform_fn
def NumberEvents(events: Any, job: JobSpec, max_skew: int, ids: EventId | None) -> Any:
    """Turns a user's events into source chunks: sorted by time if they are bounded, or else as they come."""
    if ids:
        if events.is_bounded:
            raise InputError("ids are for an unbounded PCollection; a bounded one is sorted by time as a whole")
        identified = events | beam.ParDo(_IdentifyFn(ids)) | beam.WindowInto(beam.window.GlobalWindows())
        return identified | beam.BatchElements(max_batch_size=_RECORDS_AT_ONCE) | beam.ParDo(_ByIdFn(job, max_skew))
    values = events | beam.ParDo(_AsRecordsFn()) | beam.WindowInto(beam.window.GlobalWindows())
    if events.is_bounded:
        gathered = values | beam.WithKeys(0).with_output_types(tuple[int, TimedValue]) | beam.GroupByKey()
        return gathered | beam.ParDo(_SortFn(job))
    bundles = values | beam.BatchElements(max_batch_size=_RECORDS_AT_ONCE)
    keyed = bundles | beam.WithKeys(0).with_output_types(tuple[int, list[TimedValue]])
    return keyed | beam.ParDo(_ByArrivalFn(job, max_skew))


class _AsRecordsFn(beam.DoFn):
    def process(self, event: Any, timestamp: Any = beam.DoFn.TimestampParam) -> Iterator[TimedValue]:
        yield from as_records(event, timestamp)


@dataclass(eq=False)
class _SortFn(beam.DoFn):
    """Sorts a bounded input. Its split is a hash of the order that it came in, which settles ties in time."""

    job: JobSpec

    def process(self, element: tuple[int, Iterable[TimedValue]]) -> Iterator[SourceChunk]:
        order = hashlib.blake2b(b"%d" % self.job.number, digest_size=8)
        log = SortedEvents(self._decoded(iter(element[1]), order))
        split = _unused_split(int.from_bytes(order.digest()), self.job.start.position)
        for chunk in read_chunks(log, {}, chunk_size(self.job.segment.batching.batch_size)):
            moved = (replace(records, split=split + records.split) for records in chunk.record_ranges)
            yield replace(chunk, record_ranges=tuple(moved))

    def _decoded(self, records: Iterator[TimedValue], order: Any) -> Iterator[Decoded]:
        first = 0
        while some := list(itertools.islice(records, _RECORDS_AT_ONCE)):
            order.update(b"".join(b"%d %d %b" % (stamp, len(value), value) for value, stamp in some))
            # Like the rows of a log, elements without any time take their number as seconds.
            timed = [(value, stamp if stamp >= 0 else 1000 * row) for row, (value, stamp) in enumerate(some, first)]
            decoded = decode(timed, self.job.segment.log, _element_from(first))
            yield Decoded(decoded.events, decoded.rejected)
            first += len(some)


@dataclass(eq=False)
class _ByArrivalFn(beam.DoFn):
    """Numbers events as they come. After a rollback, or on another worker, it goes on in a new split."""

    PLACE = beam.DoFn.StateParam(
        ReadModifyWriteStateSpec("place", beam.coders.TupleCoder([beam.coders.VarIntCoder()] * 2))
    )

    job: JobSpec
    max_skew: int

    def process(self, element: tuple[int, list[TimedValue]], state: Any = PLACE) -> Iterator[SourceChunk]:
        split, first = state.read() or (-1, 0)
        start, end, clock = first, first + len(element[1]), time.time_ns() // 1000
        if _NEXT_OFFSETS.pop(split, None) != first:
            split, start = _unused_split(secrets.randbits(64), committed(self.job).position), 0
        _NEXT_OFFSETS[split] = end
        state.write((split, end))
        decoded = decode(element[1], self.job.segment.log, _element_from(first), clock, self.max_skew)
        offsets = first + decoded.event_records, first + decoded.rejected_records
        records = RecordRange(split, start, end, Decoded(decoded.events, decoded.rejected), *offsets)
        yield SourceChunk((records,), clock, flush=True)


@dataclass(eq=False)
class _IdentifyFn(beam.DoFn):
    ids: EventId

    def process(self, event: Any, timestamp: Any = beam.DoFn.TimestampParam) -> Iterator[_Identified]:
        given = self.ids(event)
        try:
            stream, number = map(operator.index, given)
        except (TypeError, ValueError):
            stream = number = -1
        if stream not in range(_STREAMS) or number not in range(_NUMBERS):
            raise InputError(
                f"ids must give two integers from 0, a stream below {_STREAMS:,} and a number in it, not {given!r:.80}"
            )
        yield stream, number, as_records(event, timestamp)


@dataclass(eq=False)
class _ByIdFn(beam.DoFn):
    """Makes a record range of each run of consecutive ids."""

    job: JobSpec
    max_skew: int

    def process(self, elements: list[_Identified]) -> Iterator[SourceChunk]:
        clock, by_id = time.time_ns() // 1000, {(stream, number): records for stream, number, records in elements}
        ranges = []
        for (stream, _), run in itertools.groupby(enumerate(sorted(by_id)), lambda at: (at[1][0], at[1][1] - at[0])):
            ranges.append(self._range_of(stream, {number: by_id[stream, number] for _, (_, number) in run}, clock))
        yield SourceChunk(tuple(ranges), clock, flush=True)

    def _range_of(self, stream: int, by_number: dict[int, list[TimedValue]], clock: int) -> RecordRange:
        numbers = np.repeat(list(by_number), [len(records) for records in by_number.values()])
        records = list(itertools.chain.from_iterable(by_number.values()))
        decoded = decode(
            records, self.job.segment.log, lambda at: f"stream {stream}, element {numbers[at]}", clock, self.max_skew
        )
        offsets = numbers[decoded.event_records], numbers[decoded.rejected_records]
        start, end = min(by_number), max(by_number) + 1
        return RecordRange(
            _FIRST_STREAM_SPLIT + stream, start, end, Decoded(decoded.events, decoded.rejected), *offsets
        )


@dataclass
class GapWarning:
    """Warns, each minute, of a stream whose events wait for a number that has not come."""

    _since: dict[tuple[int, int], float] = field(default_factory=dict)

    def __call__(self, batcher: Batcher) -> None:
        now = time.monotonic()
        gaps = [(number, split.expected) for number, split in batcher.splits.items() if split.early]
        self._since = {gap: self._since.get(gap, now) for gap in gaps}
        for split, expected in gaps:
            if now - self._since[split, expected] >= _GAP_SECONDS:
                self._since[split, expected] = now
                LOGGER.warning(
                    "stream %d waits for its element %d; ids must count from 0, without gaps",
                    split - _FIRST_STREAM_SPLIT,
                    expected,
                )


def _unused_split(seed: int, position: Offsets) -> int:
    candidates = (_ANONYMOUS_SPLITS[at % len(_ANONYMOUS_SPLITS)] for at in itertools.count(seed))
    return next(split for split in candidates if split not in position and split + 1 not in position)


def _element_from(first: int) -> Callable[[int], str]:
    return lambda index: f"element {first + index}"
