"""Writes the changelog to Kafka, in transactions.

The transactional id is made of the topic's name, so opening the sink fences whoever wrote there before. Every
transaction also writes a commit record, which counts what the topics have been given: the next batch id is then known
even when retention has emptied them.
"""

import contextlib
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NoReturn

import pyarrow as pa

from chromastream_client.kafka.address import KafkaAddress
from chromastream_client.kafka.changelog import ChangelogTopic
from chromastream_client.kafka.cluster import Cluster
from chromastream_client.kafka.fetching import first_record, last_record, read_records
from chromastream_client.kafka.records import COMMITS, REJECTED, SNAPSHOTS, CommitRecord
from chromastream_client.stored_run import StoredRun
from chromastream_client.tables import SourcedChunk
from operators.commit.sink import SinkOffsets
from operators.kafka.producer import Messages, Target
from operators.kafka.table import TableTopic, refuse_unfit_table
from operators.kafka.transactions import Transactions, refuse_cut_back, refuse_superseded
from schemas import changelog_records as wire
from schemas.errors import ChromastreamError, InputError
from schemas.stored.run_record import RunRecord
from schemas.terminal import LOGGER

# A broker frees space only by whole segments, so these are small. Confluent Cloud takes none under 50 MiB.
_KEPT_FOR_EVER = {"retention.ms": "-1", "retention.bytes": "-1", "segment.bytes": str(64 << 20)}
_TOPIC_SETTINGS = {
    SNAPSHOTS: {"cleanup.policy": "delete", **_KEPT_FOR_EVER},
    REJECTED: {"cleanup.policy": "delete"},
    COMMITS: {"cleanup.policy": "compact,delete", **_KEPT_FOR_EVER},
}
_RETENTION_LOOK_SECONDS = 2


@dataclass
class _SinceSnapshot:
    """What has happened to the changelog's topic since its newest snapshot."""

    offset: int  # where the batches after it begin
    taken: float = field(default_factory=time.monotonic)
    bytes: int = 0
    next_look: float = 0


