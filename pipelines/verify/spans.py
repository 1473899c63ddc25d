"""Checks a whole run: gathers its batches into spans, and hands each to the checker."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import pyarrow as pa

from operators.commit.reader import Changelog
from pipelines.verify.arrays import first_of_each, stable_order
from pipelines.verify.checker import Checker
from pipelines.verify.names import number
from pipelines.verify.reading.walk import BatchSpan, Walk
from pipelines.verify.violations import Violation
from schemas.stored.directory import rows_between
from schemas.stored.manifest import Removed

SPAN_BYTES = 32 << 20  # the least of the input and the changelog that is checked at once

Piece = TypeVar("Piece", pa.Table, BatchSpan)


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

        def enough() -> int:
            return max(SPAN_BYTES, checker.size)

        for tables in _gathered(walk.removed_events(), enough):
            checker.pass_over(pa.concat_tables(tables))
        if removed.batches:
            checker.begin_after(removed, _coloring_after(removed, changelog, snapshot))
        for pieces in _gathered(walk.pieces(unfinished), enough):
            totals.deltas += sum(piece.deltas.num_rows for piece in pieces)
            span = checker.numbered(BatchSpan(*map(pa.concat_tables, zip(*pieces, strict=True))))
            pieces.clear()  # frees the text
            checker.check(span)
            totals.batches += span.batches.num_rows
            totals.events += len(span.events.op)
            totals.last = span.batches.drop_columns("event_time")[-1:].to_pylist()[0]
            report(len(span.events.op))
            del span  # before the next is read
    if snapshot and snapshot[0] >= (end := removed.batches + totals.batches):
        raise Violation(end, f"it is missing, yet there is a snapshot of batch {snapshot[0]}")
    totals.clique_batch = checker.clique_batch
    return totals


def _coloring_after(removed: Removed, changelog: Changelog, snapshot: tuple[int, pa.Table] | None) -> pa.Table:
    """The coloring that the removed batches left: the snapshot's, with the deltas since then undone."""
    if not snapshot or snapshot[0] + 1 < removed.batches:
        raise Violation(removed.batches, "the batches before it have been removed, and no snapshot covers them")
    batch_id, coloring = snapshot

    def colors_before() -> Iterator[pa.Table]:
        for chunk in changelog.chunks(removed.batches):
            deltas = rows_between(chunk.deltas, 0, batch_id + 1)
            yield pa.table([deltas["vertex"], deltas["old_color"]], schema=coloring.schema)
            if chunk.batches["batch_id"][-1].as_py() >= batch_id:
                break
        yield coloring

    first = coloring.schema.empty_table()  # each vertex's first row
    for tables in _gathered(colors_before(), lambda: max(SPAN_BYTES, coloring.nbytes)):
        rows = pa.concat_tables([first, *tables])
        _, (vertex,) = number(pa.array([], pa.string()), [rows["vertex"].fill_null("")])
        order = stable_order(vertex)
        first = rows.take(order[first_of_each(vertex[order])])
    return first.filter(first["color"].is_valid())


def _gathered(pieces: Iterator[Piece], enough: Callable[[], int]) -> Iterator[list[Piece]]:
    """Gathers pieces up to `enough` bytes. Those before a Violation come first, as they may hold an earlier one.

    Each list is emptied when the next is asked for, so that two are never held at once.
    """
    gathered: list[Piece] = []
    size, violation = 0, None
    try:
        for piece in pieces:
            gathered.append(piece)
            if (size := size + piece.nbytes) >= enough():
                yield gathered
                gathered.clear()
                size = 0
    except Violation as error:
        violation = error
    if gathered:
        yield gathered
        gathered.clear()
    if violation:
        raise violation
