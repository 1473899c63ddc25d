"""Checks a whole run: gathers its batches into spans, and hands each to the checker."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, takewhile
from typing import TypeVar

import numpy as np
import pyarrow as pa

from chromastream_client.batches import rows_between
from chromastream_client.manifest import Removed
from chromastream_client.reader import Changelog
from chromastream_client.tables import COLORING, coloring_schema
from pipelines.verify.arrays import first_of_each, stable_order
from pipelines.verify.checker import Checker
from pipelines.verify.idle_batches import with_an_event_in_each
from pipelines.verify.names import number
from pipelines.verify.reading.vertices import beginning_with, first_events
from pipelines.verify.reading.walk import BatchSpan, Walk
from pipelines.verify.violations import Violation
from schemas.errors import InputError
from schemas.models import to_names
from schemas.stored.run_record import RunRecord

SPAN_BYTES = 32 << 20  # the least of the input and the changelog that is checked at once

Piece = TypeVar("Piece", pa.Table, BatchSpan)


@dataclass
class Totals:
    """What `verify` has checked."""

    model: str
    removed: int  # the first batches, which --retain has removed
    first: int  # the first batch that is checked: the topic has lost events of those in between
    has_whole_graph: bool  # or else it lacks what the batches before it inserted
    coloring: Callable[[], dict[str, int]]  # gives the colors after the last batch, by the pool's names
    gaps: list[dict[str, int]]  # the `partition`, `offset` and `last` of each that --skip-gaps has passed over
    has_constraints: bool = False
    highest_degree: int | None = None  # in the edge model, if it has bounded the palette of every batch
    clique_batch: int | None = None  # the batch whose `lower_bound` was checked
    batches: int = 0
    events: int = 0
    deltas: int = 0
    last: dict[str, int] | None = None  # the last row of the batches


def verify(
    changelog: Changelog,
    inputs: Sequence[str],
    vertices: str | None,
    kafka_config: str | None,
    registry_url: str | None,
    unfinished: bool,
    report: Callable[[int], object],
) -> Totals:
    """Checks a changelog, and raises the first Violation. `report` is told of each further number of events."""
    removed, snapshot = changelog.removed(), changelog.snapshot()  # first, since a run that goes on takes newer ones
    record = RunRecord.of(changelog.run())
    assert record
    model = record.graph.model
    with contextlib.ExitStack() as closing:
        walk = Walk(changelog, record.segments, removed, inputs, kafka_config, registry_url, closing)
        checker = Checker(record.graph, snapshot, walk.has_all_events)
        gaps = walk.topic.gaps if walk.topic else []
        totals = Totals(model, removed.batches, walk.removed.batches, walk.has_all_events, checker.coloring, gaps)
        removed = walk.removed

        def enough() -> int:
            return max(SPAN_BYTES, checker.size)

        declarations = first_events(record, vertices) if walk.has_all_events else None
        if removed.batches and declarations:
            checker.pass_over(declarations)
        for tables in _gathered(walk.removed_events(), enough):
            checker.pass_over(pa.concat_tables(tables))
        if removed.batches:
            checker.begin_after(removed, _coloring_after(removed, totals.removed, changelog, model, snapshot))
        for pieces in _gathered(walk.pieces(model, unfinished), enough):
            totals.deltas += sum(piece.deltas.num_rows for piece in pieces)
            totals.events += sum(piece.events.num_rows for piece in pieces)
            while pieces:
                joined, cap = _next_span(pieces, record)
                joined = with_an_event_in_each(joined)
                if declarations and not removed.batches + totals.batches:
                    joined = beginning_with(declarations, joined)
                span = checker.numbered(joined)
                del joined
                checker.check(span, cap)
                totals.batches += span.batches.num_rows
                totals.last = span.batches.drop_columns("event_time")[-1:].to_pylist()[0]
                report(len(span.events.op))
                del span  # before the next is read
    if snapshot and snapshot[0] >= (end := removed.batches + totals.batches):
        raise Violation(end, f"it is missing, yet there is a snapshot of batch {snapshot[0]}")
    if totals.first > totals.removed and not totals.batches:
        raise InputError(
            f"no batch can be checked: compaction or retention has removed events of batch {totals.first - 1}, the "
            "last, from the topic. Verify a run while its newest input is still whole"
        )
    totals.clique_batch, totals.has_constraints = checker.clique_batch, checker.has_constraints
    totals.highest_degree = checker.highest_degree
    return totals


def _next_span(pieces: list[BatchSpan], record: RunRecord) -> tuple[BatchSpan, int | None]:
    """Joins the first pieces that have one cap, and returns that too. They leave the list, which frees their text."""

    def cap_of(piece: BatchSpan) -> int | None:
        batch = piece.batches["batch_id"][0].as_py()
        return next(segment.max_colors for segment in reversed(record.segments) if segment.first_batch <= batch)

    cap = cap_of(pieces[0])
    alike = list(takewhile(lambda piece: cap_of(piece) == cap, pieces))
    del pieces[: len(alike)]
    return BatchSpan(*(pa.concat_tables(tables, promote_options="default") for tables in zip(*alike, strict=True))), cap


def _coloring_after(
    removed: Removed, first_stored: int, changelog: Changelog, model: str, snapshot: tuple[int, pa.Table] | None
) -> pa.Table:
    """The coloring that the removed batches left: the snapshot's, with the deltas in between undone or applied."""

    def named(rows: pa.Table, color: str) -> pa.Table:
        return pa.table([to_names(model, rows), rows[color]], schema=COLORING)

    batch_id, stored = snapshot or (-1, coloring_schema(model).empty_table())
    coloring = named(stored, "color")
    if batch_id + 1 < first_stored:
        raise Violation(removed.batches, "the batches before it have been removed, and no snapshot covers them")
    undoes = batch_id >= removed.batches
    start, end = sorted([removed.batches, batch_id + 1])

    def changes() -> Iterator[pa.Table]:
        for chunk in changelog.chunks(start):
            yield named(rows_between(chunk.deltas, 0, end), "old_color" if undoes else "new_color")
            if chunk.batches["batch_id"][-1].as_py() + 1 >= end:
                break

    kept = coloring.schema.empty_table()  # each vertex's first row, or its last
    for tables in _gathered(
        chain(changes(), [coloring]) if undoes else chain([coloring], changes()),
        lambda: max(SPAN_BYTES, coloring.nbytes),
    ):
        rows = pa.concat_tables([kept, *tables])
        _, (vertex,) = number(pa.array([], pa.string()), [rows["vertex"].fill_null("")])
        order = stable_order(vertex)
        is_first = first_of_each(vertex[order])
        kept = rows.take(order[is_first if undoes else np.roll(is_first, -1)])
    return kept.filter(kept["color"].is_valid())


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
