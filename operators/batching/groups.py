"""Consecutive batches of events, which travel, run and commit together."""

import dataclasses
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from operators.batching.splits import NO_EVENTS, NO_LETTERS, is_behind, joined, merged
from schemas.batching import RANGES, Cursor, Position
from schemas.events import Int64s


@dataclass(frozen=True)
class BatchGroup:
    """All of a source between two positions. They are its number: the colorer orders groups and finds repeats by them.

    Batch i is the rows of `events` from `ends[i - 1]` (or 0) up to `ends[i]`.
    """

    before: Position
    after: Position
    events: pa.Table = field(default_factory=lambda: NO_EVENTS)
    ends: Int64s = field(default_factory=lambda: np.empty(0, np.int64))
    rejected: pa.Table = field(default_factory=lambda: NO_LETTERS)
    backlog: bool = False  # more follows at once
    last: bool = False  # no more follows in this run
    complete: bool = False  # and that is because the input has ended

    def follows(self, position: Position) -> bool:
        """Whether nothing is missing between `position` and this group."""
        return all(cursor <= position.get(lane, Cursor(0)) for lane, cursor in self.before.items())

    def beyond(self, position: Position) -> "BatchGroup":
        """The group without what has already been taken up to `position`. A second reading may cut batches anew."""
        after = {**position} | {lane: max(cursor, position.get(lane, cursor)) for lane, cursor in self.after.items()}
        group = dataclasses.replace(self, before=position, after=after)
        if all(position.get(lane, Cursor(0)) <= self.before.get(lane, Cursor(0)) for lane in self.after):
            return group
        whole_records = {lane: Cursor(cursor.offset) for lane, cursor in position.items()}
        rejected = self.rejected.filter(_is_new(self.rejected, whole_records))
        new = _is_new(self.events, position)
        new_so_far = np.concatenate([[0], np.cumsum(new)])
        ends = np.setdiff1d(new_so_far[self.ends], [0])
        events = self.events.filter(new)
        if len(self.after) > 1 and ends.size:
            events = joined([_merged_again(events[start:end]) for start, end in zip([0, *ends], ends, strict=False)])
        return dataclasses.replace(group, events=events, ends=ends, rejected=rejected)

    def ranges(self, first_batch: int) -> pa.Table:
        batches = np.repeat(np.arange(len(self.ends)), np.diff(self.ends, prepend=0))
        lanes, offsets, indexes = (self.events[name].to_numpy() for name in ("lane", "offset", "index"))
        order = np.lexsort((lanes, batches))
        changes = np.diff(batches[order], prepend=-1) | np.diff(lanes[order], prepend=-1)
        counts = np.diff(starts := np.flatnonzero(changes), append=len(order))
        first, last = order[starts], order[starts + counts - 1]
        columns = [first_batch + batches[first], lanes[first], offsets[first], offsets[last], indexes[first], counts]
        return pa.Table.from_arrays([column.astype(np.int64) for column in columns], schema=RANGES)


def _is_new(rows: pa.Table, position: Position) -> np.ndarray:
    lanes = rows["lane"].to_numpy()
    new = np.ones(rows.num_rows, bool)
    for lane, cursor in position.items():
        new &= (lanes != lane) | ~is_behind(rows, cursor)
    return new


def _merged_again(batch: pa.Table) -> pa.Table:
    """A batch that has lost its first events may no longer be in the order that its ranges would give."""
    lanes = batch["lane"].to_numpy()
    return merged([batch.filter(lanes == lane) for lane in np.unique(lanes)])
