"""The live graph, as it is carried from one span to the next: 4 bytes an arc, or 12 with its time."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pipelines.verify.arrays import Array, in_parallel

_CODE_BITS = 32
_BLOCK = 1 << 18  # arcs that are renumbered at once


class KeyedArcs(NamedTuple):
    """Arcs by their keys. A key is the lower end, and then a code: the higher end, and a bit for the direction."""

    key: Array
    time: Array | None  # None if edges do not expire

    def take(self, rows: Array) -> "KeyedArcs":
        return KeyedArcs(self.key.take(rows), None if self.time is None else self.time.take(rows))

    def insert(self, places: Array | int, other: "KeyedArcs") -> "KeyedArcs":
        time = None if self.time is None or other.time is None else np.insert(self.time, places, other.time)
        return KeyedArcs(np.insert(self.key, places, other.key), time)


def keys_of(src: Array, dst: Array, directed: bool) -> Array:
    keys = np.minimum(src, dst, dtype=np.int64) << _CODE_BITS | np.maximum(src, dst, dtype=np.int64) << 1
    return keys | (src > dst) if directed else keys


def ends_of(keys: Array) -> tuple[Array, Array]:
    """The lower and the higher end of each arc."""
    return keys >> _CODE_BITS, (keys & ((1 << _CODE_BITS) - 1)) >> 1


class Arcs:
    """Compressed sparse rows: the arcs whose lower end is v are those from `starts[v]` up to `starts[v + 1]`.

    Each row holds codes, in order. The arcs change in place, since they are the largest thing in memory.
    """

    def __init__(self, has_times: bool) -> None:
        self.starts = np.zeros(1, np.int64)
        self._code = np.empty(0, np.uint32)
        self._time = np.empty(0, np.int64) if has_times else None  # of each arc's newest insert

    def __len__(self) -> int:
        return len(self._code)

    @property
    def vertices(self) -> int:
        return len(self.starts) - 1

    def add_vertices(self, count: int) -> None:
        self.starts = np.pad(self.starts, (0, count), "edge")

    def remove_vertices(self, is_gone: Array) -> None:
        """Removes vertices that have no arcs. The others keep their order."""
        if is_gone.any():
            shift = 2 * np.cumsum(is_gone, dtype=np.uint32)
            for start in range(0, len(self), _BLOCK):
                block = self._code[start : start + _BLOCK]
                block -= shift.take(block >> 1)
            self.starts = self.starts[np.append(~is_gone, True)]

    def rewrite(self, bounds: Array, growth: Array, change: Callable[[int, KeyedArcs], KeyedArcs]) -> None:
        """Replaces the arcs of each bucket i by `change(i, arcs)`, on several threads.

        Bucket i has the lower ends from `bounds[i]` up to `bounds[i + 1]`, and gains at most `growth[i]` arcs.
        """
        degrees, starts = np.diff(self.starts).astype(np.uint32), self.starts[bounds]
        counts = np.diff(starts)
        slots = np.append(0, np.cumsum(counts + growth))
        self._resize(slots[-1])
        self._move(starts[-2::-1], slots[-2::-1], counts[::-1])

        def rewrite_bucket(bucket: int) -> None:
            first, end = bounds[bucket : bucket + 2]
            old = slice(slots[bucket], slots[bucket] + counts[bucket])
            keys = np.repeat(np.arange(first, end) << _CODE_BITS, degrees[first:end]) | self._code[old]
            keys, time = change(bucket, KeyedArcs(keys, None if self._time is None else self._time[old].copy()))
            new = slice(slots[bucket], slots[bucket] + len(keys))
            counts[bucket] = len(keys)
            degrees[first:end] = np.bincount((keys >> _CODE_BITS) - first, minlength=end - first)
            self._code[new] = keys.astype(np.uint32)
            if self._time is not None and time is not None:
                self._time[new] = time

        in_parallel(rewrite_bucket, range(len(counts)))
        np.cumsum(degrees, dtype=np.int64, out=self.starts[1:])
        self._move(slots[:-1], self.starts[bounds[:-1]], counts)
        self._resize(self.starts[-1])

    def _columns(self) -> list[Array]:
        return [self._code] if self._time is None else [self._code, self._time]

    def _resize(self, arcs: int) -> None:
        for column in self._columns():
            column.resize(arcs, refcheck=False)  # safe, as no view of a column leaves this class

    def _move(self, sources: Array, targets: Array, counts: Array) -> None:
        for column in self._columns():
            for source, target, count in zip(sources, targets, counts, strict=True):
                column[target : target + count] = column[source : source + count]
