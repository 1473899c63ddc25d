"""Puts the record ranges of each split back in order, drops what comes twice, and merges splits by event time."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from operators.batching.source import RecordRange
from schemas.batching import Offset
from schemas.events import DEAD_LETTERS, EVENTS, Int64s, times_of

# A row's place in its source: the split, the record's offset, and the number of rows that the record has before it.
_PLACE = [pa.field("split", pa.int32()), pa.field("offset", pa.int64()), pa.field("index", pa.int32())]
PLACED_EVENTS = pa.schema([*EVENTS, *_PLACE])
PLACED_DEAD_LETTERS = pa.schema([*DEAD_LETTERS, *_PLACE])
NO_EVENTS = PLACED_EVENTS.empty_table()
NO_DEAD_LETTERS = PLACED_DEAD_LETTERS.empty_table()


def joined(tables: Sequence[pa.Table]) -> pa.Table:
    """Concatenates tables, leaving out the empty ones, which would pile up as chunks."""
    return pa.concat_tables([table for table in tables if table.num_rows] or tables[:1])


def merged(splits: Sequence[pa.Table]) -> pa.Table:
    """Merges splits by event time: the next event is the earliest that heads one, or on a tie the first split's.

    So merging only what a batch took from each split gives the batch again.
    """
    splits = [events for events in splits if events.num_rows] or [NO_EVENTS]
    if len(splits) == 1:
        return splits[0]
    newest = np.concatenate([np.maximum.accumulate(times_of(events)) for events in splits])
    return pa.concat_tables(splits).take(np.argsort(newest, kind="stable"))


def is_behind(rows: pa.Table, offset: Offset) -> NDArray[np.bool_]:
    """For each row, whether the offset has passed it."""
    offsets = rows["offset"].to_numpy()
    return (offsets < offset.record) | ((offsets == offset.record) & (rows["index"].to_numpy() < offset.skip))


@dataclass
class SplitBuffer:
    """The events and dead letters that have been read from one split and are not yet in a batch."""

    offset: Offset
    expected: int  # the offset at which the next record range starts
    last_seen: int  # the clock of the last record range
    events: pa.Table = field(default_factory=lambda: NO_EVENTS)
    rejected: pa.Table = field(default_factory=lambda: NO_DEAD_LETTERS)
    caught_up: bool = False
    ended: bool = False
    leader_epoch: int = -1
    arrivals: list[tuple[int, int]] = field(default_factory=list)  # the end and the clock of each waiting record range
    early: list[RecordRange] = field(default_factory=list)  # those that have overtaken another

    def add(self, records: RecordRange, clock: int, waiting_since: int) -> None:
        self.last_seen = max(self.last_seen, clock)
        self.early = sorted([*self.early, records], key=lambda early: (early.start, early.end))
        while self.early and self.early[0].start <= self.expected:
            self._accept(self.early.pop(0), waiting_since)

    def take(self, count: int) -> pa.Table:
        """Move past the first `count` events. Returns the dead letters that are thereby passed."""
        self.events = self.events.slice(count) if count < self.events.num_rows else NO_EVENTS
        if self.events.num_rows:
            self.offset = Offset(self.events["offset"][0].as_py(), self.events["index"][0].as_py())
        else:
            self.offset = max(self.offset, Offset(self.expected))
        self.arrivals = [(end, clock) for end, clock in self.arrivals if end > self.offset.record]
        if not self.rejected.num_rows:
            return NO_DEAD_LETTERS
        passed = int(np.searchsorted(self.rejected["offset"].to_numpy(), self.offset.record))
        dead_letters, self.rejected = self.rejected.slice(0, passed), self.rejected.slice(passed)
        return dead_letters

    def _accept(self, records: RecordRange, clock: int) -> None:
        if records.end > self.expected:
            new = max(self.offset, Offset(self.expected))
            events = _placed(records.decoded.events, records.event_offsets, records, new, PLACED_EVENTS)
            rejected, offsets = records.decoded.rejected, records.rejected_offsets
            dead_letters = _placed(rejected, offsets, records, Offset(new.record), PLACED_DEAD_LETTERS)
            self.events, self.rejected = joined([self.events, events]), joined([self.rejected, dead_letters])
            self.expected, self.leader_epoch = records.end, max(self.leader_epoch, records.leader_epoch)
            self.arrivals = [*self.arrivals, (records.end, clock)]
        if records.end == self.expected:
            self.caught_up = records.caught_up
        self.ended |= records.last


def _placed(rows: pa.Table, offsets: Int64s | None, records: RecordRange, new: Offset, schema: pa.Schema) -> pa.Table:
    """The rows from `new` on, with their places."""
    count = rows.num_rows
    if not count:
        return NO_EVENTS if schema is PLACED_EVENTS else NO_DEAD_LETTERS
    if offsets is None:
        offsets, indexes = np.arange(records.start, records.start + count), np.zeros(count, np.int32)
    else:
        indexes = (np.arange(count) - np.searchsorted(offsets, offsets)).astype(np.int32)
    splits = np.full(count, records.split, np.int32)
    placed = pa.Table.from_arrays([*rows.columns, splits, offsets, indexes], schema=schema)
    return placed.slice(int(is_behind(placed, new).sum())) if Offset(records.start) < new else placed
