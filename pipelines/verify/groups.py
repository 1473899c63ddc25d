"""Groups whose members must all differ, over a span. No group is ever expanded into its pairs.

A group is named for a vertex: it has a resource's tasks, a vertex's edges, or a vertex with its neighbors.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pipelines.verify.arrays import Array, Intervals, Lookup, blocks, first_of_each, highest, levels, stable_order
from pipelines.verify.colors import ColorHistory
from pipelines.verify.violations import first_where

_BLOCK_ROWS = 1 << 18  # memberships, or colors of them, that are worked on at once
_WORD_BITS = 64


class Memberships(NamedTuple):
    """A row for each time that a member was in a group: after the batches from `start` up to `end`."""

    member: Array
    group: Array
    start: Array
    end: Array

    def take(self, rows: Array | slice) -> "Memberships":
        return Memberships(*(column[rows] for column in self))

    def by_member(self) -> Intervals:
        return Intervals(self.member, self.start, self.end)

    def by_group(self) -> Intervals:
        return Intervals(self.group, self.start, self.end)


class Clash(NamedTuple):
    """Two members of a group that both have `color` after `batch`."""

    batch: int
    one: int
    other: int
    group: int
    color: int


class Groups:
    def __init__(self, memberships: Memberships, batches: int) -> None:
        self._rows = memberships.take(stable_order(memberships.group))
        self._batches = batches
        self._bounds = np.append(np.flatnonzero(first_of_each(self._rows.group)), len(self._rows.group))

    def joined(self, history: Intervals) -> Iterator[tuple[Memberships, Memberships, Array]]:
        """Joins the memberships with a history by member, a block of whole groups at a time.

        Gives the block; its parts that lie within one row of the history; and those rows.
        """
        lookup = Lookup(history, self._batches)
        for memberships, bounds in self._blocks():
            first, counts = lookup.find(memberships.by_member())
            # A member of many groups may change color often, so it is the parts that fill memory.
            for rows in blocks(np.add.reduceat(counts, bounds[:-1]), _BLOCK_ROWS):
                chosen = slice(bounds[rows.start], bounds[rows.stop])
                block = memberships.take(chosen)
                (at, start, end), row = lookup.cut(block.by_member(), first[chosen], counts[chosen])
                yield block, Memberships(block.member[at], block.group[at], start, end), row

    def clashes(self, colors: ColorHistory) -> Iterator[Clash]:
        """Some clashes, among them the first."""
        history, color_of = colors.held()
        for _, parts, row in self.joined(history):
            color = color_of[row]
            order = stable_order(parts.start)
            keys = parts.group.astype(np.int64) * (int(color.max(initial=0)) + 1) + color
            order = order[stable_order(keys[order])]
            parts, keys, color = parts.take(order), keys[order], color[order]
            # In order of their starts, the first that overlaps any earlier one overlaps the one just before it.
            for at in first_where((keys[1:] == keys[:-1]) & (parts.start[1:] < parts.end[:-1]), parts.start[1:]):
                found = parts.start[at + 1], parts.member[at], parts.member[at + 1], parts.group[at], color[at]
                yield Clash(*map(int, found))

    def largest(self) -> Array:
        """The size of the largest group after each batch."""
        largest = np.zeros(self._batches, np.int64)
        for memberships, _ in self._blocks():
            (_, start, end), size = levels(memberships.by_group(), self._batches)
            np.maximum(largest, highest(start, end, size, self._batches), out=largest)
        return largest

    def largest_after(self, batch: int) -> int:
        """The group that is then the largest."""
        return int(np.bincount(self._after(batch).group).argmax())

    def free_pairs(self, batch: int, members: Array) -> Iterator[tuple[int, int]]:
        """Two of these members, which ascend, that have no group in common after the batch, if there are any."""
        rows = self._after(batch)
        rows = rows.take(np.isin(rows.member, members))
        place, group = np.searchsorted(members, rows.member), np.cumsum(first_of_each(rows.group)) - 1
        # Such a pair has a member outside the group that has most of them. Those are tried a word of bits at a time.
        outside = np.setdiff1d(np.arange(len(members)), place[group == np.bincount(group, minlength=1).argmax()])
        for first in range(0, len(outside), _WORD_BITS):
            tried = outside[first : first + _WORD_BITS]
            met, in_group = np.zeros(len(members), np.uint64), np.zeros(len(group), np.uint64)
            met[tried] = bits = np.uint64(1) << np.arange(len(tried), dtype=np.uint64)
            np.bitwise_or.at(in_group, group, met[place])
            np.bitwise_or.at(met, place, in_group[group])
            for one in first_where(met != bits.sum()):
                yield int(members[one]), int(members[tried[(met[one] & bits).argmin()]])
                return

    def _after(self, batch: int) -> Memberships:
        return self._rows.take((self._rows.start <= batch) & (batch < self._rows.end))

    def _blocks(self) -> Iterator[tuple[Memberships, Array]]:
        """Blocks of whole groups, each with the bounds of its groups."""
        for groups in blocks(np.diff(self._bounds), _BLOCK_ROWS):
            bounds = self._bounds[groups.start : groups.stop + 1]
            yield self._rows.take(slice(bounds[0], bounds[-1])), bounds - bounds[0]
