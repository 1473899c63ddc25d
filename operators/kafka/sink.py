"""Writes the changelog to Kafka, in transactions.

The transactional id is made of the topic's name, so opening the sink fences whoever wrote there before. Every
transaction also writes a commit record, which counts what the topics have been given: the next batch id is then known
even when retention has emptied them.
"""

import contextlib
import time
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property, partial
from typing import NoReturn

import pyarrow as pa

from operators.commit.sink import FencedError, SinkOffsets
from operators.kafka.address import KafkaAddress
from operators.kafka.changelog import ChangelogTopic
from operators.kafka.client.cluster import Cluster
from operators.kafka.client.fetching import first_record, last_record, read_records
from operators.kafka.client.producer import Producer, Target
from schemas import changelog_records as wire
from schemas.batching import SourcedChunk
from schemas.errors import ChromastreamError, InputError
from schemas.stored.run_record import RunRecord

# A broker frees space only by whole segments, so these are small.
_KEPT_FOR_EVER = {"retention.ms": "-1", "retention.bytes": "-1", "segment.bytes": str(16 << 20)}
_TOPIC_SETTINGS = {
    wire.SNAPSHOTS: {"cleanup.policy": "delete", **_KEPT_FOR_EVER},
    wire.REJECTED: {"cleanup.policy": "delete"},
    wire.COMMITS: {"cleanup.policy": "compact,delete", **_KEPT_FOR_EVER},
}
_VISIBLE_SECONDS = 5


class KafkaSink:
    """The `Sink` for a topic. A write waits for a broker that is away, however long."""

    def __init__(self, address: KafkaAddress) -> None:
        self.name = str(address)
        self._address = address
        self._settings = {address.topic: {"cleanup.policy": "delete"}}
        self._settings |= {address.beside(suffix).topic: settings for suffix, settings in _TOPIC_SETTINGS.items()}
        self._commit_topic = Target(address.beside(wire.COMMITS).topic)
        self._reached = False
        self._producer: Producer | None = None
        self._last_commit: wire.CommitRecord | None = None
        self._epoch = 0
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
        commit = ChangelogTopic(self._cluster).last_commit()
        if commit and not (self._cluster.find_topic(self._address.topic) and commit.topic_id == self._topic_id()):
            self._refuse_deleted(self._address.topic)
        return commit is not None and (commit.batches, commit.dead_letters) == (batches, dead_letters)

    def open(self, epoch: int, discard: bool) -> SinkOffsets:
        changelog = ChangelogTopic(self._cluster)
        for name in self._settings:
            self._refuse_others_records(name, thoroughly=discard)
        if not discard:
            self._refuse_superseded(changelog.last_commit(), epoch)
        for name, settings in self._settings.items():
            self._cluster.ensure_topic(name, 1, settings)
        self._producer = Producer(self._cluster, f"chromastream-{self._address.topic}")
        self._epoch = epoch
        if discard:
            self._discard()
        # Only now is the last writer's transaction settled, one way or the other.
        self._last_commit = commit = changelog.last_commit()
        self._refuse_superseded(commit, epoch)
        if not commit:
            if last_record(self._cluster, self._address.topic):
                self._refuse_deleted(self._commit_topic.topic)
            return SinkOffsets(0, 0)
        self._commit(replace(commit, epoch=epoch))
        return SinkOffsets(commit.batches, commit.dead_letters)

    def truncate(self, offsets: SinkOffsets) -> None:
        """Does nothing, as a transaction leaves nothing half written."""

    def write_record(self, record: RunRecord) -> None:
        commit = self._last_commit or wire.CommitRecord(record, self._topic_id(), self._epoch, 0, 0)
        self._commit(replace(commit, record=record))

    def write(self, chunk: SourcedChunk) -> None:
        assert self._last_commit
        commit = replace(self._last_commit, batches=chunk.batches["batch_id"][-1].as_py() + 1)
        self._commit(commit, self._address, wire.encode_batches(commit.record.id, chunk))

    def write_dead_letters(self, first: int, dead_letters: pa.Table) -> None:
        assert self._last_commit
        commit = replace(self._last_commit, dead_letters=first + dead_letters.num_rows)
        self._commit(
            commit,
            self._address.beside(wire.REJECTED),
            wire.encode_dead_letters(commit.record.id, first, dead_letters),
        )

    def write_snapshot(self, batch_id: int, schema: pa.Schema, coloring: Iterable[pa.Table]) -> None:
        assert self._last_commit
        place = self._address.beside(wire.SNAPSHOTS)
        previous = ChangelogTopic(self._cluster).newest_snapshot()
        if previous and previous[0].number == batch_id:
            return
        with wire.encode_snapshot(self._last_commit.record.id, batch_id, schema, coloring) as messages:
            self._commit(self._last_commit, place, messages)
        if previous:
            # The one before stays, for whoever is reading it. Without the right to delete, all of them stay.
            with contextlib.suppress(ChromastreamError):
                self._cluster.try_once(lambda: self._cluster.delete_records(place.topic, previous[1].start))

    def close(self) -> None:
        if "_cluster" in vars(self):
            with contextlib.suppress(ChromastreamError):
                self._await_visible()
            self._cluster.close()
            del self._cluster

    def _commit(
        self,
        commit: wire.CommitRecord,
        place: KafkaAddress | None = None,
        messages: Iterable[wire.ProducerRecord] = (),
    ) -> None:
        assert self._producer
        if commit.topic_id != self._topic_id():
            self._ends.clear()
            self._refuse_deleted(self._address.topic)
        payload = {Target(place.topic): messages} if place else {}
        self._ends |= self._producer.commit({**payload, self._commit_topic: [commit.to_message()]})
        self._last_commit = commit

    def _await_visible(self) -> None:
        """Waits until readers see the commits, which is a moment after they are final."""
        deadline = time.monotonic() + _VISIBLE_SECONDS
        while self._ends and time.monotonic() < deadline:
            target, end = self._ends.popitem()
            if (self._cluster.try_once(partial(self._cluster.stable_end, target.topic)) or 0) < end:
                self._ends[target] = end
                time.sleep(0.005)

    def _discard(self) -> None:
        """Empties the topics and keeps their settings. The commit records go last, as they name the run."""
        assert self._producer
        ends = {name: self._cluster.end_offsets(name)[0] for name in self._settings}
        # Deleting is not fenced. An empty transaction shows that no later run had written when the ends were read.
        self._producer.commit({self._commit_topic: ()})
        for name, end in ends.items():
            self._cluster.retry(partial(self._cluster.delete_records, name, end))

    def _topic_id(self) -> str:
        return str(self._cluster.retry(lambda: self._cluster.topic(self._address.topic, fresh=True)).id)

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

    def _refuse_superseded(self, commit: wire.CommitRecord | None, epoch: int) -> None:
        if commit and commit.epoch > epoch:
            raise FencedError(
                f"a later run has taken over {self.name}, so this one stops; resume with that run's --state-dir"
            )

    def _refuse_deleted(self, name: str) -> NoReturn:
        raise InputError(
            f"topic {name} at {self._address.brokers} has been deleted since the changelog was written, "
            "so the run cannot go on where it stopped; start over with --overwrite"
        )
