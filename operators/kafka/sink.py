"""Writes the changelog to Kafka, in transactions.

The transactional id is made of the topic's name, so opening the sink fences whoever wrote there before. Every
transaction also writes the head, which counts what the topics have been given: the next batch id is then known even
when retention has emptied them.
"""

import contextlib
import time
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property, partial
from typing import NoReturn

import pyarrow as pa

from operators.commit.sink import FencedError, Held
from operators.kafka.address import KafkaAddress
from operators.kafka.changelog import ChangelogTopic
from operators.kafka.client.cluster import Cluster
from operators.kafka.client.fetching import first_record, last_record, read_records
from operators.kafka.client.producer import Producer, Target
from schemas import changelog_records as wire
from schemas.batching import SourcedChunk
from schemas.errors import ChromastreamError, InputError
from schemas.stored.run_record import RunRecord

_SMALL_SEGMENTS = {"segment.bytes": str(16 << 20)}  # a broker frees space only by whole segments
_TOPIC_SETTINGS = {
    wire.SNAPSHOTS: {"cleanup.policy": "delete", "retention.ms": "-1", "retention.bytes": "-1", **_SMALL_SEGMENTS},
    wire.REJECTED: {"cleanup.policy": "delete"},
    wire.HEAD: {"cleanup.policy": "compact,delete", "retention.ms": "-1", "retention.bytes": "-1", **_SMALL_SEGMENTS},
}
_VISIBLE_SECONDS = 5


