"""Fills a new pool with the state at the journal's head, a bounded chunk at a time.

The pool takes the snapshot and colors the entries after it again, which also brings back all that its heuristics had
learned. The journal stays the truth: if other deltas come out, as with another algorithm or release, a pool adopts the
journal's instead.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import chain

import numpy as np
import pyarrow as pa

from chromastream_client.errors import DamagedError, reading
from chromastream_client.stopping import raise_if_stopped
from gpu_worker.batches import NO_COLOR
from gpu_worker.pool.protocol import NAMED_DELTAS, EventBatches, Pool, UnsupportedEventsError
from operators.commit.journal import Journal
from operators.commit.migration import MigratedGraph
from schemas.errors import InputError
from schemas.events import times_of
from schemas.graph import COUNTERS, LOCAL_IDS, VERTICES
from schemas.models import to_names
from schemas.stored.state import Entry


@dataclass
class Refilled:
    clique: pa.Table = field(default_factory=VERTICES.empty_table)
    needs_snapshot: bool = False  # the journal would not lead to this state again, or not in bounded memory


def replay(pool: Pool, journal: Journal) -> Refilled | None:
    """None if the pool has colored differently, or cannot color at all. It must then be closed."""
    try:
        with _blaming(journal):
            refilled, tables, entries = _read(journal)
            if tables:
                for table in tables:
                    pool.restore(table)
                pool.finish_restore(refilled.clique)
            for entry in entries:
                raise_if_stopped("the pool to be refilled")
                colored = pool.color(_batches_of(entry))
                has_bounds = colored.counts["lower_bound"].equals(entry.chunk.batches["lower_bound"])
                if not (has_bounds and colored.deltas.equals(_deltas_of(entry))):
                    return None
                refilled.clique = colored.clique
    except UnsupportedEventsError:
        return None
    return refilled


def adopt(pool: Pool, journal: Journal) -> Refilled:
    with _blaming(journal):
        refilled, tables, entries = _read(journal)
        for table in tables or ():
            if table.schema not in (COUNTERS, LOCAL_IDS):
                pool.restore(table)
        for entry in entries:
            raise_if_stopped("the pool to be refilled")
            pool.adopt(_batches_of(entry), _deltas_of(entry))
            refilled.clique = entry.clique
        pool.finish_restore(refilled.clique)
    return Refilled(refilled.clique, needs_snapshot=True)


def _read(journal: Journal) -> tuple[Refilled, Iterator[pa.Table] | None, Iterator[Entry]]:
    """The state at the snapshot, its tables if there is one, and the entries after it that have batches."""
    entries, by_id = journal.entries(), []
    while (first := next(entries, None)) and first.by_id:
        by_id.append(first.by_id)
        progress = first.progress
    later = (entry for entry in chain(filter(None, [first]), entries) if entry.chunk.batches.num_rows)
    if by_id:
        with reading(journal.path, "a chain of entries that fit together"):
            migrated = MigratedGraph(by_id, progress)
        return Refilled(migrated.clique, needs_snapshot=True), migrated.tables(), later
    if first and first.parts:
        return Refilled(first.clique), journal.snapshot_tables(first), later
    return Refilled(), None, later


def _batches_of(entry: Entry) -> EventBatches:
    batches = entry.chunk.batches
    first_batch, ends = entry.progress.batches - batches.num_rows, np.cumsum(batches["events"].to_numpy())
    ends += entry.events.num_rows - ends[-1]  # the rows of --vertices
    return EventBatches(first_batch, entry.events, ends, times_of(batches, "event_time"))


def _deltas_of(entry: Entry) -> pa.Table:
    deltas = entry.chunk.deltas
    colors = (deltas[name].fill_null(NO_COLOR) for name in ("old_color", "new_color"))
    return pa.Table.from_arrays([to_names(entry.progress.run.graph.model, deltas), *colors], schema=NAMED_DELTAS)


@contextmanager
def _blaming(journal: Journal) -> Iterator[None]:
    """What a pool refuses of the state is damage, whatever its checksums say."""
    try:
        yield
    except (DamagedError, UnsupportedEventsError):
        raise
    except InputError as error:
        raise DamagedError(journal.path, str(error)) from error
