"""Builds the journal entry of a group of batches from the graph state's changes and the pool's deltas."""

import dataclasses

import numpy as np
import pyarrow as pa

from gpu_worker.batches import NO_COLOR, ColoredBatches, Ids
from gpu_worker.graph_state import AppliedBatches
from operators.batching.groups import BatchGroup
from schemas.batching import RANGES, SourcedChunk
from schemas.changelog import BATCH_COUNTS, BATCHES, DELTAS, LATEST, SUMMED
from schemas.events import DEAD_LETTERS, TIME
from schemas.stored.run_record import InputTopic
from schemas.stored.state import CLIQUE, COLORS, Entry, Progress


def entry_without_batches(before: Progress, group: BatchGroup, applied: AppliedBatches, clique: Ids) -> Entry:
    """An entry with only the position and the dead letters of a group."""
    progress = dataclasses.replace(
        before, position=group.after, dead_letters=before.dead_letters + group.rejected.num_rows
    )
    rejected = pa.Table.from_arrays(group.rejected.select(DEAD_LETTERS.names).columns, schema=DEAD_LETTERS)
    return Entry(progress, applied.record, COLORS.empty_table(), pa.table([clique], schema=CLIQUE), rejected=rejected)


def with_batches(
    entry: Entry, group: BatchGroup, applied: AppliedBatches, colored: ColoredBatches, names: pa.ChunkedArray
) -> Entry:
    before = entry.progress
    ids = np.arange(before.batches, before.batches + len(group.ends))
    sizes = np.diff(colored.ends, prepend=0)
    came, went = colored.old_color == NO_COLOR, colored.new_color == NO_COLOR
    counts = {
        "events": np.diff(group.ends, prepend=0),
        "recolored": np.diff(np.searchsorted(np.flatnonzero(~(came | went)), colored.ends), prepend=0),
        **{name: getattr(applied, name) for name in ("ignored", "late", "inserted", "deleted")},
        **{name: getattr(colored, name) for name in LATEST},
    }
    batches = pa.table([ids, pa.array(applied.event_time, TIME), *map(counts.get, BATCH_COUNTS)], schema=BATCHES)
    old, new = pa.array(colored.old_color, mask=came), pa.array(colored.new_color, mask=went)
    times = pa.array(np.repeat(applied.event_time, sizes), TIME)
    deltas = pa.table([np.repeat(ids, sizes), times, names, old, new], schema=DELTAS)
    ranges = (
        group.ranges(before.batches) if isinstance(before.run.segments[-1].input, InputTopic) else RANGES.empty_table()
    )

    totals = {
        **{name: before.counts[name] + int(counts[name].sum()) for name in SUMMED},
        **{name: int(counts[name][-1]) for name in LATEST},
        "deltas": before.counts["deltas"] + deltas.num_rows,
    }
    return dataclasses.replace(
        entry,
        progress=dataclasses.replace(
            before, batches=before.batches + len(ids), counts=totals, event_time=applied.record.event_time
        ),
        colors=pa.table([colored.vertex, colored.new_color], schema=COLORS),
        chunk=SourcedChunk(batches, deltas, ranges),
    )
