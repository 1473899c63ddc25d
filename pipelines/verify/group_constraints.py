"""Checks the constraints where a member's neighbors are the others of its groups."""

import numpy as np

from pipelines.verify.arrays import Array, Intervals, Lookup, blocks, expanded, levels, stable_order, union
from pipelines.verify.colors import ColorHistory
from pipelines.verify.constraints import ConstraintCheck, Rules, demand_key
from pipelines.verify.groups import Groups, Memberships
from schemas.limits import GIVEN_COLORS

_BLOCK_ROWS = 1 << 18  # demands, each with one group of its member, that are looked up at once


class GroupConstraintCheck(ConstraintCheck):
    """A demand is met while any group of its member holds the color: the member itself never does."""

    def __init__(self, colors: ColorHistory, rules: Rules, groups: Groups) -> None:
        self._groups = groups
        super().__init__(colors, rules)
        member = self._vertex[self._demands.row]
        self._by_member = stable_order(member)
        self._firsts = np.searchsorted(member[self._by_member], np.arange(len(self._demanding) + 1))
        self._places = np.searchsorted(self._wanted, self._demand_keys())

        rows = np.flatnonzero(np.isin(self._color, self._demands.color))
        for block, parts, at in groups.joined(self._history(rows)) if len(rows) else ():
            color, holds_pin = self._color[rows[at]], self._holds_pin[rows[at]]
            keys = np.append(demand_key(parts.group, color, False), demand_key(parts.group, color, True)[holds_pin])
            start, end = (np.append(column, column[holds_pin]) for column in (parts.start, parts.end))
            self._meet(block, Intervals(keys, start, end))

    def _history(self, rows: Array) -> Intervals:
        return Intervals(self._vertex[rows], self._batch[rows], self._until[rows])

    def _meet(self, memberships: Memberships, held: Intervals) -> None:
        """Notes which demands these groups meet. The owner of what they have `held` is a key of group and color."""
        keys, owner = np.unique(held.owner, return_inverse=True)  # as a key leaves no room for a batch
        lookup, keys = Lookup(union(held._replace(owner=owner)), self._batches), np.append(keys, -1)
        # A member that never has a color may have a number past those of the history.
        memberships = memberships.take(memberships.member < len(self._demanding))
        first, demands = self._firsts[memberships.member], self._demands
        counts = self._firsts[memberships.member + 1] - first
        for rows in blocks(counts, _BLOCK_ROWS):
            which, place = expanded(counts[rows])
            own, demand = memberships.take(which + rows.start), self._by_member[first[rows][which] + place]
            start, end = np.maximum(own.start, demands.start[demand]), np.minimum(own.end, demands.end[demand])
            wanted = demand_key(own.group, demands.color[demand], demands.needs_pin[demand])
            at = np.searchsorted(keys[:-1], wanted)
            asking = np.flatnonzero((keys[at] == wanted) & (start < end))
            met, _ = lookup.overlaps(Intervals(at[asking], start[asking], end[asking]))
            self._held.append(union(met._replace(owner=self._places[demand[asking[met.owner]]])))

    def _overflow_to_explain(self) -> Intervals:
        """Leaves out the batches in which a group of the member holds every color of the cap.

        Otherwise each of a large group's overflowed members would demand each color.
        """
        overflow = super()._overflow_to_explain()
        if not self._cap or not len(overflow.owner):
            return overflow
        unpinned = overflow.owner[~self._has_pin[overflow.owner]]
        overflowed, excused = Lookup(self._history(unpinned), self._batches), [overflow.take(slice(0))]
        within_cap = np.flatnonzero((self._color >= 0) & (self._color < min(self._cap, GIVEN_COLORS)))
        for block, parts, _ in self._groups.joined(self._history(within_cap)):
            steps, colors = levels(parts.by_group(), self._batches)
            full = Lookup(union(steps.take(colors >= self._cap)), self._batches)
            (at, start, end), row = overflowed.overlaps(block.by_member())
            found, _ = full.overlaps(Intervals(block.group[at], start, end))
            excused.append(union(found._replace(owner=unpinned[row[found.owner]])))
        steps, level = levels(overflow, self._batches, less=union(*excused))
        return steps.take(level > 0)
