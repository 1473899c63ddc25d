"""Puts the stretches of each lane back in order, drops what comes twice, and merges lanes by event time."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from operators.batching.source import Stretch
from schemas.batching import Cursor
from schemas.events import DEAD_LETTERS, EVENTS, Int64s, times_of

# A row's place in its source: the lane, the record's offset, and the number of rows that the record has before it.
_PLACE = [pa.field("lane", pa.int32()), pa.field("offset", pa.int64()), pa.field("index", pa.int32())]
PLACED_EVENTS = pa.schema([*EVENTS, *_PLACE])
PLACED_LETTERS = pa.schema([*DEAD_LETTERS, *_PLACE])
NO_EVENTS = PLACED_EVENTS.empty_table()
NO_LETTERS = PLACED_LETTERS.empty_table()


def joined(tables: Sequence[pa.Table]) -> pa.Table:
    """Unlike `concat_tables` it leaves out empty ones, which would pile up as chunks."""
    return pa.concat_tables([table for table in tables if table.num_rows] or tables[:1])


def merged(lanes: Sequence[pa.Table]) -> pa.Table:
    """Each next event is the earliest that heads a lane, or on a tie that of the first lane. Lanes keep their order.

    So merging only what a batch took from each lane gives the batch again.
    """
    lanes = [events for events in lanes if events.num_rows] or [NO_EVENTS]
    if len(lanes) == 1:
        return lanes[0]
    newest = np.concatenate([np.maximum.accumulate(times_of(events)) for events in lanes])
    return pa.concat_tables(lanes).take(np.argsort(newest, kind="stable"))


def is_behind(rows: pa.Table, cursor: Cursor) -> NDArray[np.bool_]:
    """For each row, whether the cursor has passed it."""
    offsets = rows["offset"].to_numpy()
    return (offsets < cursor.offset) | ((offsets == cursor.offset) & (rows["index"].to_numpy() < cursor.skip))


@dataclass
class Lane:
    """What has been read of one lane and is not yet in a batch."""

    cursor: Cursor
    expected: int  # the offset at which the next stretch starts
    heard: int  # the clock of the last stretch
    events: pa.Table = field(default_factory=lambda: NO_EVENTS)
    rejected: pa.Table = field(default_factory=lambda: NO_LETTERS)
    caught_up: bool = False
    ended: bool = False
    arrivals: list[tuple[int, int]] = field(default_factory=list)  # the end and the clock of each waiting stretch
    early: list[Stretch] = field(default_factory=list)  # those that have overtaken another

    def add(self, stretch: Stretch, clock: int, waiting_since: int) -> None:
        self.heard = max(self.heard, clock)
        self.early = sorted([*self.early, stretch], key=lambda early: (early.start, early.end))
        while self.early and self.early[0].start <= self.expected:
            self._accept(self.early.pop(0), waiting_since)

    def take(self, count: int) -> pa.Table:
        """Move past the first `count` events. Returns the dead letters that are thereby passed."""
        self.events = self.events.slice(count) if count < self.events.num_rows else NO_EVENTS
        if self.events.num_rows:
            self.cursor = Cursor(self.events["offset"][0].as_py(), self.events["index"][0].as_py())
        else:
            self.cursor = max(self.cursor, Cursor(self.expected))
        self.arrivals = [(end, clock) for end, clock in self.arrivals if end > self.cursor.offset]
        if not self.rejected.num_rows:
            return NO_LETTERS
        passed = int(np.searchsorted(self.rejected["offset"].to_numpy(), self.cursor.offset))
        letters, self.rejected = self.rejected.slice(0, passed), self.rejected.slice(passed)
        return letters

    def _accept(self, stretch: Stretch, clock: int) -> None:
        if stretch.end > self.expected:
            new = max(self.cursor, Cursor(self.expected))
            events = _placed(stretch.decoded.events, stretch.event_offsets, stretch, new, PLACED_EVENTS)
            letters = _placed(
                stretch.decoded.rejected, stretch.rejected_offsets, stretch, Cursor(new.offset), PLACED_LETTERS
            )
            self.events, self.rejected = joined([self.events, events]), joined([self.rejected, letters])
            self.expected = stretch.end
            self.arrivals.append((stretch.end, clock))
        if stretch.end == self.expected:
            self.caught_up = stretch.caught_up
        self.ended |= stretch.last


def _placed(rows: pa.Table, offsets: Int64s | None, stretch: Stretch, new: Cursor, schema: pa.Schema) -> pa.Table:
    """The rows from `new` on, with their places."""
    count = rows.num_rows
    if not count:
        return NO_EVENTS if schema is PLACED_EVENTS else NO_LETTERS
    if offsets is None:
        offsets, indexes = np.arange(stretch.start, stretch.start + count), np.zeros(count, np.int32)
    else:
        indexes = (np.arange(count) - np.searchsorted(offsets, offsets)).astype(np.int32)
    lanes = np.full(count, stretch.lane, np.int32)
    placed = pa.Table.from_arrays([*rows.columns, lanes, offsets, indexes], schema=schema)
    return placed.slice(int(is_behind(placed, new).sum())) if Cursor(stretch.start) < new else placed
