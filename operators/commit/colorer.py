"""The colorer: orders, journals and publishes batches, which the pool colors. See docs/recovery.md."""

import dataclasses
import time
from collections.abc import Iterator
from contextlib import ExitStack

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from chromastream_client.errors import DamagedError
from chromastream_client.tables import snapshot_schema
from gpu_worker.batches import NO_COLOR
from gpu_worker.metrics import timing
from gpu_worker.pool.protocol import EventBatches, JobEpoch, NamedBatches, Pool, read_part, read_snapshot
from gpu_worker.workers import is_stored_whole
from operators.batching.groups import BatchGroup
from operators.commit import resume
from operators.commit.dead_letters import DeadLetterNotices
from operators.commit.entries import BatchSequence, entry_with_batches, entry_without_batches
from operators.commit.folders import next_epoch
from operators.commit.job_spec import JobSpec, refuse_other_changelog
from operators.commit.pool_ahead import PoolAhead
from operators.commit.pool_client import PoolClient
from operators.commit.publisher import Publisher
from operators.commit.stage_thread import StageThread
from schemas.graph import VERTICES
from schemas.models import to_keys
from schemas.stored.run_record import InputFiles
from schemas.stored.state import Entry, Progress

STAGES = ("recovery", "graph", "color", "deltas", "journal", "sink")

_LONGEST_WITHOUT_SNAPSHOT = 3600  # seconds; a consumer that joins reads all batches since the last


