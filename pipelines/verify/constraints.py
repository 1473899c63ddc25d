"""Checks the constraints over a span.

Each rule comes down to a *demand*: for some batches, a neighbor of a vertex must hold a certain color. An overflowed
vertex demands that of every color that it is allowed, and one that has missed or lost its starting color of that one.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pipelines.verify.arrays import Array, Intervals, expanded, first_of_each, union
from pipelines.verify.colors import NO_COLOR, ColorHistory
from pipelines.verify.declarations import UNDECLARED, ColorLists, DeclarationHistory
from pipelines.verify.edges import Lifetimes
from pipelines.verify.violations import first_where
from schemas.limits import GIVEN_COLORS


class Rules(NamedTuple):
    """The constraints of a span."""

    declared: DeclarationHistory
    lists: ColorLists
    cap: int | None


class BrokenRule(NamedTuple):
    batch: int
    vertex: int
    cause: str  # it follows the vertex's name


class _Demands(NamedTuple):
    row: Array  # of the history that makes it
    color: Array
    start: Array
    end: Array
    needs_pin: Array  # only a neighbor with that pin meets it


class ConstraintCheck:
    """Its rows are those of both histories together: each gives a vertex's color and constraints for some batches."""

    def __init__(self, colors: ColorHistory, rules: Rules) -> None:
        declared, lists, cap = rules
        self._batches, self._lists, self._cap = colors.batches, lists, cap
        color_keys, declared_keys = (
            self._key(colors.vertex, colors.batch),
            self._key(declared.rows.vertex, declared.batch),
        )
        self._keys = np.union1d(color_keys, declared_keys)
        self._vertex, self._batch = np.divmod(self._keys, self._batches)
        self._until = np.where(np.roll(first_of_each(self._vertex), -1), self._batches, np.roll(self._batch, -1))
        self._color = colors.color[np.searchsorted(color_keys, self._keys, "right") - 1]
        at = np.searchsorted(declared_keys, self._keys, "right") - 1
        is_known = np.append(declared.rows.vertex, -1)[at] == self._vertex
        self._start = np.where(is_known, np.append(declared.rows.start, 0)[at], NO_COLOR)
        self._allowed = np.where(is_known, np.append(declared.rows.allowed, 0)[at], UNDECLARED)

        is_allowed = lists.allow(self._allowed, self._color, cap)
        self._has_pin = lists.sizes(self._allowed) == 1
        self._holds_pin = self._has_pin & is_allowed
        # Batch 0 stands for the last span, whose cap may have been another.
        self._since = self._batch.clip(1)
        self._overflows = (self._color != NO_COLOR) & ~is_allowed & (self._since < self._until)
        self._demands = _Demands(*map(np.concatenate, zip(self._of_overflow(), self._of_starts(), strict=True)))
        self._wanted = np.unique(self._demand_keys())
        self._demanding = np.zeros(int(colors.vertex.max(initial=-1)) + 1, bool)
        self._demanding[self._vertex[self._demands.row]] = True
        self._held = [Intervals(*np.empty((3, 0), np.int64))]  # by the place of a demand's key in `_wanted`

    def overflow(self) -> Array:
        """How many vertices overflow after each batch."""
        return Intervals(*(column[self._overflows] for column in (self._vertex, self._since, self._until))).counts(
            self._batches
        )

    def add(self, edges: Lifetimes) -> None:
        """Notes which demands these edges meet, and when. Several threads may call it."""
        for own, other in (edges.lower, edges.higher), (edges.higher, edges.lower):
            chosen = np.flatnonzero(self._demanding[own])
            vertex, neighbor, start, end = (column[chosen] for column in (own, other, edges.start, edges.end))
            first = np.searchsorted(self._keys, self._key(neighbor, start), "right") - 1
            edge, place = expanded(np.searchsorted(self._keys, self._key(neighbor, end)) - first)
            row = first[edge] + place
            start, end = np.maximum(start[edge], self._batch[row]), np.minimum(end[edge], self._until[row])
            is_color = (self._color[row] >= 0) & (self._color[row] < GIVEN_COLORS)
            for needs_pin, counts in (False, is_color), (True, self._holds_pin[row]):
                keys = demand_key(vertex[edge], self._color[row], needs_pin)
                at = np.searchsorted(self._wanted, keys)
                meets = counts & (np.append(self._wanted, -1)[at] == keys)
                self._held.append(union(Intervals(at[meets], start[meets], end[meets])))

    def broken_rules(self, neighbor: str) -> Iterator[BrokenRule]:
        """The first of each kind, once all edges have been added. `neighbor` is the model's word for one."""
        for row in first_where(self._overflows & (self._color < (self._cap or 0)), self._since):
            cause = f"has color {self._color[row]}, which it is not allowed; overflow takes {self._cap} and up"
            yield BrokenRule(int(self._since[row]), int(self._vertex[row]), cause)

        demands, held = self._demands, union(*self._held)
        owner, since = np.searchsorted(self._wanted, self._demand_keys()), demands.start
        at = np.searchsorted(self._key(held.owner, held.start), self._key(owner, since), "right") - 1
        met_until = np.where(np.append(held.owner, -1)[at] == owner, np.append(held.end, 0)[at], 0).clip(since)
        for unmet in first_where(met_until < demands.end, met_until):
            row, color = demands.row[unmet], demands.color[unmet]
            if demands.needs_pin[unmet]:
                cause = f"overflows, though it is pinned to color {color} and no {neighbor} with that pin holds it"
            elif self._overflows[row]:
                cause = f"overflows, though color {color} is allowed and no {neighbor} holds it"
            else:
                cause = f"has color {self._color[row]}, though no {neighbor} holds its starting color {color}"
            yield BrokenRule(int(met_until[unmet]), int(self._vertex[row]), cause)

    def _key(self, owner: Array, batch: Array) -> Array:
        return owner.astype(np.int64) * self._batches + batch

    def _demand_keys(self) -> Array:
        return demand_key(self._vertex[self._demands.row], self._demands.color, self._demands.needs_pin)

    def _overflow_to_explain(self) -> Intervals:
        """When each row overflows."""
        rows = np.flatnonzero(self._overflows)
        return Intervals(rows, self._since[rows], self._until[rows])

    def _of_overflow(self) -> _Demands:
        overflow = self._overflow_to_explain()
        sizes = self._lists.sizes(self._allowed[overflow.owner])
        which, place = expanded(np.where(sizes, sizes, self._cap or 0))
        color = self._lists.color_at(self._allowed[overflow.owner[which]], place)
        is_allowed = color < (self._cap or GIVEN_COLORS)
        rows, start, end = overflow.take(which[is_allowed])
        return _Demands(rows, color[is_allowed], start, end, self._has_pin[rows])

    def _of_starts(self) -> _Demands:
        before = np.roll(self._color, 1)
        has_left = (self._batch > 0) & (self._color != self._start) & ((before == self._start) | (before == NO_COLOR))
        has_left &= self._color != NO_COLOR  # an edge keeps its declaration while it is not in the graph
        rows = np.flatnonzero(has_left & self._lists.allow(self._allowed, self._start, self._cap))
        return _Demands(rows, self._start[rows], self._batch[rows], self._batch[rows] + 1, np.zeros(len(rows), bool))


def demand_key(vertex: Array, color: Array, needs_pin: Array | bool) -> Array:
    return (vertex.astype(np.int64) * GIVEN_COLORS + color) * 2 + needs_pin
