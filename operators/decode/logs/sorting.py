"""Sorts a log's events by time, stably and in bounded memory, with an external merge sort."""

import io
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial

import pyarrow as pa

from operators.decode.logs.merging import BlockMerge, SortedBlock, in_time_order
from schemas.events import DEAD_LETTERS, EVENTS, Decoded

_RUN_BYTES = 16 << 20  # sorted in memory at once
_FAN_IN = 64  # runs merged at once

ReadPart = Callable[[], pa.Table]  # any thread may call it
WatchParts = Callable[[ReadPart, bool], None]


class SortedEvents:
    """A sorted log. It takes in all of `chunks`, and can then be iterated any number of times.

    The dead letters come first, in chunks without events. Events with equal times keep the order they came in.

    `watch` is given each part of the events as soon as it is sorted and stored, and whether all parts so far follow
    each other in time. If they do to the end, then the parts, one after another, are the sorted log.
    """

    def __init__(
        self,
        chunks: Iterable[Decoded],
        run_bytes: int = _RUN_BYTES,
        fan_in: int = _FAN_IN,
        watch: WatchParts | None = None,
    ) -> None:
        self.events = self.rejected = 0
        self._run_bytes, self._fan_in = run_bytes, fan_in
        self._dead_letter_spool = _Spool(DEAD_LETTERS, run_bytes)
        self._dead_letters: list[tuple[int, int]] = []
        spool, runs = self._store(self._sorted_parts(chunks), watch)
        while len(runs) > fan_in:
            groups = [runs[start : start + fan_in] for start in range(0, len(runs), fan_in)]
            spool, runs = self._store(piece for group in groups for piece in self._merge(spool, group))
        self._merged = self._merge(spool, runs)

    def __iter__(self) -> Iterator[Decoded]:
        for place in self._dead_letters:
            yield Decoded(rejected=self._dead_letter_spool.read([place]))
        for events in self._merged:
            yield Decoded(events)

    def latest(self, count: int) -> pa.Table:
        """The last `count` events, in order."""
        return self._merged.latest(count)

    def _sorted_parts(self, chunks: Iterable[Decoded]) -> Iterator[pa.Table]:
        """The events, in parts that fit the memory and are each sorted. The dead letters are put aside."""
        pending: list[pa.Table] = []
        size = 0
        for chunk in chunks:
            self.events += chunk.events.num_rows
            self.rejected += chunk.rejected.num_rows
            self._dead_letters += map(self._dead_letter_spool.write, filter(len, chunk.rejected.to_batches()))
            pending += filter(len, [chunk.events])
            if (size := size + chunk.events.nbytes) >= self._run_bytes:
                yield in_time_order(pa.concat_tables(pending))
                pending, size = [], 0
        if pending:
            yield in_time_order(pa.concat_tables(pending))

    def _store(
        self, parts: Iterable[pa.Table], watch: WatchParts | None = None
    ) -> tuple["_Spool", list[list[SortedBlock]]]:
        """Stores sorted parts as runs of blocks. A part that follows the last in time goes on with its run."""
        spool = _Spool(EVENTS, self._run_bytes)
        runs: list[list[SortedBlock]] = []
        for events in parts:
            if not runs or events["time"][0].value < runs[-1][-1].last:
                runs.append([])
            rows = max(1, events.num_rows * self._run_bytes // self._fan_in // events.nbytes)
            places = []
            for batch in filter(len, events.to_batches(rows)):
                times = batch["time"]
                places.append(spool.write(batch))
                runs[-1].append(SortedBlock(times[0].value, times[-1].value, len(times), places[-1]))
            if watch:
                watch(partial(spool.read, places), len(runs) == 1)
        return spool, runs

    def _merge(self, spool: "_Spool", runs: Sequence[list[SortedBlock]]) -> BlockMerge:
        """Merges runs. A piece also reads one earlier block of each run, so it has at least as many of its own."""
        blocks, step = [block for run in runs for block in run], max(len(runs), self._fan_in // 4, 1)
        return BlockMerge(blocks, lambda needed: spool.read(block.place for block in needed), step)


class _Spool:
    """A store of record batches: in memory while they are few, and then in a file without a name."""

    def __init__(self, schema: pa.Schema, memory: int) -> None:
        self._schema = schema
        self._file = tempfile.SpooledTemporaryFile(memory)  # noqa: SIM115 - it lives as long as the spool
        self._lock = threading.Lock()  # for the file's position
        weakref.finalize(self, self._file.close)

    def write(self, batch: pa.RecordBatch) -> tuple[int, int]:
        """Returns the batch's offset and size."""
        data = batch.serialize()
        try:
            with self._lock:
                return self._file.seek(0, io.SEEK_END), self._file.write(data)
        except OSError as error:
            cause = f"{error.strerror} while sorting the log; set TMPDIR to a folder with more room"
            raise OSError(error.errno, cause, tempfile.gettempdir()) from error

    def read(self, places: Iterable[tuple[int, int]]) -> pa.Table:
        batches = []
        for offset, size in places:
            with self._lock:
                self._file.seek(offset)
                data = self._file.read(size)
            batches.append(pa.ipc.read_record_batch(pa.py_buffer(data), self._schema))
        return pa.Table.from_batches(batches)