class KafkaSink:
    """The `Sink` for a topic, and for the `table` topic beside it. A write waits for a broker that is away."""

    def __init__(self, address: KafkaAddress, table: str | None = None) -> None:
        self.name = str(address)
        self._address = address
        self._settings = {address.topic: {"cleanup.policy": "delete"}}
        self._settings |= {address.beside(suffix).topic: settings for suffix, settings in _TOPIC_SETTINGS.items()}
        if table in self._settings:
            raise InputError(f"--table-topic {table} is one of the changelog's own topics; choose another name")
        self._table_name = table
        self._table: TableTopic | None = None
        self._reached = False
        self._opened: Transactions | None = None
        self._epoch = 0
        self._since_snapshot: _SinceSnapshot | None = None

    def __getstate__(self) -> dict[str, object]:
        return {**vars(KafkaSink(self._address, self._table_name)), "_reached": self._reached}

    @cached_property
    def _cluster(self) -> Cluster:
        cluster = Cluster(self._address, wait=self._reached)
        self._reached = True
        return cluster

    @property
    def _transactions(self) -> Transactions:
        assert self._opened
        return self._opened

    @property
    def _last_commit(self) -> CommitRecord:
        assert self._transactions.last
        return self._transactions.last

    def record(self) -> RunRecord | None:
        self._refuse_unfit_topics(thoroughly=False)
        return RunRecord.of(ChangelogTopic(self._cluster).run())

    def holds(self, batches: int, dead_letters: int) -> bool:
        if not (commit := ChangelogTopic(self._cluster).last_commit()):
            return False
        if not (self._cluster.find_topic(self._address.topic) and commit.topic_id == self._topic_id()):
            self._refuse_deleted(self._address.topic)
        refuse_cut_back(self._cluster, commit)
        has_table = not self._table_name or commit.table.startswith(f"{self._table_name}/")
        return has_table and (commit.batches, commit.dead_letters) == (batches, dead_letters)

    def open(self, epoch: int, discard: bool) -> SinkOffsets:
        changelog = ChangelogTopic(self._cluster)
        self._refuse_unfit_topics(thoroughly=discard)
        if not discard:
            refuse_superseded(self._cluster, changelog.last_commit(), epoch)
        for name, settings in self._settings.items():
            self._cluster.ensure_topic(name, 1, settings)
        self._table = TableTopic(self._cluster, self._table_name) if self._table_name else None
        if self._opened:
            self._opened.close()
        self._opened, self._epoch, self._since_snapshot = Transactions(self._cluster, epoch), epoch, None
        if discard:
            self._discard()
        # Only now is the last writer's transaction settled, one way or the other.
        self._opened.last = commit = changelog.last_commit()
        refuse_superseded(self._cluster, commit, epoch)
        if not commit:
            if last_record(self._cluster, self._address.topic):
                self._refuse_deleted(self._address.beside(COMMITS).topic)
            return SinkOffsets(0, 0)
        if commit.topic_id == self._topic_id():
            refuse_cut_back(self._cluster, commit)
        if commit.table and not self._table:
            LOGGER.warning("without --table-topic, the topic %s is no longer kept", commit.table.partition("/")[0])
        is_table_current = self._table and self._table.identity == commit.table
        self._commit(replace(commit, epoch=epoch, table=commit.table if is_table_current else ""))
        return SinkOffsets(commit.batches, commit.dead_letters)

    def truncate(self, offsets: SinkOffsets, model: str = "vertex") -> None:
        """Does nothing, as a transaction leaves nothing half written."""

    def write_record(self, record: RunRecord) -> None:
        run = record.stored()
        commit = self._transactions.last or CommitRecord(run, self._topic_id(), self._epoch, 0, 0)
        self._commit(replace(commit, run=run))
        if not commit.batches:
            self._fill_table([])

    def write(self, chunk: SourcedChunk) -> None:
        commit = replace(self._last_commit, batches=chunk.batches["batch_id"][-1].as_py() + 1)
        table = self._table.changes(chunk.deltas) if self._table and commit.table else {}
        self._commit(commit, lambda: {Target(self._address.topic): self._counted(commit.run, chunk), **table})

    def write_dead_letters(self, first: int, dead_letters: pa.Table) -> None:
        commit = replace(self._last_commit, dead_letters=first + dead_letters.num_rows)
        target = Target(self._address.beside(REJECTED).topic)
        self._commit(commit, lambda: {target: wire.encode_dead_letters(commit.run.id, first, dead_letters)})

    def needs_snapshot(self) -> bool:
        """True at the start, and once retention is half way to the newest snapshot, or has somehow passed it."""
        if not (since := self._since_snapshot):
            return True
        if (now := time.monotonic()) < since.next_look:
            return False
        since.next_look = now + _RETENTION_LOOK_SECONDS
        settings = self._cluster.topic_settings(self._address.topic)
        used = {"retention.ms": 1000 * (now - since.taken), "retention.bytes": since.bytes}
        is_half_way = any(0 <= int(settings.get(name, -1)) < 2 * amount for name, amount in used.items())
        return is_half_way or self._cluster.first_offsets(self._address.topic)[0] > since.offset

    def write_snapshot(self, batch_id: int, schema: pa.Schema, coloring: Iterable[pa.Table]) -> None:
        if self._table and not self._last_commit.table:
            self._fill_table(coloring := list(coloring))
        target = Target(self._address.beside(SNAPSHOTS).topic)
        previous = ChangelogTopic(self._cluster).newest_snapshot()
        if not previous or previous[0].number != batch_id:
            with wire.encode_snapshot(self._last_commit.run.id, batch_id, schema, coloring) as records:
                self._commit(self._last_commit, lambda: {target: records()})
            if previous:
                # The one before stays, for whoever is reading it. Without the right to delete, all of them stay.
                with contextlib.suppress(ChromastreamError):
                    self._cluster.try_once(lambda: self._cluster.delete_records(target.topic, previous[1].start))
        self._since_snapshot = _SinceSnapshot(self._cluster.end_offsets(self._address.topic, committed=False)[0])

    def close(self) -> None:
        if self._opened:
            with contextlib.suppress(ChromastreamError):
                self._opened.await_visible()
            self._opened.close()
            self._opened = None
        if "_cluster" in vars(self):
            self._cluster.close()
            del self._cluster

    def _commit(self, commit: CommitRecord, payload: Callable[[], Messages] = dict) -> None:
        if commit.topic_id != self._topic_id():
            self._transactions.ends.clear()
            self._refuse_deleted(self._address.topic)
        self._transactions.commit(commit, payload)

    def _counted(self, run: StoredRun, chunk: SourcedChunk) -> Iterator[wire.ProducerRecord]:
        """The chunk's records, whose bytes count towards the next snapshot."""
        for record in wire.encode_batches(run.id, chunk, run.model):
            if self._since_snapshot:
                self._since_snapshot.bytes += len(record.value or b"") + sum(len(text) for _, text in record.headers)
            yield record

    def _fill_table(self, coloring: Iterable[pa.Table]) -> None:
        """Brings a table that has not followed the batches up to the last one, whose coloring this is."""
        if self._table and not (commit := self._last_commit).table:
            messages = self._table.replacement(commit.batches - 1, coloring)
            self._commit(replace(commit, table=self._table.identity), lambda: messages)

    def _discard(self) -> None:
        """Empties the topics and keeps their settings. The commit records go last, as they name the run."""
        ends = {name: self._cluster.end_offsets(name)[0] for name in self._settings}
        # Deleting is not fenced. This shows that no later run had written when the ends were read.
        self._transactions.check_not_fenced()
        for name, end in ends.items():
            self._cluster.retry(partial(self._cluster.delete_records, name, end))

    def _topic_id(self) -> str:
        return self._cluster.retry(lambda: self._cluster.topic(self._address.topic)).id

    def _refuse_unfit_topics(self, thoroughly: bool) -> None:
        for name, settings in self._settings.items():
            if not self._cluster.find_topic(name):
                continue
            self._refuse_others_records(name, thoroughly)
            policy = self._cluster.topic_settings(name).get("cleanup.policy", "")
            if "compact" in policy and "compact" not in settings["cleanup.policy"]:
                raise InputError(
                    f"topic {name} has cleanup.policy={policy}, but a changelog is a sequence of batches without keys; "
                    "set it to delete. For a compacted topic of the colors, add --table-topic NAME"
                )
        if self._table_name:
            refuse_unfit_table(self._cluster, self._table_name)

    def _refuse_others_records(self, name: str, thoroughly: bool) -> None:
        """Looks at the first and the last record; `thoroughly`, at all of them."""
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

    def _refuse_deleted(self, name: str) -> NoReturn:
        raise InputError(
            f"topic {name} at {self._address.brokers} has been deleted since the changelog was written, "
            "so the run cannot go on where it stopped; start over with --overwrite"
        )
