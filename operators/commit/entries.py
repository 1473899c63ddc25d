"""Builds the pool's input from a group of batches, and the journal entry from the pool's answer."""

import dataclasses

import numpy as np
import pyarrow as pa

from chromastream_client.tables import GAUGES, RANGES, SUMMED, SourcedChunk, batches_schema, deltas_schema
from gpu_worker.batches import NO_COLOR
from gpu_worker.pool.protocol import POOL_COUNTS, EventBatches, NamedBatches
from operators.batching.groups import BatchGroup
from operators.commit.job_spec import JobSpec
from operators.commit.sides import sides_after
from schemas.events import DEAD_LETTERS, NO_TIME, TIME, Int64s, times_of
from schemas.graph import GraphSettings, declaring_events, events_schema
from schemas.models import to_keys
from schemas.stored.run_record import InputTopic
from schemas.stored.state import Entry, Progress


class BatchSequence:
    """Turns a job's consecutive groups into the pool's input, from where `start` ends."""

    def __init__(self, job: JobSpec, start: Progress) -> None:
        self.next_batch, self.event_time = start.batches, start.event_time
        self._job = job

    def next(self, group: BatchGroup) -> EventBatches:
        """The batches of a group that has some."""
        graph = self._job.start.run.graph
        if group.idle_time is None:
            batches = batches_after(self.next_batch, self.event_time, group.events, group.ends, graph)
        else:
            batches = _idle_batch(self.next_batch, group.idle_time, graph)
        if self._job.vertices and self.next_batch == 0:
            batches = _after_declaring(self._job.vertices[0], batches)
        self.next_batch, self.event_time = batches.first_batch + len(batches.ends), int(batches.event_times[-1])
        return batches


def batches_after(
    first_batch: int, event_time: int | None, events: pa.Table, ends: Int64s, graph: GraphSettings
) -> EventBatches:
    """Batches, none of them empty, that follow one with this event time."""
    newest = np.maximum.reduceat(times_of(events), np.append(0, ends[:-1]))
    event_times = np.maximum(np.maximum.accumulate(newest), NO_TIME if event_time is None else event_time)
    return EventBatches(first_batch, events.select(events_schema(graph).names), ends, event_times)


def _idle_batch(first_batch: int, event_time: int, graph: GraphSettings) -> EventBatches:
    """A batch without events, in which only time passes."""
    return EventBatches(first_batch, events_schema(graph).empty_table(), np.zeros(1, np.int64), np.array([event_time]))


def _after_declaring(declarations: pa.Table, batches: EventBatches) -> EventBatches:
    """The batches, of which the first begins by declaring these vertices."""
    events = pa.concat_tables([declaring_events(declarations, batches.events.schema), batches.events])
    return dataclasses.replace(batches, events=events, ends=batches.ends + declarations.num_rows)


def entry_without_batches(before: Progress, group: BatchGroup, clique: pa.Table) -> Entry:
    """An entry with only the position and the dead letters of a group."""
    progress = dataclasses.replace(
        before,
        position=group.after,
        leader_epochs=before.leader_epochs | group.leader_epochs,
        dead_letters=before.dead_letters + group.rejected.num_rows,
    )
    rejected = pa.Table.from_arrays(group.rejected.select(DEAD_LETTERS.names).columns, schema=DEAD_LETTERS)
    return dataclasses.replace(Entry.without_batches(progress, clique), rejected=rejected)


def entry_with_batches(before: Progress, group: BatchGroup, taken: EventBatches, colored: NamedBatches) -> Entry:
    ids = np.arange(before.batches, before.batches + len(group.ends))
    old, new = (colored.deltas[name].to_numpy() for name in ("old_color", "new_color"))
    came, went = old == NO_COLOR, new == NO_COLOR
    counts = {name: colored.counts[name].to_numpy() for name in POOL_COUNTS.names}
    counts["events"] = np.diff(group.ends, prepend=0)
    counts["recolored"] = _count_between(~(came | went), counts["end"])
    times_before = np.append(NO_TIME if before.event_time is None else before.event_time, taken.event_times[:-1])
    counts["late"] = _count_between(times_of(group.events) < np.repeat(times_before, counts["events"]), group.ends)

    model = before.run.graph.model
    columns = counts | {"batch_id": ids, "event_time": pa.array(taken.event_times, TIME)}
    batches = pa.table(columns, batches_schema(before.run.has_overflow_column, model))
    sizes = np.diff(counts["end"], prepend=0)
    times = pa.array(np.repeat(taken.event_times, sizes), TIME)
    colors = pa.array(old, mask=came), pa.array(new, mask=went)
    keys = to_keys(model, colored.deltas["vertex"])
    deltas = pa.table([np.repeat(ids, sizes), times, *keys, *colors], schema=deltas_schema(model))
    is_from_topic = isinstance(before.run.segments[-1].input, InputTopic)
    ranges = group.ranges(before.batches) if is_from_topic else RANGES.empty_table()

    totals = {
        **{name: before.counts[name] + int(counts[name].sum()) for name in SUMMED},
        **{name: int(counts[name][-1]) for name in GAUGES},
        "deltas": before.counts["deltas"] + deltas.num_rows,
    }
    after = dataclasses.replace(
        before,
        batches=before.batches + len(ids),
        counts=totals,
        event_time=int(taken.event_times[-1]),
        sides=sides_after(before, group.events, int(counts["lower_bound"].max())),
    )
    entry = entry_without_batches(after, group, colored.clique)
    return dataclasses.replace(entry, events=taken.events, chunk=SourcedChunk(batches, deltas, ranges))


def _count_between(flags: np.ndarray, ends: Int64s) -> Int64s:
    return np.diff(np.searchsorted(np.flatnonzero(flags), ends), prepend=0)
