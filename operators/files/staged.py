"""A log whose files have each been sorted on their own, and stored in blocks.

Any piece of the merged log can then be computed from the few blocks that overlap it, on any worker, in any order.
Events are ordered by time, then by file, then by row, which is the stable order that `read_log` gives.
"""

from collections.abc import Iterable
from itertools import groupby
from typing import Any, BinaryIO, Protocol

import numpy as np
import pyarrow as pa

from operators.batching.source import Stretch
from operators.batching.splits import Int64s, times_of
from operators.decode.logs import FileDecoder, SortedEvents
from operators.files.log_source import EVENT_LANE, REJECTED_LANE
from schemas.errors import InputError
from schemas.events import DEAD_LETTERS, EVENTS, Decoded

BLOCKS_A_PIECE = 64
_SECOND = 1_000_000
# `row` numbers the events of all files in turn, so that (time, row) is the order of the log.
_BLOCK = np.dtype([(name, np.int64) for name in ("first", "last", "count", "file", "number", "row")])


class Store(Protocol):
    def create(self, name: str) -> BinaryIO: ...

    def open(self, name: str) -> BinaryIO: ...

    def read(self, name: str) -> Any: ...


def stage_file(decoder: FileDecoder, number: int, piece_size: int, store: Store) -> dict[str, Any]:
    """Stores the file, and returns the report that `StagedLog` expects to find."""
    log = SortedEvents(decoder.chunks(0))
    blocks, letters = [], []
    with (
        store.create(f"events-{number}") as event_file,
        store.create(f"rejected-{number}") as letter_file,
        pa.ipc.new_file(event_file, EVENTS) as events,
        pa.ipc.new_file(letter_file, DEAD_LETTERS) as rejected,
    ):
        for decoded in log:
            for block in _blocks(decoded.events, max(piece_size // BLOCKS_A_PIECE, 1)):
                events.write_batch(block)
                blocks.append([block["time"][0].value, block["time"][-1].value, block.num_rows])
            for block in _blocks(decoded.rejected, piece_size):
                rejected.write_batch(block)
                letters.append(block.num_rows)
    return {"description": decoder.describe(), "has_times": decoder.has_times, "blocks": blocks, "letters": letters}


class StagedLog:
    """Raises the InputError of the first file that could not be read."""

    def __init__(self, store: Store, files: int, first_row: int) -> None:
        self.files, self.first_row = files, first_row
        self.events = self.rejected = 0
        self.descriptions: dict[str, int] = {}  # each with the first file that it fits
        self._store = store
        self._shifts: list[int] = []  # a file without times was numbered from 0, not knowing the rows before it
        self._letters: list[tuple[int, int, int]] = []  # the file, the block's number in it, and its offset
        blocks = []
        for file in range(files):
            report = store.read(self.report_name(file))
            if "error" in report:
                raise InputError(report["error"])
            self.descriptions.setdefault(report["description"], file)
            self._shifts.append(
                shift := 0 if report["has_times"] else (first_row + self.events + self.rejected) * _SECOND
            )
            for number, (first, last, count) in enumerate(report["blocks"]):
                blocks.append((first + shift, last + shift, count, file, number, self.events))
                self.events += count
            for number, count in enumerate(report["letters"]):
                self._letters.append((file, number, self.rejected))
                self.rejected += count
        # Piece n begins with the first event of block n * BLOCKS_A_PIECE.
        self._blocks = np.sort(np.array(blocks, _BLOCK), order=["first", "row"])

    @staticmethod
    def report_name(number: int) -> str:
        return f"report-{number}"

    def first_piece(self, offset: int) -> int:
        """One that begins at or before the event with this rank."""
        begins_by = np.cumsum(self._blocks["count"])[BLOCKS_A_PIECE - 1 : -1 : BLOCKS_A_PIECE]
        return int(np.searchsorted(begins_by, offset, "right"))

    def piece(self, number: int) -> Stretch:
        if not self.events:
            return Stretch(EVENT_LANE, 0, 0, Decoded(EVENTS.empty_table(), DEAD_LETTERS.empty_table()), last=True)
        lower, upper = number * BLOCKS_A_PIECE, (number + 1) * BLOCKS_A_PIECE
        begun = self._blocks[:upper]
        over = _precede(begun["last"], begun["row"] + begun["count"] - 1, self._blocks[lower])
        blocks = np.sort(begun[~over], order="row")
        events = pa.concat_tables(self._read(file, list(own)) for file, own in groupby(blocks, lambda b: b["file"]))
        rows = np.concatenate([block["row"] + np.arange(block["count"]) for block in blocks])
        times, last = times_of(events), upper >= len(self._blocks)
        start = int(_precede(times, rows, self._blocks[lower]).sum())
        end = len(rows) if last else int(_precede(times, rows, self._blocks[upper]).sum())
        before = int(begun["count"][over].sum())
        decoded = Decoded(events.take(np.argsort(times, kind="stable")[start:end]), DEAD_LETTERS.empty_table())
        return Stretch(EVENT_LANE, before + start, before + end, decoded, last=last)

    def latest(self, count: int) -> pa.Table:
        """The last `count` events, in order."""
        pieces: list[pa.Table] = []
        for number in reversed(range(max(len(self._blocks) - 1, 0) // BLOCKS_A_PIECE + 1)):
            pieces.insert(0, self.piece(number).decoded.events)
            if sum(map(len, pieces)) >= count:
                break
        return pa.concat_tables(pieces)[-count:]

    def dead_letters(self, number: int) -> Stretch:
        letters, offset = DEAD_LETTERS.empty_table(), 0
        if self._letters:
            file, block, offset = self._letters[number]
            letters = self._read_blocks(f"rejected-{file}", [block])
        decoded, last = Decoded(EVENTS.empty_table(), letters), number + 1 >= len(self._letters)
        return Stretch(REJECTED_LANE, offset, offset + letters.num_rows, decoded, last=last)

    def _read(self, file: int, blocks: list[np.void]) -> pa.Table:
        events = self._read_blocks(f"events-{file}", [int(block["number"]) for block in blocks])
        times = pa.array(times_of(events) + self._shifts[file], EVENTS.field("time").type)
        return events.set_column(EVENTS.get_field_index("time"), EVENTS.field("time"), times)

    def _read_blocks(self, name: str, numbers: list[int]) -> pa.Table:
        with self._store.open(name) as file:
            return pa.Table.from_batches(map(pa.ipc.open_file(file).get_batch, numbers))


def _blocks(table: pa.Table, rows: int) -> Iterable[pa.RecordBatch]:
    return table.combine_chunks().to_batches(rows) if table.num_rows else ()


def _precede(times: Int64s, rows: Int64s, block: np.void) -> np.ndarray:
    """For each event, whether it comes before the block's first."""
    return (times < block["first"]) | ((times == block["first"]) & (rows < block["row"]))
