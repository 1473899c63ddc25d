"""Works out from the events when each edge was there, by another road than the pipeline's.

The pipeline applies events in turn. Here each insert gets the moment at which it stops counting: the next delete of its
arc or of either end, or its expiry. An edge is there while any of its inserts counts. Moments are ticks: event i is
at tick 2i, and a batch's expiries are at the tick after its last event.

Edges do not affect each other, so they are followed a bucket of lower ends at a time, and never held all at once.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pipelines.verify.arcs import Arcs, KeyedArcs, ends_of, keys_of
from pipelines.verify.arrays import Array, Intervals, first_of_each, stable_order, union
from schemas.events import Op
from schemas.graph import GraphSettings

_BUCKET_ROWS = 1 << 16  # arcs and events whose working arrays stay in the cache


class IdEvents(NamedTuple):
    """Events whose ends are numbers below some count of vertices."""

    src: Array
    dst: Array
    op: Array
    time: Array | None  # None if edges do not expire


class Lifetimes(NamedTuple):
    """A row for each time that an edge was there: after the batches from `start` up to, but not including, `end`."""

    lower: Array
    higher: Array
    start: Array
    end: Array

    def where(self, chosen: Array) -> "Lifetimes":
        rows = np.flatnonzero(chosen)
        return Lifetimes(*(column.take(rows) for column in self))


class _Removals:
    """Events that each remove an owner: an arc, or a vertex."""

    def __init__(self, owners: Array, rows: Array, owner_count: int, never: int) -> None:
        self._never = never
        self._keys = np.append(np.sort(owners.astype(np.int64) * never + 2 * rows), np.iinfo(np.int64).max)
        self.is_removed = np.zeros(owner_count, bool)
        self.is_removed[owners] = True

    def __bool__(self) -> bool:
        return len(self._keys) > 1

    def cut_short(self, death: Array, owners: Array, rows: Array) -> None:
        """Brings each row's death forward to the next removal of its owner."""
        if self:
            asking = np.flatnonzero(self.is_removed[owners])
            base = owners[asking].astype(np.int64) * self._never
            ticks = self._keys[np.searchsorted(self._keys, base + 2 * rows[asking])] - base
            death[asking] = np.minimum(death[asking], ticks)


