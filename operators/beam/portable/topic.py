"""Reads a topic on a portable runner: each partition is a split, decoded wherever the runner puts it."""

import dataclasses
import time
from collections.abc import Sequence
from typing import Any

import apache_beam as beam
import pyarrow.compute as pc
from apache_beam.metrics import Metrics

from operators.batching.source import RecordRange, SourceChunk
from operators.beam.control_directory import ControlDirectory
from operators.beam.counters import NAMESPACE
from operators.beam.portable.polling import BACKPRESSURE_PAUSE, DONE, PollingFn, PollResult, Restriction, Splits
from operators.beam.shared_resources import SharedResources
from operators.commit.job_spec import JobSpec
from operators.kafka.source import KafkaSource
from schemas.batching import Offset
from schemas.events import NOTHING_DECODED

_MIN_AHEAD = 1 << 17  # events that a partition may always be ahead of the journal
_MIN_PAUSE = 0.02  # seconds; each step is a round trip through the runner
_WATCH_PAUSE = 0.5
_WATCH_MICROSECONDS = 5_000_000  # between looks for new partitions
# The batcher would give up on a split that is silent while it waits, and let the others overtake it in event time.
_KEEPALIVE_MICROSECONDS = 1_000_000


@beam.ptransform_fn
def ReadTopic(
    begin: Any,
    job: JobSpec,
    source: KafkaSource,
    splits: Sequence[int],
    tick: float,
    follow: bool,
    control: ControlDirectory,
) -> Any:
    """Reads a topic as source chunks. With `follow`, it also takes up the partitions that are added later."""
    numbers = begin | Splits([0] if follow else splits)
    if follow:
        numbers |= "Watch" >> beam.ParDo(_WatchPartitionsFn(source, control)).with_output_types(int)
    read = _ReadPartitionFn(job, source, max(tick, _MIN_PAUSE), control)
    return numbers | "Read" >> beam.ParDo(read).with_output_types(SourceChunk)


class _WatchPartitionsFn(PollingFn):
    """Emits the number of each partition as it appears. Its restriction holds how many there are so far."""

    def __init__(self, source: KafkaSource, control: ControlDirectory) -> None:
        super().__init__(control)
        self._source = source

    def poll(self, split: int, restriction: Restriction) -> PollResult:
        now = time.time_ns() // 1000
        if restriction.next and self.stopping:
            return PollResult([], DONE)
        if now - restriction.active < _WATCH_MICROSECONDS:
            return PollResult([], restriction, _WATCH_PAUSE, now)
        known = restriction.next or 0
        count = max(known, len(self._source.splits({})))
        return PollResult(range(known, count), Restriction(count, active=now), _WATCH_PAUSE, now)


@dataclasses.dataclass
class _OpenPartition:
    """An open connection, and the offset that it has come to."""

    chunks: Any  # the generator of `KafkaSource.read`
    next: int | None

    def close(self) -> None:
        self.chunks.close()


class _ReadPartitionFn(PollingFn):
    """Reads one partition. Its restriction holds the next offset; its watermark is the greatest event time."""

    def __init__(self, job: JobSpec, source: KafkaSource, pause: float, control: ControlDirectory) -> None:
        super().__init__(control)
        self._job = job
        self._source = source
        self._pause = pause
        self._open: SharedResources[_OpenPartition] = SharedResources()

    def setup(self) -> None:
        self._open.join()

    def teardown(self) -> None:
        self._open.leave()

    def poll(self, split: int, restriction: Restriction) -> PollResult:
        now = time.time_ns() // 1000
        if self.stopping:
            return PollResult([SourceChunk((), now, stopping=True)], DONE)
        if restriction.next is not None and restriction.must_wait(self._job, split):
            if now - restriction.active < _KEEPALIVE_MICROSECONDS:
                return PollResult([], restriction, BACKPRESSURE_PAUSE)
            waiting = SourceChunk((RecordRange(split, restriction.next, restriction.next, NOTHING_DECODED),), now)
            return PollResult([waiting], dataclasses.replace(restriction, active=now), BACKPRESSURE_PAUSE)
        chunk = self._read(split, restriction.next)
        if chunk.record_ranges:
            return self._result_of(chunk, restriction)
        # Ticks are needed only until the last records have been through their --max-wait.
        waited = (now - restriction.active) / 1e6 > self._job.segment.batching.max_wait / 1e6 + 2 * self._pause
        return PollResult([] if waited else [chunk], dataclasses.replace(restriction, wait_for_offset=0), self._pause)

    def _read(self, split: int, offset: int | None) -> SourceChunk:
        partition = self._open.take(split)
        if partition and partition.next != offset:
            partition.close()
        if not partition or partition.next != offset:
            position = self._job.start.position if offset is None else {split: Offset(offset)}
            partition = _OpenPartition(self._source.read(position, 0, only=[split]), offset)
        chunk = next(partition.chunks)
        for records in chunk.record_ranges:
            partition.next = records.end
        self._open.put(split, partition)
        return chunk

    def _result_of(self, chunk: SourceChunk, restriction: Restriction) -> PollResult:
        (records,) = chunk.record_ranges
        events = records.decoded.events
        Metrics.counter(NAMESPACE, "events_read").inc(events.num_rows)
        enough = max(self._job.segment.batching.batch_size, _MIN_AHEAD)
        restriction = dataclasses.replace(
            restriction.after(events.num_rows, records.end, enough),
            next=records.end,
            done=records.last,
            active=chunk.clock if records.end > records.start else restriction.active,
        )
        newest = pc.max(events["time"]).value if events.num_rows else None
        return PollResult([chunk], restriction, self._pause if records.caught_up else 0, newest)
