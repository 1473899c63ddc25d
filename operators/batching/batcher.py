"""Cuts a source's events into batches: by size, by event-time window and, for a live source, by waiting time."""

import copy
import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from operators.batching.groups import BatchGroup
from operators.batching.idleness import IdleClock
from operators.batching.source import SourceChunk
from operators.batching.splits import NO_EVENTS, SplitBuffer, joined, merged
from schemas.batching import BatchSettings, Offset, Offsets
from schemas.events import NO_TIME, Int64s, times_of

TICKS_PER_WAIT = 5  # a live source tells the time this often in each `max_wait`
_BACKLOG_GROUP = 1 << 17  # events worth gathering before a commit, while a live source has more
_MAX_BUFFERED = 1 << 21  # events that may wait for a split that lags in event time
SPLIT_TIMEOUT = 5_000_000  # microseconds for which a silent split is waited for
_HEARTBEAT = 10_000_000  # microseconds after which an idle batcher sends an empty group, for the colorer's chores


def batch_ends(times: Int64s, settings: BatchSettings, *, flush: bool = True, newest: int = NO_TIME) -> Int64s:
    """Where batches end among events with these times. Without `flush`, the last batch is left out while it has room.

    A window ends when the greatest time so far, `newest` included, leaves it: a late event ends none.
    """
    size, window = settings.batch_size, settings.batch_window
    cuts = np.empty(0, np.int64)
    if window:
        cuts = np.flatnonzero(np.diff(np.maximum(np.maximum.accumulate(times), newest) // window)) + 1
    starts, stops = np.append(0, cuts), np.append(cuts, len(times))
    counts = -((starts - stops) // size)
    if not flush:
        counts[-1] = (stops[-1] - starts[-1]) // size
    numbers = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts) + 1
    return np.minimum(np.repeat(starts, counts) + numbers * size, np.repeat(stops, counts))


@dataclass
class Batcher:
    """The state machine that cuts batches. For a source that is not live, they depend only on the events."""

    settings: BatchSettings
    live: bool
    sent: Offsets  # where the last group ended
    splits: dict[int, SplitBuffer]
    clock: int
    last_sent: int | None = None  # the clock at the last group
    newest: int = NO_TIME  # the greatest event time in a batch so far
    split_timeout: int = SPLIT_TIMEOUT
    idle: IdleClock | None = None

    @classmethod
    def starting(
        cls,
        settings: BatchSettings,
        live: bool,
        position: Offsets,
        splits: Iterable[int],
        clock: int,
        split_timeout: int = SPLIT_TIMEOUT,
        idle: IdleClock | None = None,
    ) -> "Batcher":
        batcher = cls(settings, live, position, {}, clock, split_timeout=split_timeout, idle=idle)
        for number in splits:
            batcher._split(number)
        return batcher

    @property
    def pending(self) -> int:
        """The events that wait for a batch."""
        return sum(split.events.num_rows for split in self.splits.values())

    def copy(self) -> "Batcher":
        """A batcher that later chunks do not change. It shares the tables, which never do."""
        return dataclasses.replace(self, splits={number: copy.copy(split) for number, split in self.splits.items()})

    def add(self, chunk: SourceChunk) -> BatchGroup | None:
        """Returns the batches that a chunk closes. The first always gives a group, to open the colorer."""
        before, self.clock = min(self.clock, chunk.clock), max(self.clock, chunk.clock)
        for records in chunk.record_ranges:
            # Live events may have been waiting ever since the read before, all through a slow commit.
            self._split(records.split).add(records, chunk.clock, before if records.caught_up else chunk.clock)
        complete = all(split.ended for split in self.splits.values())
        last = complete or chunk.stopping
        # A log that is stopped keeps its open batch, so that it is cut as if it had never been.
        flush = complete or (self.live and chunk.stopping) or chunk.flush
        lagging = [number for number, split in self.splits.items() if self._is_waited_for(split) and not chunk.flush]

        group = self._cut(lagging, flush) or BatchGroup(self.sent, self.sent)
        silent = self.last_sent is None or (self.live and self.clock - self.last_sent >= _HEARTBEAT)
        idle_time = self._idle_time(group, chunk)
        if group.after == self.sent and not last and not silent and idle_time is None:
            return None
        self.sent, self.last_sent = group.after, self.clock
        epochs = {number: split.leader_epoch for number, split in self.splits.items() if split.leader_epoch >= 0}
        backlog = bool(lagging) and not last
        return dataclasses.replace(
            group, backlog=backlog, last=last, complete=complete, leader_epochs=epochs, idle_time=idle_time
        )

    def _idle_time(self, group: BatchGroup, chunk: SourceChunk) -> int | None:
        """The event time of an idle batch, if one is due. A backlog or an outage is not idleness."""
        if not self.idle:
            return None
        is_quiet = all(split.caught_up and not split.events.num_rows for split in self.splits.values())
        if group.events.num_rows or not is_quiet or chunk.is_cut_off or self.idle.silent_since is None:
            self.idle = self.idle.interrupted(self.clock, self.newest)
        elif (time := self.idle.due(self.clock)) is not None:
            self.idle = dataclasses.replace(self.idle, told=time)
            return time
        return None

    def _split(self, number: int) -> SplitBuffer:
        offset = self.sent.get(number, Offset(0))
        return self.splits.setdefault(number, SplitBuffer(offset, offset.record, self.clock))

    def _is_waited_for(self, split: SplitBuffer) -> bool:
        return not (split.ended or split.caught_up or (self.live and self.clock - split.last_seen > self.split_timeout))

    def _is_overdue(self) -> bool:
        """Whether something would have waited too long by the next tick."""
        arrivals = [split.arrivals[0][1] for split in self.splits.values() if split.arrivals]
        longest = self.settings.max_wait - self.settings.max_wait // TICKS_PER_WAIT
        return self.live and bool(arrivals) and self.clock - min(arrivals) >= longest

    def _cut(self, lagging: list[int], flush: bool) -> BatchGroup | None:
        pending, overdue = self.pending, self._is_overdue()
        if not flush and not overdue:
            too_few = pending < self.settings.batch_size and not (pending and self.settings.batch_window)
            if self.live and (too_few or (lagging and pending < _BACKLOG_GROUP)):
                return None
            if too_few:  # but a log's dead letters must not pile up
                return self._take(NO_EVENTS, np.empty(0, np.int64))
        events = merged([split.events for _, split in sorted(self.splits.items())])
        if lagging and not (self.live and pending > _MAX_BUFFERED):
            events = events.slice(0, self._settled(events, lagging))
        times = times_of(events)
        ends = batch_ends(times, self.settings, flush=flush or (overdue and not lagging), newest=self.newest)
        if overdue and not ends.size:
            ends = batch_ends(times, self.settings, newest=self.newest)
        count = int(ends[-1]) if ends.size else 0
        self.newest = int(times[:count].max(initial=self.newest))
        return self._take(events.slice(0, count), ends)

    def _settled(self, events: pa.Table, lagging: list[int]) -> int:
        """How many of the merged events come before anything that a lagging split may yet bring."""
        if not all(self.splits[number].events.num_rows for number in lagging):
            return 0
        if all(self.splits[number].events.num_rows == events.num_rows for number in lagging):
            return events.num_rows
        backwards = events["split"].to_numpy()[::-1]
        return events.num_rows - max(int(np.argmax(backwards == number)) for number in lagging)

    def _take(self, events: pa.Table, ends: Int64s) -> BatchGroup:
        waiting = [number for number, split in self.splits.items() if split.events.num_rows]
        if len(waiting) == 1:
            counts = {waiting[0]: events.num_rows}
        else:
            counts = {row["values"]: row["counts"] for row in events["split"].value_counts().to_pylist()}
        rejected = [split.take(counts.get(number, 0)) for number, split in sorted(self.splits.items())]
        # A split that has not been heard of is left out: it has no place yet that its records could be missing from.
        last_seen = {
            number: split.offset
            for number, split in self.splits.items()
            if split.expected or split.caught_up or split.ended
        }
        return BatchGroup(self.sent, {**self.sent, **last_seen}, events, ends, joined(rejected))
