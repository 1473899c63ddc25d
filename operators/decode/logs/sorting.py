"""Sorts events by time, stably and in bounded memory: an external merge sort, which only stores what is in order."""

import io
import tempfile
import weakref
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pyarrow as pa

from schemas.events import DEAD_LETTERS, EVENTS, Decoded

_RUN_BYTES = 16 << 20  # sorted in memory at once
_FAN_IN = 64  # runs merged at once

Block = tuple[int, int]  # where a record batch lies in the spool: offset and size


class SortedEvents:
    """Takes in all of `chunks`, and can then be iterated any number of times.

    The dead letters come first, in chunks without events. Events with equal times keep the order they came in.
    """

    def __init__(self, chunks: Iterable[Decoded], run_bytes: int = _RUN_BYTES, fan_in: int = _FAN_IN) -> None:
        self.events = 0
        self.rejected = 0
        self._run_bytes, self._fan_in = run_bytes, fan_in
        self._spool = _Spool(run_bytes)
        self._dead_letters: list[Block] = []
        self._runs: list[list[Block]] = []
        self._newest = 0
        self._take(chunks)
        while len(self._runs) > self._fan_in:
            self._merge_runs()

    def __iter__(self) -> Iterator[Decoded]:
        for letters in self._spool.read(self._dead_letters, DEAD_LETTERS):
            yield Decoded(EVENTS.empty_table(), letters)
        no_letters = DEAD_LETTERS.empty_table()
        for events in self._merged(self._runs):
            yield Decoded(events, no_letters)

    def latest(self, count: int) -> pa.Table:
        """The last `count` events, in order."""
        ends = [EVENTS.empty_table()]
        for run in self._runs:
            blocks: list[pa.Table] = []
            for block in self._spool.read(run[::-1], EVENTS):
                blocks.insert(0, block)
                if sum(map(len, blocks)) >= count:
                    break
            ends.append(pa.concat_tables(blocks)[-count:])
        return _in_order(pa.concat_tables(ends))[-count:]

    def _take(self, chunks: Iterable[Decoded]) -> None:
        pending: list[pa.Table] = []
        size = 0
        for chunk in chunks:
            self.events += chunk.events.num_rows
            self.rejected += chunk.rejected.num_rows
            self._dead_letters += self._spool.write(chunk.rejected)
            if chunk.events.num_rows:
                pending.append(chunk.events)
                size += chunk.events.nbytes
            if size >= self._run_bytes:
                self._store(pa.concat_tables(pending))
                pending, size = [], 0
        if pending:
            self._store(pa.concat_tables(pending))

    def _store(self, events: pa.Table) -> None:
        events = _in_order(events)
        if not self._runs or events["time"][0].value < self._newest:
            self._runs.append([])
        self._newest = events["time"][-1].value
        self._runs[-1] += self._spool.write(events, self._block_rows(events, len(self._runs)))

    def _block_rows(self, events: pa.Table, runs: int) -> int:
        """A merge holds a block or two of every run. Only the first run, all that a sorted log has, gets big ones."""
        block_bytes = self._run_bytes // (4 if runs == 1 else self._fan_in)
        return max(1, events.num_rows * block_bytes // events.nbytes)

    def _merge_runs(self) -> None:
        spool = _Spool(self._run_bytes)
        letters = self._spool.read(self._dead_letters, DEAD_LETTERS)
        self._dead_letters = [block for table in letters for block in spool.write(table)]
        runs = []
        for start in range(0, len(self._runs), self._fan_in):
            merged = self._merged(self._runs[start : start + self._fan_in])
            runs.append(
                [block for table in merged for block in spool.write(table, self._block_rows(table, self._fan_in))]
            )
        self._spool, self._runs = spool, runs

    def _merged(self, runs: Sequence[list[Block]]) -> Iterator[pa.Table]:
        return _merge([self._spool.read(run, EVENTS) for run in runs])


def _merge(runs: Sequence[Iterator[pa.Table]]) -> Iterator[pa.Table]:
    """Merges streams of events, each in order of time. Where times tie, the earlier stream goes first."""
    if len(runs) == 1:
        yield from runs[0]
        return
    heads = [_Head(run) for run in runs]
    while heads := [head for head in heads if head.fill()]:
        # Nothing still unread can come before the last event of the head that ends first.
        limit, first = min((head.times[-1], index) for index, head in enumerate(heads))
        parts = [head.take(limit, inclusive=index <= first) for index, head in enumerate(heads)]
        yield _in_order(pa.concat_tables(parts))


class _Head:
    """The part of a run that has been read and not yet merged."""

    def __init__(self, run: Iterator[pa.Table]) -> None:
        self._run = (table for table in run if table.num_rows)
        self._events = EVENTS.empty_table()
        self._block_rows = 1
        self.times = np.empty(0, np.int64)

    def fill(self) -> bool:
        """Tops the head up, so that each step of the merge moves many events. False when the run has ended."""
        if len(self.times) < self._block_rows and (block := next(self._run, None)) is not None:
            self._block_rows = block.num_rows
            self._events = pa.concat_tables([self._events, block]) if len(self.times) else block
            self.times = _times(self._events)
        return len(self.times) > 0

    def take(self, limit: int, inclusive: bool) -> pa.Table:
        count = int(np.searchsorted(self.times, limit, "right" if inclusive else "left"))
        taken, self._events, self.times = self._events.slice(0, count), self._events.slice(count), self.times[count:]
        return taken


class _Spool:
    """Record batches, in memory while they are few, and then in a file without a name."""

    def __init__(self, memory: int) -> None:
        self._file = tempfile.SpooledTemporaryFile(memory)  # noqa: SIM115 - it lives as long as the spool
        weakref.finalize(self, self._file.close)

    def write(self, table: pa.Table, block_rows: int | None = None) -> list[Block]:
        blocks = []
        for batch in table.to_batches(block_rows) if table.num_rows else ():
            offset = self._file.seek(0, io.SEEK_END)
            try:
                blocks.append((offset, self._file.write(batch.serialize())))
            except OSError as error:
                cause = f"{error.strerror} while sorting the log; set TMPDIR to a folder with more room"
                raise OSError(error.errno, cause, tempfile.gettempdir()) from error
        return blocks

    def read(self, blocks: Sequence[Block], schema: pa.Schema) -> Iterator[pa.Table]:
        for offset, size in blocks:
            self._file.seek(offset)
            yield pa.Table.from_batches([pa.ipc.read_record_batch(pa.py_buffer(self._file.read(size)), schema)])


def _times(events: pa.Table) -> np.ndarray:
    return events["time"].to_numpy().view(np.int64)


def _in_order(events: pa.Table) -> pa.Table:
    times = _times(events)
    return events if np.all(times[1:] >= times[:-1]) else events.take(_stable_order(times))


def _stable_order(times: np.ndarray) -> np.ndarray:
    """Where a time and its row fit one integer, NumPy's vectorized sort is several times faster than its stable one."""
    row_bits = len(times).bit_length()
    keys = times - times.min()
    if int(keys.max()) >> (63 - row_bits):
        keys //= np.gcd.reduce(keys)
    if int(keys.max()) >> (63 - row_bits):
        return np.argsort(times, kind="stable")
    return np.sort(keys << row_bits | np.arange(len(times))) & ((1 << row_bits) - 1)