class EdgeSweep:
    """The edges of a span that begins with `arcs`. Batch i has `sizes[i - 1]` events and the event time `newest[i]`."""

    def __init__(self, arcs: Arcs, events: IdEvents, sizes: Array, newest: Array, settings: GraphSettings) -> None:
        self._arcs = arcs
        self._events = events
        self._sizes = np.append(1, sizes)
        self._newest = newest
        self._settings = settings
        self._never = 2 * (len(events.op) + 1)
        self._expiry_ticks = np.append(2 * np.cumsum(self._sizes) - 1, self._never)
        rows = np.flatnonzero(events.op == Op.DELETE_VERTEX)
        self._vertex_deletes = _Removals(events.src[rows], rows + 1, self._arcs.vertices, self._never)
        # By event, with one more for the tick that never comes. Event 0 is batch 0, and inserts all of `arcs`.
        self._batch_of = np.repeat(np.arange(len(self._sizes) + 1, dtype=np.int32), np.append(self._sizes, 1))
        self._changes = np.zeros(len(self._batch_of), bool)

    def note_changes(self, rows: Array) -> None:
        """Notes events that change something other than edges, and so are not ignored."""
        self._changes[rows + 1] = True

    def apply(self, visit: Callable[[Lifetimes], object]) -> Array:
        """Brings the arcs to the end of the span, and returns how many events each batch ignored.

        Every lifetime is handed to `visit`, in blocks and from several threads.
        """
        bounds, rows = self._buckets()
        growth = np.array([*map(len, rows)], np.int64)
        self._arcs.rewrite(bounds, growth, lambda bucket, held: self._follow(held, rows[bucket], visit))
        starts = np.cumsum(self._sizes) - self._sizes
        return self._sizes - np.add.reduceat(self._changes[:-1], starts, dtype=np.int32)

    def _buckets(self) -> tuple[Array, list[Array]]:
        """The buckets' bounds among the vertices, and the rows of each one's inserts and deletes."""
        src, dst, op, _ = self._events
        lower = np.minimum(src, dst)
        lower[(op >= Op.DELETE_VERTEX) | (src == dst)] = self._arcs.vertices  # past the last bucket
        before = np.bincount(lower + 1, minlength=self._arcs.vertices + 2)[:-1]
        np.cumsum(before, out=before)
        before += self._arcs.starts
        bounds = np.union1d(np.searchsorted(before, np.arange(0, before[-1], _BUCKET_ROWS)), self._arcs.vertices)
        before = before[bounds] - self._arcs.starts[bounds]
        return bounds, np.split(stable_order(lower).astype(np.int32), before)[1:-1]

    def _follow(self, held: KeyedArcs, rows: Array, visit: Callable[[Lifetimes], object]) -> KeyedArcs:
        """Takes some edges' arcs and the rows of all their inserts and deletes, and returns the arcs that remain."""
        src, dst, op, time = self._events
        keys = keys_of(src.take(rows), dst.take(rows), self._settings.directed)
        own = KeyedArcs(keys, None if time is None else time.take(rows))

        # Most edges just stay, and are spared the sweep.
        is_disturbed = self._is_disturbed(held, np.sort(keys))
        resting, disturbed = held.take(np.flatnonzero(~is_disturbed)), held.take(np.flatnonzero(is_disturbed))
        edges = resting.key[first_of_each(resting.key >> 1)] if self._settings.directed else resting.key
        start = np.zeros(len(edges), np.int32)
        visit(Lifetimes(*ends_of(edges), start, np.full_like(start, len(self._sizes))))

        events = np.append(np.zeros_like(disturbed.key), rows + 1)
        is_insert = np.append(np.ones(len(disturbed.key), bool), op.take(rows) == Op.INSERT)
        lifetimes, remaining = self._sweep(disturbed.insert(len(disturbed.key), own), events, is_insert)
        visit(lifetimes)
        return resting.insert(np.searchsorted(resting.key, remaining.key), remaining)

    def _is_disturbed(self, held: KeyedArcs, named: Array) -> Array:
        """Whether the edge of each arc is `named` by an event, loses an end, or has an arc that expires."""
        is_doomed = np.zeros(len(held.key), bool)
        if held.time is not None:
            is_doomed |= held.time + self._settings.edge_ttl <= self._newest[-1]
        if self._vertex_deletes:
            for end in ends_of(held.key):
                is_doomed |= self._vertex_deletes.is_removed.take(end)
        edges, wanted = np.append(held.key >> 1, -1), np.append(named, held.key[is_doomed]) >> 1
        places = np.searchsorted(edges[:-1], wanted)
        is_disturbed = np.zeros(len(edges), bool)
        is_disturbed[places[edges.take(places) == wanted]] = True
        is_disturbed[1:] |= is_disturbed[:-1] & (edges[1:] == edges[:-1])  # the edge's other arc
        return is_disturbed[:-1]

    def _sweep(self, named: KeyedArcs, events: Array, is_insert: Array) -> tuple[Lifetimes, KeyedArcs]:
        """Follows inserts and deletes, which are in order for each arc, and marks the events that change something."""
        order = stable_order(named.key - named.key.min(initial=np.iinfo(np.int64).max))  # fewer bits, fewer passes
        arcs, events, is_insert = np.cumsum(first_of_each(named.key.take(order))), events[order], is_insert[order]
        deletes = _Removals(arcs[~is_insert], events[~is_insert], len(arcs) + 1, self._never)
        (keys, time), arcs, events = named.take(order[is_insert]), arcs[is_insert], events[is_insert]
        born = self._batch_of.take(events)

        death = np.full(len(events), self._never)
        if time is not None:
            expiry = np.searchsorted(self._newest, time + self._settings.edge_ttl)
            death = self._expiry_ticks[np.maximum(expiry, born)]
        deletes.cut_short(death, arcs, events)
        for ends in ends_of(keys):
            self._vertex_deletes.cut_short(death, ends, events)
        died = self._batch_of.take(death >> 1)

        # An insert changes something if all earlier ones of its arc have stopped counting; a delete, if it stops one.
        base, is_new = arcs * (self._never + 1), np.ones(len(events), bool)
        is_new[1:] = np.maximum.accumulate(base + death)[:-1] < base[1:] + 2 * events[1:]
        self._changes[events[is_new]] = True
        self._changes[death[(death & 1 == 0) & (death < self._never)] >> 1] = True

        seen = np.flatnonzero(born < died)
        is_first = first_of_each(keys[seen] >> 1)
        edge, start, end = union(Intervals(np.cumsum(is_first) - 1, born[seen], died[seen]))
        lifetimes = Lifetimes(*ends_of(keys[seen[is_first][edge]]), start.astype(np.int32), end.astype(np.int32))

        lasting = np.flatnonzero(death == self._never)
        firsts = np.flatnonzero(first_of_each(keys[lasting]))
        newest = None if time is None else np.maximum.reduceat(time[lasting], firsts)
        return lifetimes, KeyedArcs(keys[lasting[firsts]], newest)
