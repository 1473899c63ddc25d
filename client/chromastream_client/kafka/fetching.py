"""Fetches the committed records of a topic's partitions, still packed in Kafka's record batches."""

import time
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from kafka import TopicPartition, errors

from chromastream_client.errors import InputError
from chromastream_client.kafka.bulk_consumer import NO_EPOCH, BulkConsumer, PartitionResponse
from chromastream_client.kafka.cluster import Cluster
from chromastream_client.kafka.record_batches import ConsumerRecord, RecordBatch, split_record_batches

PARTITION_BYTES = 4 << 20
_RESPONSE_BYTES = 32 << 20
_SMALL_FETCH_BYTES = 16 << 10
_RANGE_WAIT_SECONDS = 0.005  # a request at the end of one range holds up the first of the next for so long


class OffsetGoneError(InputError):
    """A partition no longer has, or never had, the offset that was asked for."""

    def __init__(self, topic: str, partition: int, offset: int) -> None:
        super().__init__(topic, partition, offset)
        self.partition, self.offset = partition, offset

    def __str__(self) -> str:
        return "topic {}, partition {} no longer has offset {}; retention has probably removed it".format(*self.args)


class LogTruncatedError(OffsetGoneError):
    """A partition has lost records that were read from it. Others may have taken their offsets since."""

    def __str__(self) -> str:
        return (
            "topic {}, partition {} has lost records before offset {} that were already read: its log was cut back, "
            "as by an unclean leader election"
        ).format(*self.args)


class Place(NamedTuple):
    """The next offset to read in a partition, and the leader epoch of the newest record that was read."""

    offset: int
    leader_epoch: int = NO_EPOCH


@dataclass(frozen=True)
class Fetched:
    """What one partition has committed from offset `start` up to `end`. The first of `batches` may begin earlier."""

    partition: int
    start: int
    end: int
    batches: list[RecordBatch]
    stable_end: int  # where the partition's committed records ended then
    leader_epoch: int

    def records(self) -> Iterator[ConsumerRecord]:
        return (record for batch in self.batches for record in batch.records() if record.offset >= self.start)


