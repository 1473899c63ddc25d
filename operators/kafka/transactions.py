"""Commits the transactions of a changelog, each with its commit record, exactly once through any outage."""

import time
from collections.abc import Callable
from functools import partial

from chromastream_client.kafka.changelog import ChangelogTopic
from chromastream_client.kafka.cluster import Cluster
from chromastream_client.kafka.fetching import last_record
from chromastream_client.kafka.records import COMMITS, CommitRecord, read_label
from operators.commit.sink import FencedError
from operators.kafka.producer import Messages, Producer, Target, WriteInterruptedError
from schemas import changelog_records as wire
from schemas.errors import InputError

_MAX_INTERRUPTIONS = 10  # of one transaction, each of which may have waited for a minute and for the cluster
_VISIBLE_SECONDS = 5


class Transactions:
    """The one writer of the changelog at the cluster's address. Making it fences the one before."""

    def __init__(self, cluster: Cluster, epoch: int) -> None:
        self.last: CommitRecord | None = None  # for the owner to set, once it has read the topics
        self.ends: dict[Target, int] = {}  # after the last record that this writer has committed
        self._cluster = cluster
        self._epoch = epoch
        self._commit_topic = Target(cluster.address.beside(COMMITS).topic)
        self._compresses = False
        self._producer = self._new_producer()

    def close(self) -> None:
        self._producer.close()

    def commit(self, commit: CommitRecord, payload: Callable[[], Messages] = dict) -> None:
        """Commits the payload with its commit record. The payload is asked for again if a try is interrupted."""
        message = wire.encode_commit(commit)
        # Only the record of a run with very many inputs is too large, and every consumer would pay for compression.
        needs_producer = len(message.value or b"") > wire.MAX_RECORD_BYTES and not self._compresses
        self._compresses |= needs_producer
        for tries_left in reversed(range(_MAX_INTERRUPTIONS)):
            if needs_producer and self._recover(commit):
                break
            try:
                self._try_to_commit({**payload(), self._commit_topic: [message]})
                break
            except WriteInterruptedError:  # as when the transactional id has expired on a quiet topic
                if not tries_left:
                    raise
                needs_producer = True
        self.last = commit

    def check_not_fenced(self) -> None:
        """Raises FencedError if a later run has opened the changelog. Only a write tells, so one is aborted."""
        self._producer.begin()
        self._producer.send({self._commit_topic: [wire.ProducerRecord(b"", key=b"probe")]})
        self._producer.abort()

    def await_visible(self) -> None:
        """Waits until readers see the commits, which is a moment after they are final."""
        deadline, ends = time.monotonic() + _VISIBLE_SECONDS, dict(self.ends)
        while ends and time.monotonic() < deadline:
            target, end = ends.popitem()
            if (self._cluster.try_once(partial(self._cluster.stable_end, *target)) or 0) < end:
                ends[target] = end
                time.sleep(0.005)

    def _try_to_commit(self, messages: Messages) -> None:
        self._producer.begin()
        written = self._producer.send(messages)
        for target, offsets in written.items():
            if offsets.start < self.ends.get(target, 0):
                self.ends.clear()
                self._producer.abort()
                raise _cut_back(
                    self._cluster, f"topic {target.topic} has lost what was written after offset {offsets.start}"
                )
        self._producer.commit()
        self.ends |= {target: offsets.stop for target, offsets in written.items()}

    def _recover(self, commit: CommitRecord) -> bool:
        """Replaces the producer, which settles the open transaction. Returns whether that was `commit`, and stands."""
        changelog = ChangelogTopic(self._cluster)
        refuse_superseded(self._cluster, changelog.last_commit(), self._epoch)  # a new producer would fence that run
        self._producer.close()
        self._producer = self._new_producer()
        refuse_superseded(self._cluster, found := changelog.last_commit(), self._epoch)
        if _counts(found) not in (_counts(self.last), _counts(commit)):
            raise _cut_back(self._cluster, f"topic {self._commit_topic.topic} has lost its newest records")
        if found:
            refuse_cut_back(self._cluster, found)
        return _counts(found) != _counts(self.last)

    def _new_producer(self) -> Producer:
        return Producer(self._cluster, f"chromastream-{self._cluster.address.topic}", self._compresses)


def refuse_superseded(cluster: Cluster, commit: CommitRecord | None, epoch: int) -> None:
    if commit and commit.epoch > epoch:
        raise FencedError(
            f"a later run has taken over {cluster.address}, so this one stops; resume with that run's --state-dir"
        )


def refuse_cut_back(cluster: Cluster, commit: CommitRecord) -> None:
    """Refuses a changelog that does not end as its commit record says. Retention only ever takes the oldest batches."""
    name = cluster.address.topic
    if last := last_record(cluster, name):
        label = read_label(last.headers, f"{cluster.address}, offset {last.offset}")
        batches = label.number + (label.part + 1 == label.parts)
    else:
        batches = commit.batches if cluster.first_offsets(name)[0] else 0
    if batches != commit.batches:
        raise _cut_back(cluster, f"topic {name} ends after {batches:,} batches, but its run counts {commit.batches:,}")


def _counts(commit: CommitRecord | None) -> tuple[str, int, int] | None:
    return (commit.run.id, commit.batches, commit.dead_letters) if commit else None


def _cut_back(cluster: Cluster, loss: str) -> InputError:
    return InputError(
        f"{loss}: a log at {cluster.address.brokers} was cut back, as by an unclean leader election, and consumers may "
        "have seen what is gone. Start over with --overwrite"
    )
