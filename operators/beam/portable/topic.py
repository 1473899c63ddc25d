"""Reads a topic on a portable runner: each partition is a split, decoded wherever the runner puts it.

A partition that is added during the job goes to one of the splits that there are. A stage that emitted new splits would
keep this one's input open, and Flink would then end its bundles only by a timer, which costs latency or CPU time.
"""

import dataclasses
import time
from collections.abc import Iterator, Sequence
from typing import Any

import apache_beam as beam
import pyarrow.compute as pc
from apache_beam.metrics import Metrics
from apache_beam.transforms.window import GlobalWindows

from chromastream_client.kafka.fetching import Place
from operators.batching.source import RecordRange, SourceChunk
from operators.beam.control_directory import ControlDirectory
from operators.beam.counters import NAMESPACE
from operators.beam.portable.polling import BACKPRESSURE_PAUSE, DONE, PollingFn, PollResult, Restriction, Splits
from operators.beam.shared_resources import SharedResources
from operators.commit.job_spec import JobSpec
from operators.kafka.source import KafkaSource
from schemas.events import Decoded

_MIN_AHEAD = 1 << 17  # events that a partition may always be ahead of the journal
_SMALL_CHUNK = 1 << 13  # events
_MIN_PAUSE = 0.04  # seconds; each poll is a round trip through the runner
_IDLE_PAUSE = 8.0  # a record cuts it short, but a checkpoint of the runner must wait for it
_NEWS_SECONDS = 0.2  # the longest that a poll waits for records which another connection has seen
_NEW_PARTITIONS_SECONDS = 4  # between looks for them
_MOVED_SECONDS = 30  # a partition that has not been polled here for so long has gone to another worker
# The batcher would give up on a split that is silent while it waits, and let the others overtake it in event time.
_KEEPALIVE_MICROSECONDS = 1_000_000
_IDLE_TICK_MICROSECONDS = 4_000_000  # for the batcher's heartbeat, and --idle-timeout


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
    read = _ReadPartitionFn(job, source, len(splits), max(tick, _MIN_PAUSE), follow, control)
    return begin | "Splits" >> Splits(splits) | "Read" >> beam.ParDo(read).with_output_types(SourceChunk)


@dataclasses.dataclass
class _OpenPartition:
    """An open connection, and the offset that it has come to."""

    chunks: Any  # the generator of `KafkaSource.read_partition`
    next: int | None
    polled: float = 0
    is_idle: bool = False
    has_news: bool = False  # another connection has seen records at `next`

    def read(self) -> SourceChunk:
        """The next chunk. It waits for records that are known to be there, which spares a round through the runner."""
        deadline, self.has_news = time.monotonic() + _NEWS_SECONDS * self.has_news, False
        while True:
            chunk: SourceChunk = next(self.chunks)
            has_moved = any(records.end > records.start or records.last for records in chunk.record_ranges)
            if has_moved or time.monotonic() >= deadline:
                return chunk

    def close(self) -> None:
        self.chunks.close()