class PartitionReader:
    """Reads some partitions of one topic at a time. A broker answers once it has `min_bytes`, or after `max_wait`."""

    def __init__(
        self, cluster: Cluster, max_wait: float, min_bytes: int = 1, partition_bytes: int | None = None
    ) -> None:
        self._cluster = cluster
        self._settings = {
            "isolation_level": "read_committed",
            "auto_offset_reset": "none",
            "enable_auto_commit": False,
            "metrics_enabled": False,
            "enable_incremental_fetch_sessions": False,  # so that every answer tells where each partition ends
            "max_poll_records": 1 << 20,
            "fetch_max_wait_ms": int(max_wait * 1000),
            "fetch_min_bytes": min_bytes,
            "fetch_max_bytes": _RESPONSE_BYTES,
            "max_partition_fetch_bytes": partition_bytes or PARTITION_BYTES,
        }
        self._topic = ""
        self._places: dict[int, Place] = {}
        self._unread: dict[int, PartitionResponse] = {}
        self._moved: set[int] | None = None  # the partitions to seek in; None while the assignment is still to be made
        self._consumer: BulkConsumer | None = None
        self._outages = 0

    def close(self) -> None:
        consumer, self._consumer = self._consumer, None
        if consumer:
            consumer.close()

    def go_to(self, topic: str, places: Mapping[int, Place]) -> None:
        """Reads on from these places, and no other partition. One that is already at its offset is not disturbed."""
        if (topic, places.keys()) != (self._topic, self._places.keys()):
            self._topic, self._places, self._moved = topic, dict(places), None
        for number, place in places.items():
            if self._moved is not None and place.offset != self._places[number].offset:
                self._places[number] = place
                self._moved.add(number)

    def fetch(self, wait: float, paused: Collection[int] = ()) -> list[Fetched]:
        """One try: what has come, at most once for each partition. It waits up to `wait` seconds for any to move on."""
        deadline = time.monotonic() + wait
        fetches: dict[int, Fetched] = {}
        while True:
            self._poll(max(deadline - time.monotonic(), 0), paused)
            fetches |= {number: self._take(number) for number in list(self._unread) if number not in paused}
            if time.monotonic() >= deadline or any(fetched.end > fetched.start for fetched in fetches.values()):
                return list(fetches.values())

    def _poll(self, wait: float, paused: Collection[int]) -> None:
        consumer = self._assigned_consumer()
        held = {TopicPartition(self._topic, number) for number in (*paused, *self._unread)}
        consumer.resume(*consumer.paused() - held)
        consumer.pause(*held)
        try:
            polled = consumer.poll(0 if self._unread.keys() - paused else wait * 1000)
        except errors.OffsetOutOfRangeError as error:
            ((partition, offset),) = error.args[0].items()
            raise OffsetGoneError(self._topic, partition.partition, offset) from None
        except errors.LogTruncationError as error:
            self._moved = None  # the consumer would go on as if nothing were amiss
            number = min(partition.partition for partition in error.divergent_offsets)
            raise LogTruncatedError(self._topic, number, self._places[number].offset) from None
        for partition, responses in polled.items():
            batches = [batch for response in responses for batch in response.batches]
            self._unread[partition.partition] = responses[-1]._replace(batches=batches)

    def _assigned_consumer(self) -> BulkConsumer:
        if self._outages != self._cluster.outages:
            self.close()
        if not self._consumer:
            self._consumer = self._cluster.open_client(BulkConsumer, **self._settings).client
            self._outages, self._moved = self._cluster.outages, None
        assert self._consumer
        if self._moved is None:
            self._consumer.assign([TopicPartition(self._topic, number) for number in self._places])
            self._moved, self._unread = set(self._places), {}
        while self._moved:
            self._unread.pop(number := self._moved.pop(), None)
            self._consumer.seek_after(TopicPartition(self._topic, number), *self._places[number])
        return self._consumer

    def _take(self, number: int) -> Fetched:
        """The partition's unread batches, or as many as may be expanded at once."""
        response, start = self._unread[number], self._places[number].offset
        batches = list(split_record_batches(b"".join(response.batches), f"topic {self._topic}, partition {number}"))
        if rest := response.batches[len(batches) :]:
            end, self._unread[number] = batches[-1].end, response._replace(batches=rest)
        else:
            end = self._unread.pop(number).end
        self._places[number] = Place(end, response.leader_epoch)
        return Fetched(number, start, end, batches, response.stable_end, response.leader_epoch)


def fetch_range(
    cluster: Cluster, name: str, partition: int, start: int, end: int, partition_bytes: int | None = None
) -> Iterator[Fetched]:
    """Fetches until `end` is reached, which the last fetch may pass."""
    reader = cluster.helper(
        (PartitionReader, partition_bytes), lambda: PartitionReader(cluster, _RANGE_WAIT_SECONDS, 1, partition_bytes)
    )

    def fetch_next() -> list[Fetched]:
        reader.go_to(name, {partition: Place(start)})
        if not (fetches := reader.fetch(wait=1.0)):
            cluster.stable_end(name, partition)  # the consumer does not say why it is silent
        return [fetched for fetched in fetches if fetched.end > start]

    while start < end:
        for fetched in cluster.retry(fetch_next):
            yield fetched
            start = fetched.end


def read_records(
    cluster: Cluster, name: str, start: int, end: int, partition_bytes: int | None = None, partition: int = 0
) -> Iterator[ConsumerRecord]:
    """The committed records of a partition from `start` up to `end`."""
    for fetched in fetch_range(cluster, name, partition, start, end, partition_bytes):
        yield from (record for record in fetched.records() if record.offset < end)


def first_record(cluster: Cluster, name: str, start: int, end: int, partition: int = 0) -> ConsumerRecord | None:
    return next(read_records(cluster, name, start, end, _SMALL_FETCH_BYTES, partition), None)


def last_record(cluster: Cluster, name: str) -> ConsumerRecord | None:
    """The newest committed record of partition 0. Markers and aborted records after it are searched past."""
    first, end, step = cluster.first_offsets(name)[0], cluster.end_offsets(name)[0], 2
    while first < end:
        start = max(first, end - step)
        if records := list(read_records(cluster, name, start, end)):
            return records[-1]
        end, step = start, step * 2
    return None
