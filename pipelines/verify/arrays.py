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
