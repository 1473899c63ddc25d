"""Reads a changelog on Kafka, also while it is written."""

import bisect
import time
from collections.abc import Iterator
from concurrent import futures
from functools import partial
from typing import NamedTuple, NoReturn

import pyarrow as pa

from chromastream_client.errors import BatchesMissingError, InputError, StartedOverError
from chromastream_client.kafka import records as wire
from chromastream_client.kafka.background import in_background
from chromastream_client.kafka.cluster import Cluster
from chromastream_client.kafka.fetching import (
    Fetched,
    OffsetGoneError,
    PartitionReader,
    Place,
    fetch_range,
    first_record,
    last_record,
    read_records,
)
from chromastream_client.kafka.record_batches import ConsumerRecord
from chromastream_client.manifest import Removed
from chromastream_client.stored_run import StoredRun
from chromastream_client.tables import SourcedChunk

_NOWHERE = -1
_LONG_POLL_SECONDS = 0.25
# `follow` gives a broker this long beyond its wait to answer, and this long at the least.
_GRACE_SECONDS, _LEAST_SECONDS = 0.25, 1.0


class _Step(NamedTuple):
    """The reading of one chunk in the background."""

    start: int
    chunks: Iterator[SourcedChunk]
    chunk: futures.Future[SourcedChunk | None]


