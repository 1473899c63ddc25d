"""A topic on a portable runner: each partition is a lane, read and decoded wherever the runner puts it."""

import dataclasses
import time
from collections.abc import Sequence
from typing import Any

import apache_beam as beam
import pyarrow.compute as pc
from apache_beam.metrics import Metrics

from operators.batching.source import SourceChunk, Stretch
from operators.beam.control_directory import Mailbox
from operators.beam.counters import NAMESPACE
from operators.beam.portable.polling import DONE, GATE_PAUSE, Bookmark, Lanes, Poll, Step
from operators.beam.shared_resources import Kept
from operators.commit.job_spec import Launch
from operators.kafka.source import KafkaSource
from schemas.batching import Cursor
from schemas.events import NOTHING_DECODED

_LEAST_AHEAD = 1 << 17  # events that a partition may always be ahead of the journal
_LEAST_PAUSE = 0.02  # seconds; each step is a round trip through the runner
_WATCH_PAUSE = 0.5
_WATCH_MICROSECONDS = 5_000_000  # between looks for new partitions
# The batcher would give up on a lane that is silent while it waits, and let the others overtake it in event time.
_ROLL_CALL_MICROSECONDS = 1_000_000


class ReadTopic(beam.PTransform):
    """Source chunks out. With `follow`, it also takes up the partitions that are added later."""

    def __init__(
        self, launch: Launch, source: KafkaSource, lanes: Sequence[int], tick: float, follow: bool, mailbox: Mailbox
    ) -> None:
        super().__init__()
        self._lanes = lanes
        self._watch = _WatchPartitions(source, mailbox) if follow else None
        self._read = _ReadPartition(launch, source, max(tick, _LEAST_PAUSE), mailbox)

    def expand(self, begin: Any) -> beam.PCollection:
        lanes = begin | Lanes([0] if self._watch else self._lanes)
        if self._watch:
            lanes |= "Watch" >> beam.ParDo(self._watch).with_output_types(int)
        return lanes | "Read" >> beam.ParDo(self._read).with_output_types(SourceChunk)


class _WatchPartitions(Poll):
    """Its bookmark is the number of partitions so far."""

    def __init__(self, source: KafkaSource, mailbox: Mailbox) -> None:
        super().__init__(mailbox)
        self._source = source

    def step(self, lane: int, bookmark: Bookmark) -> Step:
        now = time.time_ns() // 1000
        if bookmark.next and self.stopping:
            return Step([], DONE)
        if now - bookmark.active < _WATCH_MICROSECONDS:
            return Step([], bookmark, _WATCH_PAUSE, now)
        known = bookmark.next or 0
        count = max(known, len(self._source.lanes({})))
        return Step(range(known, count), Bookmark(count, active=now), _WATCH_PAUSE, now)


@dataclasses.dataclass
class _Reading:
    """An open connection, and the offset that it has come to."""

    chunks: Any  # the generator of `KafkaSource.read`
    next: int | None

    def close(self) -> None:
        self.chunks.close()


class _ReadPartition(Poll):
    """Its bookmark is the next offset, and its watermark the greatest event time so far."""

    def __init__(self, launch: Launch, source: KafkaSource, pause: float, mailbox: Mailbox) -> None:
        super().__init__(mailbox)
        self._launch = launch
        self._source = source
        self._pause = pause
        self._readings: Kept[_Reading] = Kept()

    def setup(self) -> None:
        self._readings.join()

    def teardown(self) -> None:
        self._readings.leave()

    def step(self, lane: int, bookmark: Bookmark) -> Step:
        now = time.time_ns() // 1000
        if self.stopping:
            return Step([SourceChunk((), now, stopping=True)], DONE)
        if bookmark.next is not None and bookmark.is_held(self._launch, lane):
            if now - bookmark.active < _ROLL_CALL_MICROSECONDS:
                return Step([], bookmark, GATE_PAUSE)
            waiting = SourceChunk((Stretch(lane, bookmark.next, bookmark.next, NOTHING_DECODED),), now)
            return Step([waiting], dataclasses.replace(bookmark, active=now), GATE_PAUSE)
        chunk = self._read(lane, bookmark.next)
        if chunk.stretches:
            return self._step_over(chunk, bookmark)
        # Ticks are needed only until the last records have been through their --max-wait.
        waited = (now - bookmark.active) / 1e6 > self._launch.leg.batching.max_wait / 1e6 + 2 * self._pause
        return Step([] if waited else [chunk], dataclasses.replace(bookmark, gate=0), self._pause)

    def _read(self, lane: int, offset: int | None) -> SourceChunk:
        reading = self._readings.take(lane)
        if reading and reading.next != offset:
            reading.close()
        if not reading or reading.next != offset:
            position = self._launch.start.position if offset is None else {lane: Cursor(offset)}
            reading = _Reading(self._source.read(position, 0, only=[lane]), offset)
        chunk = next(reading.chunks)
        for stretch in chunk.stretches:
            reading.next = stretch.end
        self._readings.put(lane, reading)
        return chunk

    def _step_over(self, chunk: SourceChunk, bookmark: Bookmark) -> Step:
        (stretch,) = chunk.stretches
        events = stretch.decoded.events
        Metrics.counter(NAMESPACE, "events_read").inc(events.num_rows)
        enough = max(self._launch.leg.batching.batch_size, _LEAST_AHEAD)
        bookmark = dataclasses.replace(
            bookmark.after(events.num_rows, stretch.end, enough),
            next=stretch.end,
            done=stretch.last,
            active=chunk.clock if stretch.end > stretch.start else bookmark.active,
        )
        newest = pc.max(events["time"]).value if events.num_rows else None
        return Step([chunk], bookmark, self._pause if stretch.caught_up else 0, newest)
