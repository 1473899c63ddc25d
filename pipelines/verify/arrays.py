"""The array idioms that stand in for a loop over events."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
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


def union(intervals: Intervals) -> Intervals:
    """Joins each owner's intervals where they overlap or touch, sorted by owner and start. None may be empty.

    Starts and ends can be sorted apart: there is a gap wherever the next start lies past as many ends as starts.
    """
    width = int(intervals.end.max(initial=0)) + 1
    kind: Any = np.int32 if (int(intervals.owner.max(initial=0)) + 1) * width < 2**31 else np.int64
    base = intervals.owner.astype(kind) * kind(width)
    starts, ends = in_parallel(_sorted, (np.add(base, column, dtype=kind) for column in intervals[1:]))
    first, last = np.ones((2, len(starts)), bool)
    first[1:] = last[:-1] = starts[1:] > ends[:-1]
    starts = starts[first]
    owner = starts // width
    return Intervals(owner, starts - owner * width, ends[last] - owner * width)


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


def rows_by_bucket(bucket_of_row: Array, buckets: int) -> list[Array]:
    """The rows of each of up to 256 buckets, in order."""
    order = np.argsort(bucket_of_row.astype(np.uint8), kind="stable").astype(np.int32)
    return np.split(order, np.cumsum(np.bincount(bucket_of_row, minlength=buckets))[:-1])


def first_of_each(values: Array) -> Array:
    """Whether each value differs from the one before it."""
    first = np.ones(len(values), bool)
    np.not_equal(values[1:], values[:-1], out=first[1:])
    return first


def in_parallel(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Maps `work` over the items on threads, which helps because NumPy and Arrow release the GIL."""
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as threads:
        return list(threads.map(work, items))


def _sorted(values: Array) -> Array:
    if (values[1:] < values[:-1]).any():
        values.sort()
    return values
