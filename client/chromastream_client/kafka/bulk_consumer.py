"""The adapter that makes kafka-python's consumer hand out whole record batches, for decoding in bulk.

Its Python object for each record would cost more than all the rest of the pipeline. The library still does the
fetching, the retries, the aborted transactions and the leader epochs. This reaches inside it, which is why its minor
version is pinned.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

from kafka import KafkaConsumer, OffsetAndMetadata, TopicPartition
from kafka.consumer.fetcher import Fetcher
from kafka.record.default_records import DefaultRecord

from chromastream_client.errors import ChromastreamError

NO_EPOCH = -1


class PartitionResponse(NamedTuple):
    """What one fetch has brought of a partition. It may have no batches, and still pass markers."""

    batches: list[bytes]  # the committed ones, as the broker stores them
    end: int
    leader_epoch: int  # of the newest batch so far
    stable_end: int  # where the partition's committed records ended then


class BulkConsumer(KafkaConsumer):
    """A consumer whose `poll` gives a PartitionResponse in place of each fetch's records."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings, check_crcs=False)  # the decoder checks them
        self._fetcher = _BulkFetcher(self._client, self._subscription, **self.config)

    def seek_after(self, partition: TopicPartition, offset: int, leader_epoch: int) -> None:
        """As `seek`, but `poll` raises LogTruncationError if the records that were read up to there are gone."""
        self._subscription.seek(partition, OffsetAndMetadata(offset, "", leader_epoch))


class _BulkFetcher(Fetcher):
    class PartitionRecords(Fetcher.PartitionRecords):
        stable_end = 0

        def _unpack_records(self, partition: TopicPartition, records: Any, *deserializers: Any) -> Iterator[Any]:
            return super()._unpack_records(partition, _PackedBatches(records, partition), *deserializers)

        def take(self, _count: int) -> list[PartitionResponse]:
            batches = [record.value for record in self.record_iterator]
            return [PartitionResponse(batches, self.next_fetch_offset, self.leader_epoch, self.stable_end)]

    def _parse_fetched_data(self, fetch: Any) -> Any:
        if records := super()._parse_fetched_data(fetch):
            records.stable_end = fetch.partition_data.last_stable_offset
            # Otherwise an empty fetch would make the consumer forget the epoch, and miss a truncation.
            records.leader_epoch = self._subscriptions.position(fetch.topic_partition).leader_epoch
        return records


class _PackedBatches(NamedTuple):
    records: Any
    partition: TopicPartition

    def next_batch(self) -> "_PackedBatch | None":
        batch = self.records.next_batch()
        if batch and batch.magic != 2:
            place = f"topic {self.partition.topic}, partition {self.partition.partition}"
            raise ChromastreamError(f"{place} has records in a message format from before Kafka 0.11")
        return batch and _PackedBatch(batch)


class _PackedBatch:
    """A record batch that passes for one of a single record, whose value is the whole batch."""

    def __init__(self, batch: Any) -> None:
        self._batch = batch

    def __getattr__(self, name: str) -> Any:
        return getattr(self._batch, name)

    def __next__(self) -> Any:
        """The record of a transaction's marker."""
        return next(self._batch)

    def __iter__(self) -> Iterator[DefaultRecord]:
        packed = self._batch._buffer  # noqa: SLF001
        yield DefaultRecord(len(packed), self._batch.last_offset, 0, 0, None, packed, [])
