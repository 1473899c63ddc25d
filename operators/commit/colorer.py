"""The colorer: holds the graph, its coloring and the source position, and commits batches. See docs/recovery.md."""

import dataclasses
import time
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np
import pyarrow as pa

from gpu_worker.batches import UnsupportedGraphError
from gpu_worker.graph_state import AppliedBatches
from gpu_worker.metrics import timing
from gpu_worker.pool.protocol import JobEpoch
from operators.batching.groups import BatchGroup
from operators.commit import resume
from operators.commit.entries import entry_without_batches, with_batches
from operators.commit.folders import next_epoch
from operators.commit.job_spec import JobSpec, refuse_other_changelog
from operators.commit.pool_client import PoolClient, recover
from operators.commit.publisher import Publisher
from schemas.changelog import snapshot_schema
from schemas.errors import InputError
from schemas.events import EVENTS
from schemas.stored.errors import DamagedError
from schemas.stored.state import CLIQUE, OWNERS, Entry, Progress

STAGES = ("recovery", "graph", "color", "deltas", "journal", "sink")

_LONGEST_WITHOUT_SNAPSHOT = 3600  # seconds; a consumer that joins a topic needs a snapshot newer than its retention


class Colorer:
    """Colors and commits for one epoch of a state directory. After an error, close it; a new one goes on from there.

    While a backlog lasts, one group is colored and committed on a second thread as the graph state takes the next.
    """

    def __init__(self, job: JobSpec) -> None:
        self._job = job
        self._sink = job.sink
        self._journal = job.journal()
        self._seconds = dict.fromkeys(STAGES, 0.0)
        self._commit_under_way: Future[None] | None = None
        self.epoch = next_epoch(job.number, self._journal.newest_epoch(), job.state_dir)
        with ExitStack() as resources:
            self._pool = PoolClient(
                job.coloring, JobEpoch(job.start.run.id, self.epoch), self._journal, job.start.run.graph
            )
            resources.callback(self._pool.close)
            resources.callback(job.sink.close)
            if job.source:
                resources.callback(job.source.close)
            self._committer = resources.enter_context(ThreadPoolExecutor(1, "commit"))
            with timing(self._seconds, "recovery"):
                self._open()
            self._resources = resources.pop_all()
        self.position = self.progress.position  # of what has been taken; `progress` is what has been committed
        self._published_snapshot = (0, time.monotonic())  # after how many batches, and when

    def take(self, group: BatchGroup) -> None:
        """Color and commit what is new in a group that follows `position`. With a backlog, `settle` waits for that."""
        group = group.beyond(self.position)
        applied = self._apply(group) if group.after != self.position else None
        self.settle()
        snapshot_due = self._journal.wants_snapshot(at_end=False) or self._is_sink_snapshot_stale()
        if applied:
            self._commit_under_way = self._committer.submit(self._commit, group, applied)
            self.position = group.after
        else:
            self._journal.check()
        if group.backlog and not snapshot_due:
            return
        self.settle()
        if group.last:
            self._finish(group.complete)
        elif snapshot_due:
            self._publish_snapshot()
            self._save_snapshot(at_end=False)

    def settle(self) -> None:
        """Wait until all that has been taken is committed."""
        if self._commit_under_way:
            self._commit_under_way.result()
            self._commit_under_way = None

    def close(self) -> None:
        self._resources.close()

    def _open(self) -> None:
        job, journal = self._job, self._journal
        # 1. Fence earlier epochs. Whatever they have published is then in the journal.
        journal.claim(self.epoch)
        # 2. Take up the state, and fill the pool.
        stored = self._stored_progress()
        if stored:
            resume.refuse_other_meaning(stored, job.start.run.graph, job.segment.log)
            journal.resume()
        self.progress = resume.begin(stored or job.start, job.segment)
        self._graph_state, self._coloring = recover(journal, self.progress.run.graph)
        try:
            self._pool.fill(self._graph_state, self._coloring)
        except UnsupportedGraphError as refusal:
            u, v = self._graph_state.names(np.array(refusal.edge)).to_pylist()
            raise InputError(f"the stored graph, edge {u!r} - {v!r}: {refusal.reason}") from refusal
        # 3. Fence the sink.
        discard = job.overwrite and not stored
        if not discard:
            refuse_other_changelog(self._sink.record(), stored, self._sink.name, job.state_dir)
        journal.check()
        self._publisher = Publisher(self._sink, self._sink.open(self.epoch, discard))
        self._publisher.prepare(self.progress, journal)
        # 4. An entry of this epoch settles which entries count, so only now may the sink be caught up from them.
        self._journal_progress()
        self._sink.write_record(self.progress.run)
        self._publisher.catch_up(journal)
        journal.clean_up()

    def _commit(self, group: BatchGroup, applied: AppliedBatches) -> None:
        # 1. Color. A crash here leaves no trace, and the source is read again from the journaled position.
        entry = self._color(group, applied)
        # 2. Journal. From here on the batches are settled: no recovery colors them again.
        self._append(entry)
        # 3. Publish. After a crash here, the next epoch catches the sink up from the journal.
        with timing(self._seconds, "sink"):
            self._publisher.publish(entry)
        # 4. Tell the source, for the sake of lag monitors only.
        if self._job.source:
            self._job.source.acknowledge(group.after)

    def _save_snapshot(self, at_end: bool) -> None:
        if self._journal.wants_snapshot(at_end):
            with timing(self._seconds, "journal"):
                # 5. Now and then, save the state. The sink holds every entry, so nothing needs them any more.
                self._journal.write_snapshot(self._snapshot())
                # 6. Clean up. What a crash leaves here, the next epoch removes.
                self._journal.clean_up()

    def _finish(self, complete: bool) -> None:
        self._publish_snapshot()
        self.progress = dataclasses.replace(self.progress, finished=complete)
        self._journal_progress()
        self._save_snapshot(at_end=True)

    def _stored_progress(self) -> Progress | None:
        """The journal's progress. With `overwrite`, only what this very job has stored counts."""
        try:
            stored = self._journal.peek()
        except DamagedError:
            if not self._job.overwrite:
                raise
            return None
        return None if self._job.overwrite and stored and stored.run.id != self._job.start.run.id else stored

    def _apply(self, group: BatchGroup) -> AppliedBatches:
        with timing(self._seconds, "graph"):
            return self._graph_state.apply(group.events.select(EVENTS.names), group.ends)

    def _color(self, group: BatchGroup, applied: AppliedBatches) -> Entry:
        if not len(group.ends):
            return entry_without_batches(self.progress, group, applied, self._coloring.clique)
        try:
            with timing(self._seconds, "color"):
                colored, clique = self._pool.color(applied.changes)
        except UnsupportedGraphError as refusal:
            raise InputError(self._graph_state.describe(refusal, applied, self.progress.batches)) from refusal
        with timing(self._seconds, "deltas"):
            names = self._graph_state.names_in(applied, colored.vertex, colored.ends)
            entry = entry_without_batches(self.progress, group, applied, clique)
            return with_batches(entry, group, applied, colored, names)

    def _journal_progress(self) -> None:
        nothing = BatchGroup(self.progress.position, self.progress.position)
        self._append(self._color(nothing, self._apply(nothing)))

    def _append(self, entry: Entry) -> None:
        with timing(self._seconds, "journal"):
            progress = dataclasses.replace(entry.progress, seconds=dict(self._seconds))
            self._journal.append(dataclasses.replace(entry, progress=progress))
        self.progress = progress
        self._coloring.apply(entry)

    def _snapshot(self) -> Entry:
        owners = self._pool.ask(lambda pool: pool.owners())
        return Entry(
            self.progress,
            self._graph_state.snapshot(),
            self._coloring.table(),
            pa.table([self._coloring.clique], schema=CLIQUE),
            pa.table([[] if owners is None else owners], schema=OWNERS),
        )

    def _is_sink_snapshot_stale(self) -> bool:
        batches, taken = self._published_snapshot
        return self.progress.batches > batches and time.monotonic() - taken > _LONGEST_WITHOUT_SNAPSHOT

    def _publish_snapshot(self) -> None:
        if self.progress.batches == self._published_snapshot[0]:
            return
        with timing(self._seconds, "sink"):
            ids, colors = self._coloring.table(clique_first=True).columns
            schema = snapshot_schema(len(self._coloring.clique))
            coloring = pa.table([self._graph_state.names(ids.to_numpy()), colors], schema=schema)
            self._sink.write_snapshot(self.progress.batches - 1, coloring)
            partitions = self._pool.ask(lambda pool: tuple(pool.partition_stats()))
            run = dataclasses.replace(self.progress.run, partitions=partitions)
            if run != self.progress.run:
                self.progress = dataclasses.replace(self.progress, run=run)
                self._sink.write_record(run)
        self._published_snapshot = (self.progress.batches, time.monotonic())
