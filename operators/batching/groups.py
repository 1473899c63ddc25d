"""Consecutive batches of events, which travel, run and commit together."""

import dataclasses
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from chromastream_client.tables import RANGES
from operators.batching.splits import NO_DEAD_LETTERS, NO_EVENTS, is_behind, joined, merged
from schemas.batching import Offset, Offsets
from schemas.events import Int64s


@dataclass(frozen=True)
class BatchGroup:
    """The batches between the source offsets `before` and `after`, which identify it for ordering and deduplication.

    Batch i is the rows of `events` from `ends[i - 1]` (or 0) up to `ends[i]`.
    """

    before: Offsets
    after: Offsets
    events: pa.Table = field(default_factory=lambda: NO_EVENTS)
    ends: Int64s = field(default_factory=lambda: np.empty(0, np.int64))
    rejected: pa.Table = field(default_factory=lambda: NO_DEAD_LETTERS)
    backlog: bool = False  # more follows at once
    last: bool = False  # no more follows in this run
    complete: bool = False  # and that is because the input has ended
    leader_epochs: dict[int, int] = field(default_factory=dict)  # those that are known, as of `after` or later
    idle_time: int | None = None  # the event time that an idle source has come to, in a group without events

    def follows(self, position: Offsets) -> bool:
        """Whether nothing is missing between `position` and this group."""
        return all(offset <= position.get(split, Offset(0)) for split, offset in self.before.items())

    def beyond(self, position: Offsets) -> "BatchGroup":
        """The group without what has already been taken up to `position`. A second reading may cut batches anew."""
        after = {**position} | {split: max(offset, position.get(split, offset)) for split, offset in self.after.items()}
        group = dataclasses.replace(self, before=position, after=after)
        if all(position.get(split, Offset(0)) <= self.before.get(split, Offset(0)) for split in self.after):
            return group
        whole_records = {split: Offset(offset.record) for split, offset in position.items()}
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
        splits, offsets, indexes = (self.events[name].to_numpy() for name in ("split", "offset", "index"))
        order = np.lexsort((splits, batches))
        changes = np.diff(batches[order], prepend=-1) | np.diff(splits[order], prepend=-1)
        counts = np.diff(starts := np.flatnonzero(changes), append=len(order))
        first, last = order[starts], order[starts + counts - 1]
        columns = [first_batch + batches[first], splits[first], offsets[first], offsets[last], indexes[first], counts]
        return pa.Table.from_arrays([column.astype(np.int64) for column in columns], schema=RANGES)


def _is_new(rows: pa.Table, position: Offsets) -> np.ndarray:
    splits = rows["split"].to_numpy()
    new = np.ones(rows.num_rows, bool)
    for split, offset in position.items():
        new &= (splits != split) | ~is_behind(rows, offset)
    return new


def _merged_again(batch: pa.Table) -> pa.Table:
    """A batch that has lost its first events may no longer be in the order that its ranges would give."""
    splits = batch["split"].to_numpy()
    return merged([batch.filter(splits == split) for split in np.unique(splits)])
