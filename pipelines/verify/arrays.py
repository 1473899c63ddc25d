"""The array idioms that stand in for a loop over events."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Item = TypeVar("Item")
Result = TypeVar("Result")


class Intervals(NamedTuple):
    """Intervals of batches: each `owner` is there after those from `start` up to, but not including, `end`."""

    owner: Array
    start: Array
    end: Array

    def counts(self, batches: int) -> Array:
        """How many there are after each batch."""
        starts, ends = (np.bincount(column, minlength=batches + 1) for column in (self.start, self.end))
        return np.cumsum(starts - ends)[:batches]

    def has(self, owner: int, batch: int) -> bool:
        return bool(((self.owner == owner) & (self.start <= batch) & (batch < self.end)).any())

    def take(self, rows: Array | slice) -> "Intervals":
        return Intervals(*(column[rows] for column in self))


class Lookup:
    """Intervals that are sorted by owner and start. None is empty, and those of one owner do not overlap."""

    def __init__(self, intervals: Intervals, batches: int) -> None:
        self._intervals, self._width = intervals, batches + 1
        self._starts, self._ends = self._keys(intervals)

    def overlaps(self, asked: Intervals) -> tuple[Intervals, Array]:
        """Each overlap of an interval that is asked with one of its owner here, and the row of the latter.

        An overlap's owner is the row that asked.
        """
        return self.cut(asked, *self.find(asked))

    def find(self, asked: Intervals) -> tuple[Array, Array]:
        """The first row that overlaps each interval, and how many do."""
        starts, ends = self._keys(asked)
        first = np.searchsorted(self._ends, starts, "right")
        return first, np.searchsorted(self._starts, ends) - first

    def cut(self, asked: Intervals, first: Array, counts: Array) -> tuple[Intervals, Array]:
        """The `overlaps` that have been found."""
        which, place = expanded(counts)
        row, own = first[which] + place, self._intervals
        start, end = np.maximum(asked.start[which], own.start[row]), np.minimum(asked.end[which], own.end[row])
        return Intervals(which, start, end), row

    def _keys(self, intervals: Intervals) -> tuple[Array, Array]:
        base = intervals.owner.astype(np.int64) * self._width
        return base + intervals.start, base + intervals.end


def union(*parts: Intervals) -> Intervals:
    """Joins each owner's intervals where they overlap or touch, sorted by owner and start. None may be empty.

    Starts and ends can be sorted apart: there is a gap wherever the next start lies past as many ends as starts.
    """
    width = max(int(part.end.max(initial=0)) for part in parts) + 1
    owners = max(int(part.owner.max(initial=0)) for part in parts) + 1
    kind: Any = np.int32 if owners * width < 2**31 else np.int64
    starts, ends = (np.concatenate([part[column] for part in parts], dtype=kind) for column in (1, 2))
    base = np.concatenate([part.owner for part in parts], dtype=kind)
    base *= width
    for column in (starts, ends):
        column += base
        if (column[1:] < column[:-1]).any():
            column.sort()
    del base
    first, last = np.ones((2, len(starts)), bool)
    first[1:] = last[:-1] = starts[1:] > ends[:-1]
    starts, ends = starts[first], ends[last]
    owner = starts // width
    for column in (starts, ends):
        column -= owner * width
    return Intervals(owner, starts, ends)


def levels(intervals: Intervals, batches: int, less: Intervals | None = None) -> tuple[Intervals, Array]:
    """The intervals in which an owner's number of intervals, less those of `less`, is steady and not 0; and that."""
    width, turns = batches + 1, []
    for part, is_added in [(intervals, 1), *([(less, 0)] if less else [])]:
        base = part.owner.astype(np.int64) * width
        turns += [(base + part.start) * 2 + is_added, (base + part.end) * 2 + (1 - is_added)]
    keys = np.sort(np.concatenate(turns))
    level = np.cumsum((keys & 1) * 2 - 1)
    keys >>= 1
    rows = np.flatnonzero((keys[:-1] != keys[1:]) & (level[:-1] != 0))
    owner, start = np.divmod(keys[rows], width)
    return Intervals(owner, start, keys[rows + 1] - owner * width), level[rows]


def highest(start: Array, end: Array, value: Array, batches: int) -> Array:
    """The highest value of the intervals that hold each batch.

    Two runs of a power of two cover each interval. Runs are halved until each is one batch.
    """
    top, power = np.zeros(batches, np.int64), np.frexp(end - start)[1] - 1
    value = value.astype(np.int64)
    for exponent in range(int(power.max(initial=0)), -1, -1):
        length, rows = 1 << exponent, np.flatnonzero(power == exponent)
        top[length:] = np.maximum(top[length:], top[:-length])
        for first in start[rows], end[rows] - length:
            np.maximum.at(top, first, value[rows])
    return top


def expanded(counts: Array) -> tuple[Array, Array]:
    """Each index as often as its count, and beside it 0, 1, 2, ..."""
    which = np.repeat(np.arange(len(counts)), counts)
    return which, np.arange(len(which)) - (np.cumsum(counts) - counts)[which]


def blocks(sizes: Array, enough: int) -> Iterator[slice]:
    """Cuts items into runs whose sizes, but for the last item's, add up to less than `enough`."""
    firsts = np.flatnonzero(first_of_each((np.cumsum(sizes) - sizes) // enough))
    return (slice(*bounds) for bounds in pairwise([*firsts.tolist(), len(sizes)]))


def stable_order(keys: Array) -> Array:
    """A stable argsort of keys that are not negative. It sorts plain integers, which is several times as fast."""
    row_bits = len(keys).bit_length()
    digit_bits = 64 - row_bits
    rows = np.arange(len(keys), dtype=np.uint64)
    order = None
    for shift in range(0, int(keys.max(initial=1)).bit_length(), digit_bits):
        packed = (keys if order is None else keys[order]).astype(np.uint64)
        packed >>= shift
        packed <<= row_bits
        packed |= rows
        packed.sort()
        packed &= (1 << row_bits) - 1
        order = packed.view(np.int64) if order is None else order[packed.view(np.int64)]
    assert order is not None
    return order


def first_of_each(values: Array) -> Array:
    """Whether each value differs from the one before it."""
    first = np.ones(len(values), bool)
    np.not_equal(values[1:], values[:-1], out=first[1:])
    return first


def in_parallel(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Maps `work` over the items on threads, which helps because NumPy and Arrow release the GIL."""
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as threads:
        return list(threads.map(work, items))
