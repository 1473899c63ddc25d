"""A log that is staged for a portable runner: each file is sorted on its own and stored, and any worker merges."""

from collections.abc import Iterable
from itertools import groupby
from typing import Any

import pyarrow as pa

from operators.batching.source import RecordRange
from operators.commit.file_store import FileStore
from operators.decode.logs import FileDecoder, SortedEvents
from operators.decode.logs.merging import BlockMerge, SortedBlock
from operators.files.log_source import EVENT_SPLIT, REJECTED_SPLIT
from schemas.errors import InputError
from schemas.events import DEAD_LETTERS, EVENTS, TIME, Decoded, times_of

BLOCKS_PER_PIECE = 64
_SECOND = 1_000_000


def stage_file(decoder: FileDecoder, number: int, piece_size: int, store: FileStore) -> dict[str, Any]:
    """Stores the file, and returns the report that `StagedLog` expects to find."""
    log = SortedEvents(decoder.chunks(0))
    blocks, dead_letters = [], []
    with (
        store.create(f"events-{number}") as event_file,
        store.create(f"rejected-{number}") as dead_letter_file,
        pa.ipc.new_file(event_file, EVENTS) as events,
        pa.ipc.new_file(dead_letter_file, DEAD_LETTERS) as rejected,
    ):
        for decoded in log:
            for block in _blocks(decoded.events, max(piece_size // BLOCKS_PER_PIECE, 1)):
                events.write_batch(block)
                blocks.append([block["time"][0].value, block["time"][-1].value, block.num_rows])
            for block in _blocks(decoded.rejected, piece_size):
                rejected.write_batch(block)
                dead_letters.append(block.num_rows)
    return {
        "description": decoder.describe(),
        "has_times": decoder.has_times,
        "blocks": blocks,
        "dead_letters": dead_letters,
    }


class StagedLog:
    """The merge of the staged files. It raises the InputError of the first file that could not be read."""

    def __init__(self, store: FileStore, files: int, first_row: int) -> None:
        self.files, self.first_row = files, first_row
        self.events = self.rejected = 0
        self.descriptions: dict[str, int] = {}  # each with the first file that it fits
        self._store = store
        self._shifts: list[int] = []  # a file without times was numbered from 0, not knowing the rows before it
        self._dead_letters: list[tuple[int, int, int]] = []  # the file, the block's number in it, and its offset
        blocks = []
        for file in range(files):
            report = store.read_json(self.report_name(file))
            if "error" in report:
                raise InputError(report["error"])
            self.descriptions.setdefault(report["description"], file)
            shift = 0 if report["has_times"] else (first_row + self.events + self.rejected) * _SECOND
            self._shifts.append(shift)
            for number, (first, last, count) in enumerate(report["blocks"]):
                blocks.append(SortedBlock(first + shift, last + shift, count, (file, number)))
                self.events += count
            for number, count in enumerate(report["dead_letters"]):
                self._dead_letters.append((file, number, self.rejected))
                self.rejected += count
        self._merged = BlockMerge(blocks, self._read, BLOCKS_PER_PIECE)
        self.first_piece, self.latest = self._merged.first_piece, self._merged.latest

    @staticmethod
    def report_name(number: int) -> str:
        return f"report-{number}"

    def piece(self, number: int) -> RecordRange:
        start, events = self._merged.piece(number)
        decoded, last = Decoded(events), number + 1 >= self._merged.pieces
        return RecordRange(EVENT_SPLIT, start, start + events.num_rows, decoded, last=last)

    def dead_letters(self, number: int) -> RecordRange:
        dead_letters, offset = DEAD_LETTERS.empty_table(), 0
        if self._dead_letters:
            file, block, offset = self._dead_letters[number]
            dead_letters = self._read_blocks(f"rejected-{file}", [block])
        decoded, last = Decoded(rejected=dead_letters), number + 1 >= len(self._dead_letters)
        return RecordRange(REJECTED_SPLIT, offset, offset + dead_letters.num_rows, decoded, last=last)

    def _read(self, blocks: list[SortedBlock]) -> pa.Table:
        tables = []
        for file, own in groupby(blocks, lambda block: block.place[0]):
            events = self._read_blocks(f"events-{file}", [block.place[1] for block in own])
            times = pa.array(times_of(events) + self._shifts[file], TIME)
            tables.append(events.set_column(EVENTS.get_field_index("time"), "time", times))
        return pa.concat_tables(tables)

    def _read_blocks(self, name: str, numbers: list[int]) -> pa.Table:
        with self._store.open(name) as file:
            return pa.Table.from_batches(map(pa.ipc.open_file(file).get_batch, numbers))


def _blocks(table: pa.Table, rows: int) -> Iterable[pa.RecordBatch]:
    return table.combine_chunks().to_batches(rows) if table.num_rows else ()
