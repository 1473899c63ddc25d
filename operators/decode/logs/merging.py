"""Merges sorted runs of events that are stored in blocks: the second half of the external sort.

The merged order is by time, and then by place in the input. It is cut into pieces, and each piece needs only the few
blocks that overlap it. So pieces can be computed in bounded memory, in any order, and on any worker.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from schemas.events import EVENTS, Int64s, times_of


class SortedBlock(NamedTuple):
    """Stored events that are in order of time."""

    first: int  # the time of the first
    last: int
    rows: int
    place: tuple[int, int]  # where the store finds them


class BlockMerge:
    """The merge of `blocks`, which are listed in the order of the input. `read` loads some of them as one table."""

    def __init__(
        self, blocks: Sequence[SortedBlock], read: Callable[[list[SortedBlock]], pa.Table], blocks_per_piece: int
    ) -> None:
        self._blocks, self._read, self._step = blocks, read, blocks_per_piece
        self._first, self._last, self._rows = np.array([block[:3] for block in blocks], np.int64).reshape(-1, 3).T
        self._start = np.cumsum(self._rows) - self._rows  # in the input
        # Piece n begins with the first event of block `_order[n * _step]`.
        self._order = np.argsort(self._first, kind="stable")
        self._is_one_run = bool(np.all(self._last[:-1] <= self._first[1:]))
        self.pieces = max(-(-len(blocks) // blocks_per_piece), 1)

    def __iter__(self) -> Iterator[pa.Table]:
        return (self.piece(number)[1] for number in range(self.pieces if self._blocks else 0))

    def first_piece(self, rank: int) -> int:
        """A piece that begins at or before the event with this rank."""
        begins_by = np.cumsum(self._rows[self._order])[self._step - 1 : -1 : self._step]
        return int(np.searchsorted(begins_by, rank, "right"))

    def piece(self, number: int) -> tuple[int, pa.Table]:
        """The rank of the piece's first event, and its events."""
        if not self._blocks:
            return 0, EVENTS.empty_table()
        lower, upper = number * self._step, (number + 1) * self._step
        if self._is_one_run:
            return int(self._start[lower]), self._read(list(self._blocks[lower:upper]))
        begun = np.sort(self._order[:upper])
        over = self._precede(self._last[begun], self._start[begun] + self._rows[begun] - 1, lower)
        needed = begun[~over]
        events = self._read([self._blocks[index] for index in needed])
        times = times_of(events)
        rows = np.concatenate([self._start[index] + np.arange(self._rows[index]) for index in needed])
        earlier = self._precede(times, rows, lower)
        inside = ~earlier & self._precede(times, rows, upper) if upper < len(self._order) else ~earlier
        return int(self._rows[begun[over]].sum() + earlier.sum()), in_time_order(events, np.flatnonzero(inside))

    def latest(self, count: int) -> pa.Table:
        """The last `count` events, in order."""
        pieces: list[pa.Table] = []
        while len(pieces) < self.pieces and sum(map(len, pieces)) < count:
            pieces.insert(0, self.piece(self.pieces - 1 - len(pieces))[1])
        return pa.concat_tables(pieces)[-count:]

    def _precede(self, times: Int64s, rows: Int64s, rank: int) -> np.ndarray:
        """For each event, whether it comes before the first of the block with this rank."""
        first, start = self._first[self._order[rank]], self._start[self._order[rank]]
        return (times < first) | ((times == first) & (rows < start))


def in_time_order(events: pa.Table, rows: Int64s | None = None) -> pa.Table:
    """The events, or these rows of them, stably sorted by time."""
    times = times_of(events) if rows is None else times_of(events)[rows]
    if np.any(times[1:] < times[:-1]):
        order = _stable_order(times)
        return events.take(order if rows is None else rows[order])
    return events if len(times) == events.num_rows else events.take(rows)


def _stable_order(times: np.ndarray) -> np.ndarray:
    """A stable argsort. Where a time and its row fit one integer, NumPy's plain sort is several times faster."""
    row_bits = len(times).bit_length()
    keys = times - times.min()
    if int(keys.max()) >> (63 - row_bits):
        keys //= np.gcd.reduce(keys)
    if int(keys.max()) >> (63 - row_bits):
        return np.argsort(times, kind="stable")
    return np.sort(keys << row_bits | np.arange(len(times))) & ((1 << row_bits) - 1)
