"""Checks a whole run: gathers its batches into spans, and hands each to the checker."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from operators.commit.reader import Changelog
from pipelines.verify.checker import Checker
from pipelines.verify.names import number
from pipelines.verify.reading.walk import BatchSpan, Walk
from pipelines.verify.violations import Violation
from schemas.stored.directory import rows_between
from schemas.stored.manifest import Removed

SPAN_ROWS = 1 << 23  # the fewest events and deltas that are checked at once


@dataclass
class Totals:
    """What `verify` has checked."""

    removed: int  # the first batches, which --retain has removed
    has_whole_graph: bool  # or else it lacks what those batches inserted
    clique_batch: int | None = None  # the batch whose `lower_bound` was checked
    batches: int = 0
    events: int = 0
    deltas: int = 0
    last: dict[str, int] | None = None  # the last row of the batches


def verify(
    changelog: Changelog,
    inputs: Sequence[str],
    kafka_config: str | None,
    unfinished: bool,
    report: Callable[[int], object],
) -> Totals:
    """Checks a changelog, and raises the first Violation. `report` is told of each further number of events."""
    removed, snapshot = changelog.removed(), changelog.snapshot()  # first, since a run that goes on takes newer ones
    record = changelog.record()
    assert record
    with contextlib.ExitStack() as closing:
        walk = Walk(changelog, record.segments, removed, inputs, kafka_config, closing)
        checker = Checker(record.graph, snapshot, walk.has_all_events)
        totals = Totals(removed.batches, walk.has_all_events)
        for events in walk.removed_events():
            checker.pass_over(events)
        if removed.batches:
            checker.begin_after(removed, _coloring_after(removed, changelog, snapshot))
        for span in _gathered(walk.pieces(unfinished), lambda: max(SPAN_ROWS, 2 * checker.size)):
            checker.check(span)
            totals.batches += span.batches.num_rows
            totals.events += span.events.num_rows
            totals.deltas += span.deltas.num_rows
            totals.last = span.batches.drop_columns("event_time")[-1:].to_pylist()[0]
            report(span.events.num_rows)
    if snapshot and snapshot[0] >= (end := removed.batches + totals.batches):
        raise Violation(end, f"it is missing, yet there is a snapshot of batch {snapshot[0]}")
    totals.clique_batch = checker.clique_batch
    return totals


def _coloring_after(removed: Removed, changelog: Changelog, snapshot: tuple[int, pa.Table] | None) -> pa.Table:
    """The coloring that the removed batches left: the snapshot's, with the deltas since then undone."""
    if not snapshot or snapshot[0] + 1 < removed.batches:
        raise Violation(removed.batches, "the batches before it have been removed, and no snapshot covers them")
    batch_id, coloring = snapshot
    undone = []
    for chunk in changelog.chunks(removed.batches):
        deltas = rows_between(chunk.deltas, 0, batch_id + 1)
        undone.append(pa.table([deltas["vertex"], deltas["old_color"]], schema=coloring.schema))
        if chunk.batches["batch_id"][-1].as_py() >= batch_id:
            break
    rows = pa.concat_tables([*undone, coloring])
    _, (vertex,) = number([rows["vertex"].fill_null("")])
    first = rows.take(np.unique(vertex, return_index=True)[1])
    return first.filter(first["color"].is_valid())


def _gathered(pieces: Iterator[BatchSpan], enough: Callable[[], int]) -> Iterator[BatchSpan]:
    """Joins pieces into spans. What was gathered before a Violation comes first, as it may hold an earlier one."""
    gathered: list[BatchSpan] = []

    def joined() -> BatchSpan:
        span = BatchSpan(*(pa.concat_tables(tables) for tables in zip(*gathered, strict=True)))
        gathered.clear()
        return span

    rows, violation = 0, None
    try:
        for piece in pieces:
            gathered.append(piece)
            if (rows := rows + piece.events.num_rows + piece.deltas.num_rows) >= enough():
                rows = 0
                yield joined()
    except Violation as error:
        violation = error
    if gathered:
        yield joined()
    if violation:
        raise violation