class _ReadPartitionFn(PollingFn):
    """Reads a partition. Its restriction holds the next offset; its watermark is the greatest event time."""

    def __init__(
        self, job: JobSpec, source: KafkaSource, splits: int, pause: float, follow: bool, control: ControlDirectory
    ) -> None:
        super().__init__(control)
        self._job = job
        self._source = source
        self._splits = self._partitions = splits
        self._pause = pause
        self._next_count = 0.0 if follow else float("inf")
        self._open: SharedResources[_OpenPartition] = SharedResources()

    def setup(self) -> None:
        self._open.join()

    def teardown(self) -> None:
        self._open.leave()
        self._source.close()

    def start_bundle(self) -> None:
        super().start_bundle()
        self._small_chunks: list[SourceChunk] = []

    def finish_bundle(self) -> Iterator[Any]:  # type: ignore[override]
        """Emits the bundle's small chunks as one, since each element is a bundle of the batcher."""
        if chunks := self._small_chunks:
            record_ranges = tuple(records for chunk in chunks for records in chunk.record_ranges)
            merged = SourceChunk(record_ranges, chunks[-1].clock, is_cut_off=any(chunk.is_cut_off for chunk in chunks))
            yield GlobalWindows.windowed_value_at_end_of_window(merged)
        else:
            super().finish_bundle()

    def poll(self, split: int, restriction: Restriction) -> PollResult:
        if self.stopping:
            return PollResult([SourceChunk((), time.time_ns() // 1000, stopping=True)], DONE)
        added = range(split + self._splits, self._count_partitions(), self._splits)
        restrictions = {split: restriction} | dict.fromkeys(added, Restriction()) | restriction.added
        results = {partition: self._poll_partition(partition, each) for partition, each in restrictions.items()}
        own = results[split]
        later = {partition: result.restriction for partition, result in results.items() if partition != split}
        large: list[SourceChunk] = []
        for chunk in (chunk for result in results.values() for chunk in result.output):
            events = sum(records.decoded.events.num_rows for records in chunk.record_ranges)
            (self._small_chunks if events <= _SMALL_CHUNK else large).append(chunk)
        pause = min(result.pause for result in results.values())
        return PollResult(large, dataclasses.replace(own.restriction, added=later), pause, own.time)

    def wait(self, seconds: float) -> bool:
        """Waits for a record in any partition that this process reads: the others may be queued behind this bundle."""
        recent = time.monotonic() - _MOVED_SECONDS
        partitions = {number: partition for number, partition in self._open.all().items() if partition.polled > recent}
        offsets = {number: each.next for number, each in partitions.items() if each.is_idle and each.next is not None}
        if offsets and len(offsets) == len(partitions):
            for number in (with_news := self._source.await_records(offsets, seconds)):
                partitions[number].is_idle, partitions[number].has_news = False, True
            return bool(with_news)
        time.sleep(min(seconds, self._pause))
        return True

    def _count_partitions(self) -> int:
        if time.monotonic() >= self._next_count:
            self._partitions = self._source.count_partitions() or self._partitions
            self._next_count = time.monotonic() + _NEW_PARTITIONS_SECONDS
        return self._partitions

    def _poll_partition(self, number: int, restriction: Restriction) -> PollResult:
        now = time.time_ns() // 1000
        since_output = now - restriction.emitted
        if (
            restriction.caught_up
            and restriction.active >= restriction.emitted
            and 0 <= since_output < self._pause * 1e6
        ):
            return PollResult([], restriction, self._pause - since_output / 1e6)
        if restriction.next is not None and restriction.must_wait(self._job, number):
            if since_output < _KEEPALIVE_MICROSECONDS:
                return PollResult([], restriction, BACKPRESSURE_PAUSE)
            waiting = SourceChunk((RecordRange(number, restriction.next, restriction.next, Decoded()),), now)
            restriction = dataclasses.replace(restriction, emitted=now, caught_up=False)
            return PollResult([waiting], restriction, BACKPRESSURE_PAUSE)
        partition = self._take_open(number, restriction)
        result = self._result_of(partition.read(), dataclasses.replace(restriction, wait_for_offset=0))
        partition.next, partition.polled = result.restriction.next, time.monotonic()
        partition.is_idle = result.pause == _IDLE_PAUSE
        self._open.put(number, partition)
        return result

    def _take_open(self, number: int, restriction: Restriction) -> _OpenPartition:
        offset = restriction.next
        if partition := self._open.take(number):
            if partition.next == offset:
                return partition
            partition.close()
        place = Place(offset, restriction.leader_epoch) if offset else None
        return _OpenPartition(self._source.read_partition(number, place), offset)

    def _result_of(self, chunk: SourceChunk, restriction: Restriction) -> PollResult:
        for records in chunk.record_ranges:
            if records.end > records.start or records.last or not (records.caught_up and restriction.caught_up):
                return self._with_records(chunk, records, restriction)
        # Ticks must be frequent only until one has told the batcher that the last records' --max-wait is over.
        is_idle = restriction.emitted - restriction.active >= self._job.segment.batching.max_wait
        is_idle &= restriction.caught_up
        pause, between_ticks = (_IDLE_PAUSE, _IDLE_TICK_MICROSECONDS) if is_idle else (self._pause, self._pause * 1e6)
        if chunk.clock - restriction.emitted < between_ticks:
            return PollResult([], restriction, pause)
        return PollResult([chunk], dataclasses.replace(restriction, emitted=chunk.clock), pause)

    def _with_records(self, chunk: SourceChunk, records: RecordRange, restriction: Restriction) -> PollResult:
        events = records.decoded.events
        Metrics.counter(NAMESPACE, "events_read").inc(events.num_rows)
        enough = max(self._job.segment.batching.batch_size, _MIN_AHEAD)
        restriction = dataclasses.replace(
            restriction.after(events.num_rows, records.end, enough),
            next=records.end,
            done=records.last,
            active=chunk.clock if records.end > records.start else restriction.active,
            emitted=chunk.clock,
            caught_up=records.caught_up,
            leader_epoch=records.leader_epoch,
        )
        newest = pc.max(events["time"]).value if events.num_rows else None
        return PollResult([chunk], restriction, self._pause if records.caught_up else 0, newest)