class KafkaSink:
    """The `Sink` for a topic. A write waits for a broker that is away, however long."""

    def __init__(self, address: KafkaAddress) -> None:
        self.name = str(address)
        self._address = address
        self._settings = {address.topic: {"cleanup.policy": "delete"}}
        self._settings |= {address.beside(suffix).topic: settings for suffix, settings in _TOPIC_SETTINGS.items()}
        self._head_topic = Target(address.beside(wire.HEAD).topic)
        self._reached = False
        self._producer: Producer | None = None
        self._head: wire.Head | None = None
        self._attempt = 0
        self._ends: dict[Target, int] = {}

    def __getstate__(self) -> dict[str, object]:
        return {**vars(KafkaSink(self._address)), "_reached": self._reached}

    @cached_property
    def _cluster(self) -> Cluster:
        cluster = Cluster(self._address, wait=self._reached)
        self._reached = True
        return cluster

    def record(self) -> RunRecord | None:
        for name in self._settings:
            self._refuse_others_records(name, thoroughly=False)
        return ChangelogTopic(self._cluster).record()

    def holds(self, batches: int, dead_letters: int) -> bool:
        head = ChangelogTopic(self._cluster).head()
        if head and not (self._cluster.find_topic(self._address.topic) and head.topic_id == self._topic_id()):
            self._refuse_deleted(self._address.topic)
        return head is not None and (head.batches, head.dead_letters) == (batches, dead_letters)

    def open(self, attempt: int, discard: bool) -> Held:
        changelog = ChangelogTopic(self._cluster)
        for name in self._settings:
            self._refuse_others_records(name, thoroughly=discard)
        if not discard:
            self._refuse_superseded(changelog.head(), attempt)
        for name, settings in self._settings.items():
            self._cluster.ensure_topic(name, 1, settings)
        self._producer = Producer(self._cluster, f"chromastream-{self._address.topic}")
        self._attempt = attempt
        if discard:
            self._discard()
        # Only now is the last writer's transaction settled, one way or the other.
        self._head = head = changelog.head()
        self._refuse_superseded(head, attempt)
        if not head:
            if last_record(self._cluster, self._address.topic):
                self._refuse_deleted(self._head_topic.topic)
            return Held(0, 0)
        self._commit(replace(head, attempt=attempt))
        return Held(head.batches, head.dead_letters)

    def truncate(self, held: Held) -> None:
        """A transaction leaves nothing half written."""

    def write_record(self, record: RunRecord) -> None:
        head = self._head or wire.Head(record, self._topic_id(), self._attempt, 0, 0)
        self._commit(replace(head, record=record))

    def write(self, chunk: SourcedChunk) -> None:
        assert self._head
        head = replace(self._head, batches=chunk.batches["batch_id"][-1].as_py() + 1)
        self._commit(head, self._address, wire.encode_batches(head.record.id, chunk))

    def write_dead_letters(self, first: int, letters: pa.Table) -> None:
        assert self._head
        head = replace(self._head, dead_letters=first + letters.num_rows)
        self._commit(
            head, self._address.beside(wire.REJECTED), wire.encode_dead_letters(head.record.id, first, letters)
        )

    def write_snapshot(self, batch_id: int, coloring: pa.Table) -> None:
        assert self._head
        place = self._address.beside(wire.SNAPSHOTS)
        previous = ChangelogTopic(self._cluster).newest_snapshot()
        if previous and previous[0].number == batch_id:
            return
        self._commit(self._head, place, wire.encode_snapshot(self._head.record.id, batch_id, coloring))
        if previous:
            # The one before stays, for whoever is reading it. Without the right to delete, all of them stay.
            with contextlib.suppress(ChromastreamError):
                self._cluster.attempt(lambda: self._cluster.delete_records(place.topic, previous[1].start))

    def close(self) -> None:
        if "_cluster" in vars(self):
            with contextlib.suppress(ChromastreamError):
                self._await_visible()
            self._cluster.close()
            del self._cluster

    def _commit(
        self, head: wire.Head, place: KafkaAddress | None = None, messages: Iterable[wire.Message] = ()
    ) -> None:
        assert self._producer
        if head.topic_id != self._topic_id():
            self._ends.clear()
            self._refuse_deleted(self._address.topic)
        payload = {Target(place.topic): messages} if place else {}
        self._ends |= self._producer.commit({**payload, self._head_topic: [head.to_message()]})
        self._head = head

    def _await_visible(self) -> None:
        """A commit is final a moment before readers see it, and they may start as soon as the run has ended."""
        deadline = time.monotonic() + _VISIBLE_SECONDS
        while self._ends and time.monotonic() < deadline:
            target, end = self._ends.popitem()
            if (self._cluster.attempt(partial(self._cluster.stable_end, target.topic)) or 0) < end:
                self._ends[target] = end
                time.sleep(0.005)

    def _discard(self) -> None:
        """Empties the topics and keeps their settings. The head goes last, as it says whose the others are."""
        assert self._producer
        ends = {name: self._cluster.end_offsets(name)[0] for name in self._settings}
        # Deleting is not fenced. An empty transaction shows that no later run had written when the ends were read.
        self._producer.commit({self._head_topic: ()})
        for name, end in ends.items():
            self._cluster.patiently(partial(self._cluster.delete_records, name, end))

    def _topic_id(self) -> str:
        return str(self._cluster.patiently(lambda: self._cluster.topic(self._address.topic, fresh=True)).id)

    def _refuse_others_records(self, name: str, thoroughly: bool) -> None:
        """Looks at the first and the last record; `thoroughly`, at all of them."""
        if not self._cluster.find_topic(name):
            return
        firsts, ends = self._cluster.first_offsets(name), self._cluster.end_offsets(name)
        first, end = firsts.pop(0), ends.pop(0)
        records = (
            read_records(self._cluster, name, first, end)
            if thoroughly
            else [first_record(self._cluster, name, first, end), last_record(self._cluster, name)]
        )
        if firsts != ends or any(record and wire.RUN_HEADER not in record.headers for record in records):
            raise InputError(
                f"topic {name} at {self._address.brokers} holds records that are not part of a chromastream changelog, "
                "and even --overwrite leaves those alone; choose another --output"
            )

    def _refuse_superseded(self, head: wire.Head | None, attempt: int) -> None:
        if head and head.attempt > attempt:
            raise FencedError(
                f"a later run has taken over {self.name}, so this one stops; resume with that run's --state-dir"
            )

    def _refuse_deleted(self, name: str) -> NoReturn:
        raise InputError(
            f"topic {name} at {self._address.brokers} has been deleted since the changelog was written, "
            "so the run cannot go on where it stopped; start over with --overwrite"
        )
