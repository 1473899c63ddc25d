"""Fetches the committed records of a topic's partitions, still packed in Kafka's record batches."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from kafka import errors
from kafka.protocol.consumer import FetchRequest, IsolationLevel

from operators.kafka.client.cluster import Cluster, Topic, check
from operators.kafka.client.record_batches import ConsumerRecord, RecordBatch, split_record_batches
from schemas.errors import InputError

PARTITION_BYTES = 4 << 20
_RESPONSE_BYTES = 32 << 20


class OffsetGoneError(InputError):
    """A partition no longer has, or never had, the offset that was asked for."""


@dataclass(frozen=True)
class Fetched:
    """What one partition has committed from offset `start` up to `end`. The first of `batches` may begin earlier."""

    partition: int
    start: int
    end: int
    batches: list[RecordBatch]
    stable_end: int  # where the partition's committed records ended then

    def records(self) -> Iterator[ConsumerRecord]:
        return (record for batch in self.batches for record in batch.records() if record.offset >= self.start)


def fetch(
    cluster: Cluster,
    topic: Topic,
    offsets: Mapping[int, int],
    *,
    wait: float = 0,
    enough_bytes: int = 1,
    partition_bytes: int = PARTITION_BYTES,
) -> list[Fetched]:
    """One try: fetches from partitions. A broker answers once it has `enough_bytes`, or after `wait` seconds."""
    Wanted = FetchRequest.FetchTopic
    share = min(partition_bytes, _RESPONSE_BYTES // len(offsets))
    requests = {}
    for node, partitions in topic.by_leader(offsets).items():
        wanted = [
            Wanted.FetchPartition(partition=partition, fetch_offset=offsets[partition], partition_max_bytes=share)
            for partition in partitions
        ]
        requests[node] = FetchRequest(
            max_wait_ms=int(wait * 1000),
            min_bytes=enough_bytes,
            max_bytes=_RESPONSE_BYTES,
            isolation_level=IsolationLevel.READ_COMMITTED,
            topics=[Wanted(topic=topic.name, topic_id=topic.id, partitions=wanted)],
            # From version 13 a fetch names its topic by id, so it cannot stray into another of the same name.
            max_version=13 if topic.id else 12,
        )
    responses = [check(response, topic.name) for response in cluster.ask_all(requests)]
    answers = [answer for response in responses for found in response.responses for answer in found.partitions]
    return [_committed(topic.name, answer, offsets[answer.partition_index]) for answer in answers]


def fetch_range(
    cluster: Cluster, name: str, partition: int, start: int, end: int, partition_bytes: int = PARTITION_BYTES
) -> Iterator[Fetched]:
    """Fetches until `end` is reached, which the last fetch may pass."""

    def fetch_next() -> list[Fetched]:
        return fetch(cluster, cluster.topic(name), {partition: start}, wait=0.5, partition_bytes=partition_bytes)

    while start < end:
        for fetched in cluster.retry(fetch_next):
            yield fetched
            start = fetched.end


def read_records(
    cluster: Cluster, name: str, start: int, end: int, partition_bytes: int = PARTITION_BYTES
) -> Iterator[ConsumerRecord]:
    """The committed records of partition 0 from `start` up to `end`."""
    for fetched in fetch_range(cluster, name, 0, start, end, partition_bytes):
        yield from (record for record in fetched.records() if record.offset < end)


def first_record(cluster: Cluster, name: str, start: int, end: int) -> ConsumerRecord | None:
    return next(read_records(cluster, name, start, end, partition_bytes=16 << 10), None)


def last_record(cluster: Cluster, name: str) -> ConsumerRecord | None:
    """The newest committed record of partition 0. Markers and aborted records after it are searched past."""
    first, end, step = cluster.first_offsets(name)[0], cluster.end_offsets(name)[0], 2
    while first < end:
        start = max(first, end - step)
        if records := list(read_records(cluster, name, start, end)):
            return records[-1]
        end, step = start, step * 2
    return None


def _committed(name: str, answer: Any, start: int) -> Fetched:
    place = f"topic {name}, partition {answer.partition_index}"
    if answer.error_code == errors.OffsetOutOfRangeError.errno:
        raise OffsetGoneError(f"{place} no longer has offset {start}; retention has probably removed it")
    check(answer, name)
    aborts = sorted(
        ((abort.first_offset, abort.producer_id) for abort in answer.aborted_transactions or ()), reverse=True
    )
    aborting = set()
    kept, end = [], start
    for batch in split_record_batches(answer.records or b"", place):
        end = max(end, batch.end)
        while aborts and aborts[-1][0] < batch.end:
            aborting.add(aborts.pop()[1])
        if batch.is_marker:
            aborting.discard(batch.producer)
        elif not (batch.is_transactional and batch.producer in aborting):
            kept.append(batch)
    return Fetched(answer.partition_index, start, end, kept, answer.last_stable_offset)