class Colorer:
    """Colors and commits for one epoch of a state directory. After an error, close it; a new one goes on from there.

    While a backlog lasts, three groups are under way: one thread commits the first, another has the pool color the
    second, and the caller cuts the third. `ahead` is a pool that has begun on the job's batches, and is taken over.
    """

    def __init__(self, job: JobSpec, ahead: PoolAhead | None = None) -> None:
        self._job = job
        self._sink = job.sink
        self._journal = job.journal()
        self._seconds = dict.fromkeys(STAGES, 0.0)
        self._coloring, self._committing = StageThread("color"), StageThread("commit")
        self._published_snapshot = (0, time.monotonic())  # after how many batches, and when
        self._notices = DeadLetterNotices()
        self._is_snapshot_lossy = not is_stored_whole(job.coloring.algorithm)
        self.epoch = next_epoch(job.number, self._journal.newest_epoch(), job.state_dir)
        with ExitStack() as resources:
            run = job.start.run
            job_epoch = JobEpoch(run.id, self.epoch)
            self._pool = PoolClient(job.coloring, run.graph, job_epoch, self._journal, self._committing.wait, ahead)
            resources.callback(self._pool.close)
            resources.callback(job.sink.close)
            if job.source:
                resources.callback(job.source.close)
            resources.callback(self._committing.close)
            resources.callback(self._coloring.close)  # first, as it starts commits
            with timing(self._seconds, "recovery"):
                self._open()
            if self._sink.needs_snapshot():
                self._publish_snapshot()
            self._resources = resources.pop_all()
        # These two are of what has been taken; `progress` is what has been committed.
        self.position, self._batches = self.progress.position, BatchSequence(job, self.progress)

    def take(self, group: BatchGroup) -> None:
        """Color and commit what is new in a group that follows `position`. With a backlog, `settle` waits for that."""
        if self._takes_idle_batch(group):
            group = dataclasses.replace(group, ends=np.zeros(1, np.int64))
        group = group.beyond(self.position)
        if group.complete and self._job.vertices and self._batches.next_batch == len(group.ends) == 0:
            group = dataclasses.replace(group, ends=np.zeros(1, np.int64), idle_time=0)  # vertices, and no event
        batches = self._batches.next(group) if len(group.ends) else None
        self.position = group.after
        if group.backlog:
            self._coloring.start(self._color_and_commit, group, batches)
        else:
            self._coloring.wait()
            self._color_and_commit(group, batches)
            self._committing.wait()

    def settle(self) -> None:
        """Wait until all that has been taken is committed."""
        self._coloring.wait()
        self._committing.wait()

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
        self._clique = self._pool.fill(is_graph_new=not self.progress.batches).clique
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
        if self._pool.needs_snapshot:
            self._save_snapshot(at_end=False)
            self._committing.wait()

    def _takes_idle_batch(self, group: BatchGroup) -> bool:
        """Whether the group's idle time is news, and could end a lifetime. A repeated group may be behind events."""
        event_time = self._batches.event_time
        if group.idle_time is None or event_time is None or group.idle_time <= event_time:
            return False
        self.settle()
        is_current = all(offset <= group.before.get(split, offset) for split, offset in self.position.items())
        return is_current and self.progress.counts["edges"] > 0

    def _color_and_commit(self, group: BatchGroup, batches: EventBatches | None) -> None:
        # 1. Color. A crash here leaves no trace, and the source is read again from the journaled position.
        colored = (batches, self._color(batches)) if batches else None
        self._committing.wait()
        snapshot_due = self._is_snapshot_due()
        if colored or group.after != group.before:
            self._committing.start(self._commit, group, colored)
        else:
            self._journal.check()
        if group.backlog and not snapshot_due:
            return
        self._committing.wait()
        if group.last:
            self._finish(group.complete)
        elif snapshot_due:
            self._publish_snapshot()
            self._save_snapshot(at_end=False)

    def _color(self, batches: EventBatches) -> NamedBatches:
        colored, seconds = self._pool.color(batches)
        self._seconds["graph"] += seconds - colored.color_seconds
        self._seconds["color"] += colored.color_seconds
        return colored

    def _is_snapshot_due(self) -> bool:
        """A snapshot is of the pool at a committed batch, so it waits until the commits have caught up."""
        if is_stale := self._is_sink_snapshot_stale():
            self._pool.halt()
        return (is_stale or self._wants_snapshot(at_end=False)) and not self._pool.is_ahead

    def _commit(self, group: BatchGroup, colored: tuple[EventBatches, NamedBatches] | None) -> None:
        with timing(self._seconds, "deltas"):
            if colored:
                entry = entry_with_batches(self.progress, group, *colored)
            else:
                entry = entry_without_batches(self.progress, group, self._clique)
        # 2. Journal. From here on the batches are settled: no recovery changes their deltas.
        self._append(entry)
        # 3. Publish. After a crash here, the next epoch catches the sink up from the journal.
        with timing(self._seconds, "sink"):
            self._publisher.publish(entry)
        if not isinstance(self._job.segment.input, InputFiles):  # whose reader has told of them
            self._notices.tell(entry.rejected)
        # 4. Tell the source, for the sake of lag monitors only.
        if self._job.source:
            self._job.source.acknowledge(group.after)

    def _wants_snapshot(self, at_end: bool) -> bool:
        return self._pool.needs_snapshot or self._journal.wants_snapshot(at_end, self._is_snapshot_lossy)

    def _save_snapshot(self, at_end: bool) -> None:
        if self._wants_snapshot(at_end):
            with timing(self._seconds, "journal"):
                # 5. Now and then, save the state. The sink holds every entry, so nothing needs them any more.
                snapshot = Entry.without_batches(self.progress, self._clique)
                self._pool.ask(lambda pool: self._journal.write_snapshot(snapshot, read_snapshot(pool)))
                self._pool.needs_snapshot = False
            # 6. Clean up, while the pool goes on. What a crash leaves here, the next epoch removes.
            self._committing.start(self._clean_up)

    def _clean_up(self) -> None:
        with timing(self._seconds, "journal"):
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

    def _journal_progress(self) -> None:
        self._append(Entry.without_batches(self.progress, self._clique))

    def _append(self, entry: Entry) -> None:
        with timing(self._seconds, "journal"):
            progress = dataclasses.replace(entry.progress, seconds=dict(self._seconds))
            self._journal.append(dataclasses.replace(entry, progress=progress))
        self.progress, self._clique = progress, entry.clique

    def _is_sink_snapshot_stale(self) -> bool:
        batches, taken = self._published_snapshot
        is_old = time.monotonic() - taken > _LONGEST_WITHOUT_SNAPSHOT
        return self.progress.batches > batches and (is_old or self._sink.needs_snapshot())

    def _publish_snapshot(self) -> None:
        if self.progress.batches == self._published_snapshot[0]:
            return
        with timing(self._seconds, "sink"):
            self._pool.ask(self._write_coloring)
            partitions = self._pool.ask(lambda pool: tuple(pool.partition_stats()))
            run = dataclasses.replace(
                self.progress.run, partitions=partitions, overflow=self.progress.counts["overflow"]
            )
            if run != self.progress.run:
                self.progress = dataclasses.replace(self.progress, run=run)
                self._sink.write_record(run)
        self._published_snapshot = (self.progress.batches, time.monotonic())

    def _write_coloring(self, pool: Pool) -> None:
        model, clique = self.progress.run.graph.model, self._clique
        if model != "vertex":  # the journal's is only a part, as the whole may be a large group
            clique = pa.concat_tables([VERTICES.empty_table(), *read_part(pool, "clique")])
        schema, in_clique = snapshot_schema(clique.num_rows, model), clique["name"].combine_chunks()

        def tables() -> Iterator[pa.Table]:
            yield clique
            for vertices in read_part(pool, "vertices"):
                # A pool also names what it does not color, such as resources and the ends of edges.
                is_colored = pc.not_equal(vertices["color"], NO_COLOR)
                yield vertices.filter(pc.and_not(is_colored, pc.is_in(vertices["name"], in_clique)))

        coloring = (pa.table([*to_keys(model, table["name"]), table["color"]], schema=schema) for table in tables())
        self._sink.write_snapshot(self.progress.batches - 1, schema, coloring)