class ChangelogTopic:
    """A `Changelog` on the topic at the cluster's address. A topic that is not there yet reads as an empty one."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._address = cluster.address
        self._name = cluster.address.topic
        self._run: str | None = None
        self._model = "vertex"  # that run's
        self._topic_id: str | None = None
        self._reader = PartitionReader(cluster, _LONG_POLL_SECONDS)
        self._unfinished: _Step | None = None  # of a `follow` that has stopped waiting for it
        # Where the reading began and where it stands: the next batch, its parts so far, and the next offset.
        self._start = self._next = _NOWHERE
        self._parts: list[wire.Part] = []
        self._offset = 0

    def close(self) -> None:
        self._reader.close()
        self._cluster.close()

    def last_commit(self) -> wire.CommitRecord | None:
        place = self._address.beside(wire.COMMITS)
        newest = last_record(self._cluster, place.topic) if self._cluster.find_topic(place.topic) else None
        if not newest or wire.RUN_HEADER not in newest.headers:
            return None
        return wire.CommitRecord.from_part(newest.headers, newest.value, f"{place}, offset {newest.offset}")

    def run(self) -> StoredRun | None:
        """The run's record, or None where no run has written."""
        return commit.run if (commit := self.last_commit()) else None

    def is_vacant(self) -> bool:
        """Whether nothing at all has been written."""
        return not self._cluster.find_topic(self._name) or not self._cluster.holds_records(self._name)

    def removed(self) -> Removed:
        """Nothing: a broker's retention leaves no record of what it has removed."""
        return Removed()

    def next_batch(self) -> int:
        return commit.batches if (commit := self.last_commit()) else 0

    def chunks(self, start: int = 0) -> Iterator[SourcedChunk]:
        """The batches from `start` up to the newest."""
        if self._seek(start):
            yield from self._up_to_the_end()

    def follow(self, start: int, wait: float) -> Iterator[SourcedChunk]:
        """As `chunks`, but if there is nothing new, it may wait for up to `wait` seconds.

        A broker that does not answer costs at most a second more, and only once: the next call takes up the same step.
        """
        wait = min(wait, 1.0)
        step, chunks = self._unfinished, self._new_chunks(start, wait)
        patience = wait if step else max(wait + _GRACE_SECONDS, _LEAST_SECONDS)
        while True:
            step = self._unfinished = step or _Step(start, chunks, in_background(partial(next, chunks, None)))
            if not futures.wait([step.chunk], patience).done:
                return
            done, step, self._unfinished = step, None, None
            if done.start == start:
                if not (chunk := done.chunk.result()):
                    return
                yield chunk
                start, chunks, patience = start + chunk.batches.num_rows, done.chunks, _LEAST_SECONDS

    def snapshot(self) -> tuple[int, pa.Table] | None:
        """The newest whole coloring, and the id of the batch after which it was taken."""
        place = self._address.beside(wire.SNAPSHOTS)
        while newest := self.newest_snapshot():
            label, offsets = newest
            self._pin(label.run)
            self._pinned_commit()
            try:
                records = read_records(self._cluster, place.topic, offsets.start, offsets.stop)
                parts = [(record.headers, record.value) for record in records]
                return label.number, wire.decode_snapshot(parts, str(place), self._model)
            except OffsetGoneError:
                if self.newest_snapshot() == newest:  # or else newer ones have just replaced it
                    raise
        return None

    def newest_snapshot(self) -> tuple[wire.RecordLabel, range] | None:
        """The label of the newest snapshot's last part, and the offsets of all its parts, which are consecutive."""
        place = self._address.beside(wire.SNAPSHOTS)
        if not self._cluster.find_topic(place.topic) or not (last := last_record(self._cluster, place.topic)):
            return None
        label = wire.read_label(last.headers, f"{place}, offset {last.offset}")
        return label, range(last.offset + 1 - label.parts, last.offset + 1)

    def dead_letters(self) -> Iterator[pa.Table]:
        """The dead letters that have not expired."""
        place = self._address.beside(wire.REJECTED)
        if not self._cluster.find_topic(place.topic):
            return
        first, end = self._cluster.first_offsets(place.topic)[0], self._cluster.end_offsets(place.topic)[0]
        parts: list[wire.Part] = []
        for fetched in fetch_range(self._cluster, place.topic, 0, first, end):
            whole = 0
            for record in fetched.records():
                label = wire.read_label(record.headers, f"{place}, offset {record.offset}", "letter")
                if parts or label.part == 0:
                    parts.append((record.headers, record.value))
                    whole = len(parts) if label.part + 1 == label.parts else whole
            if whole:
                yield wire.decode_dead_letters(parts[:whole], str(place))
                del parts[:whole]

    def _seek(self, batch_id: int) -> bool:
        """Goes to the first record of a batch. False if no run has written yet."""
        if self._next == batch_id:
            return True
        commit, topic = self._pinned_commit(), self._cluster.find_topic(self._name)
        if not commit:
            return False
        if not topic or topic.id != commit.topic_id:
            raise InputError(f"{self._address} has been deleted since its run wrote to it")
        first, end = self._cluster.first_offsets(self._name)[0], self._cluster.end_offsets(self._name)[0]

        def reaches_batch(offset: int) -> bool:
            record = first_record(self._cluster, self._name, offset, end)
            return record is None or self._label(record).number >= batch_id

        offset = first if reaches_batch(first) else bisect.bisect_left(range(end), True, first, key=reaches_batch)
        # With no transaction open, a batch that the head counts and the topic lacks is not about to appear.
        settled = end == self._cluster.end_offsets(self._name, committed=False)[0]
        if settled and commit.batches > batch_id and not first_record(self._cluster, self._name, offset, end):
            self._refuse_gap(batch_id, commit.batches)
        self._start, self._next, self._parts, self._offset, self._topic_id = batch_id, batch_id, [], offset, topic.id
        return True

    def _new_chunks(self, start: int, wait: float) -> Iterator[SourcedChunk]:
        if not self._seek(start):
            time.sleep(min(wait, 0.25))
            return
        if (fetched := self._fetch(wait)) and (chunk := self._take(fetched)):
            yield chunk
        yield from self._up_to_the_end()  # the consumer fetches ahead, so it may not have the newest

    def _up_to_the_end(self) -> Iterator[SourcedChunk]:
        end = self._cluster.retry(self._end)
        while self._offset < end:
            if not (fetched := self._fetch(wait=1.0)) or fetched.end == fetched.start:
                end = min(end, self._cluster.retry(self._end))
            elif chunk := self._take(fetched):
                yield chunk

    def _end(self) -> int:
        """One try: where the committed records end."""
        if self._cluster.topic(self._name).id != self._topic_id:
            raise StartedOverError(self._address)
        return self._cluster.stable_end(self._name)

    def _fetch(self, wait: float) -> Fetched | None:
        """Fetches the next records, or returns None while the broker is away."""
        self._reader.go_to(self._name, {0: Place(self._offset)})
        try:
            fetches = self._cluster.retry(lambda: self._reader.fetch(wait))
        except OffsetGoneError:
            wanted, self._next = self._next, _NOWHERE
            self._reader.go_to(self._name, {})
            self._seek(wanted)
            return None
        return fetches[0] if fetches else None

    def _take(self, fetched: Fetched) -> SourcedChunk | None:
        """The batches that these records complete. After an error, the reading stands where it stood."""
        batch_id, parts, whole = self._next, list(self._parts), []
        for record in fetched.records():
            label = self._label(record)
            self._pin(label.run)
            if label.number < batch_id == self._start:
                continue  # the reader asked for a batch that was still to come
            if (label.number, label.part) != (batch_id, len(parts)):
                self._refuse_gap(batch_id, label.number + bool(label.part))
            parts.append((record.headers, record.value))
            if len(parts) == label.parts:
                whole += parts
                batch_id, parts = batch_id + 1, []
        place = f"a record of {self._address} at or after offset {self._offset}"
        chunk = wire.decode_batches(whole, place, self._model) if whole else None
        self._next, self._parts, self._offset = batch_id, parts, fetched.end
        return chunk

    def _label(self, record: ConsumerRecord) -> wire.RecordLabel:
        return wire.read_label(record.headers, f"{self._address}, offset {record.offset}")

    def _pinned_commit(self) -> wire.CommitRecord | None:
        """The last commit, which must be of this reader's run, and says how that run's records are to be read."""
        commit = self.last_commit()
        self._pin(commit.run.id if commit else None)
        if commit:
            self._model = commit.run.model
        return commit

    def _pin(self, run: str | None) -> None:
        """Refuses a run other than the one that this reader began with."""
        if self._run not in (None, run):
            raise StartedOverError(self._address)
        self._run = run

    def _refuse_gap(self, wanted: int, found: int) -> NoReturn:
        if found <= wanted:
            raise InputError(f"{self._address} is out of order at batch {wanted}: another program has written to it")
        raise BatchesMissingError(self._address, wanted, found, "probably removed by retention")
