"""Works out from the events when each edge was there, by another road than the pipeline's.

The pipeline applies events in turn. Here each insert gets the moment at which it stops counting: the next delete of its
arc or of either end, or its expiry. An edge is there while any of its inserts counts. Moments are ticks: event i is
at tick 2i, and a batch's expiries are at the tick after its last event.
"""

from typing import NamedTuple

import numpy as np

from pipelines.verify.arrays import Array, Intervals, first_of_each, in_parallel, rows_by_bucket, stable_order, union
from schemas.events import Op
from schemas.graph import GraphSettings

_EVENTS_PER_BUCKET = 1 << 16


class IdEvents(NamedTuple):
    """Events whose ends are numbers below some count of vertices."""

    src: Array
    dst: Array
    op: Array
    time: Array

    def renumbered(self, numbers: Array) -> "IdEvents":
        return self._replace(src=numbers.take(self.src), dst=numbers.take(self.dst))


class Lifetimes(NamedTuple):
    """A row for each time that an edge was there: after the batches from `start` up to, but not including, `end`."""

    lower: Array
    higher: Array
    start: Array
    end: Array

    def of_vertices(self, vertices: int, batches: int) -> Intervals:
        """When each vertex has an edge. Of its edges that last through all the batches, only the first matters."""
        lasts, since = self.end == batches, np.full(vertices, batches, np.int32)
        start, ended = np.where(lasts, self.start, np.int32(batches)), Lifetimes(*(column[~lasts] for column in self))
        np.minimum.at(since, self.lower, start)
        np.minimum.at(since, self.higher, start)
        left = np.flatnonzero(since < batches).astype(np.int32)
        parts = (left, since[left], np.full_like(left, batches)), (ended.lower, *ended[2:]), (ended.higher, *ended[2:])
        return union(Intervals(*map(np.concatenate, zip(*parts, strict=True))))


class EdgeHistory(NamedTuple):
    lifetimes: Lifetimes
    ignored: Array  # by batch
    remaining: IdEvents  # the inserts that make the graph as it is after the last batch


def edge_history(events: IdEvents, sizes: Array, newest: Array, vertices: int, settings: GraphSettings) -> EdgeHistory:
    """Works out when each edge was there. Batch i has `sizes[i]` events, and the event time `newest[i]`."""
    # Edges do not affect each other, so they are split by their lower end into buckets that fit the cache.
    buckets = min(len(events.op) // _EVENTS_PER_BUCKET + 1, 255)
    own = np.minimum(events.src, events.dst) // (vertices // buckets + 1)
    own[(events.op == Op.DELETE_VERTEX) | (events.src == events.dst)] = buckets
    sweep = _EdgeSweep(events, sizes, newest, vertices, settings)
    lifetimes, remaining = zip(*in_parallel(sweep.follow, rows_by_bucket(own, buckets + 1)[:buckets]), strict=True)
    return EdgeHistory(
        Lifetimes(*map(np.concatenate, zip(*lifetimes, strict=True))),
        sizes - np.bincount(sweep.batch_of[:-1][sweep.changes[:-1]], minlength=len(sizes)),
        IdEvents(*map(np.concatenate, zip(*remaining, strict=True))),
    )


class _Removals:
    """Events that each remove an owner: an arc, or a vertex."""

    def __init__(self, owners: Array, rows: Array, owner_count: int, never: int) -> None:
        self._never = never
        self._keys = np.append(np.sort(owners.astype(np.int64) * never + 2 * rows), np.iinfo(np.int64).max)
        self._is_removed = np.zeros(owner_count, bool)
        self._is_removed[owners] = True

    def cut_short(self, death: Array, owners: Array, rows: Array) -> None:
        """Brings each row's death forward to the next removal of its owner."""
        if len(self._keys) > 1:
            asking = np.flatnonzero(self._is_removed[owners])
            base = owners[asking].astype(np.int64) * self._never
            ticks = self._keys[np.searchsorted(self._keys, base + 2 * rows[asking])] - base
            death[asking] = np.minimum(death[asking], ticks)


class _EdgeSweep:
    def __init__(self, events: IdEvents, sizes: Array, newest: Array, vertices: int, settings: GraphSettings) -> None:
        self._events = events
        self._newest = newest
        self._vertices = vertices
        self._settings = settings
        self._never = 2 * len(events.op)
        self._expiry_ticks = np.append(2 * np.cumsum(sizes) - 1, self._never)
        rows = np.flatnonzero(events.op == Op.DELETE_VERTEX)
        self._vertex_deletes = _Removals(events.src[rows], rows, vertices, self._never)
        # By event, with one more for the tick that never comes.
        self.batch_of = np.repeat(np.arange(len(sizes) + 1, dtype=np.int32), np.append(sizes, 1))
        self.changes = np.zeros(len(self.batch_of), bool)

    def follow(self, rows: Array) -> tuple[Lifetimes, IdEvents]:
        """Takes all the inserts and deletes of some edges, and marks in `changes` the events that change them."""
        rows, own, keys = self._by_arc(rows)
        arcs, is_insert = np.cumsum(first_of_each(keys)), own.op == Op.INSERT
        deletes = _Removals(arcs[~is_insert], rows[~is_insert], len(arcs) + 1, self._never)
        rows, keys, arcs, *columns = (column[is_insert] for column in (rows, keys, arcs, *own))
        inserts, born = IdEvents(*columns), self.batch_of.take(rows)

        death = np.full(len(rows), self._never)
        if (lifetime := self._settings.edge_ttl) is not None:
            death = self._expiry_ticks[np.maximum(np.searchsorted(self._newest, inserts.time + lifetime), born)]
        deletes.cut_short(death, arcs, rows)
        self._vertex_deletes.cut_short(death, inserts.src, rows)
        self._vertex_deletes.cut_short(death, inserts.dst, rows)
        died = self.batch_of.take(death >> 1)

        # An insert changes something if all earlier ones of its arc have stopped counting; a delete, if it stops one.
        base, is_new = arcs * (self._never + 1), np.ones(len(rows), bool)
        is_new[1:] = np.maximum.accumulate(base + death)[:-1] < base[1:] + 2 * rows[1:]
        self.changes[rows[is_new]] = True
        self.changes[death[(death & 1 == 0) & (death < self._never)] >> 1] = True

        seen = np.flatnonzero(born < died)
        is_first = first_of_each(keys[seen] >> 1)
        edge, start, end = union(Intervals(np.cumsum(is_first) - 1, born[seen], died[seen]))
        src, dst = (column[seen[is_first][edge]] for column in (inserts.src, inserts.dst))
        lifetimes = Lifetimes(np.minimum(src, dst), np.maximum(src, dst), start.astype(np.int32), end.astype(np.int32))

        lasting = np.flatnonzero(death == self._never)
        firsts = np.flatnonzero(first_of_each(keys[lasting]))
        time = np.maximum.reduceat(inserts.time[lasting], firsts)
        return lifetimes, IdEvents(*(column[lasting[firsts]] for column in inserts))._replace(time=time)

    def _by_arc(self, rows: Array) -> tuple[Array, IdEvents, Array]:
        """The rows sorted by arc, their events, and their arcs' keys: the edge, and then a bit for the direction."""
        own = IdEvents(*(column.take(rows) for column in self._events))
        keys = (np.minimum(own.src, own.dst).astype(np.int64) * self._vertices + np.maximum(own.src, own.dst)) << 1
        if self._settings.directed:
            keys |= own.src > own.dst
        order = stable_order(keys)
        return rows[order].astype(np.int64), IdEvents(*(column[order] for column in own)), keys[order]
