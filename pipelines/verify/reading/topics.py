"""Finds the events of each batch on a topic, by the ranges of offsets that the changelog gives."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from chromastream_client.tables import SourcedChunk
from pipelines.verify.arrays import Array
from pipelines.verify.reading.rows import RowReader, integers
from pipelines.verify.reading.topic_events import PLACED, TopicEvents
from pipelines.verify.violations import Violation, earliest, first_where
from schemas.errors import InputError
from schemas.events import EVENTS
from schemas.stored.run_record import InputSegment


class TopicInput:
    """The events of a topic. Each partition must be used up in order, which shows that none is lost or repeated."""

    def __init__(self, source: TopicEvents, segment: InputSegment, is_resumed: bool) -> None:
        """With `is_resumed`, batches that are not checked took the first events of each partition."""
        self._source = source
        self._settings = segment.log
        self._is_resumed = is_resumed
        self._next = {} if is_resumed else {number: (offset, 0) for number, offset in source.oldest.items()}
        self._partitions: dict[int, RowReader] = {}

    def take(self, chunk: SourcedChunk, segment: InputSegment) -> tuple[pa.Table, Violation | None]:
        if segment.log != self._settings:
            self._settings, self._partitions = segment.log, {}
        ids, sizes = integers(chunk.batches, "batch_id"), integers(chunk.batches, "events")
        owner, partition, count = (integers(chunk.ranges, name) for name in ("batch_id", "partition", "events"))
        covered = np.bincount(owner - ids[0], count.clip(0), len(ids)).astype(np.int64)
        violations = [
            Violation(ids[row], f"`events` is {sizes[row]:,}, but its ranges of offsets hold {covered[row]:,}")
            for row in first_where(covered != sizes)
        ]
        usable = (count > 0) & (owner < min((violation.batch for violation in violations), default=ids[-1] + 1))
        tables, batches, newest = [EVENTS.empty_table()], [np.empty(0, np.int64)], [np.empty(0, np.int64)]
        for number in np.unique(partition[usable]).tolist():
            own = usable & (partition == number)
            if self._is_resumed and number not in self._next:
                first, skip = (int(integers(chunk.ranges, name)[own][0]) for name in ("first_offset", "skip"))
                self._next[number] = max(first, self._source.oldest.get(number, 0)), skip
            elif number not in self._partitions and not self._is_resumed:
                self._source.require_start(number, int(integers(chunk.ranges, "first_offset")[own][0]), owner[own][0])
            events = self._rows(number).take(int(count[own].sum()))
            violations += self._misplaced(number, chunk.ranges.filter(own), events)
            tables.append(events.select(EVENTS.names))
            batches.append(np.repeat(owner[own], count[own])[: events.num_rows])
            newest.append(_running_max(integers(events, "time"), batches[-1]))
            if events.num_rows:
                self._next[number] = events["offset"][-1].as_py(), events["index"][-1].as_py() + 1
        merged = pa.concat_tables(tables)
        if len(tables) > 2:
            merged = merged.take(np.lexsort([np.concatenate(newest), np.concatenate(batches)]))
        return merged, earliest(violations)

    def left_over(self) -> str | None:
        for number in self._next:
            if (ahead := self._rows(number).peek(1)).num_rows:
                return f"the events of {self._source.address}, partition {number}, from offset {ahead['offset'][0]}"
        return None

    def _misplaced(self, partition: int, ranges: pa.Table, events: pa.Table) -> Iterator[Violation]:
        owner, first, last, skip, count = (
            integers(ranges, name) for name in ("batch_id", "first_offset", "last_offset", "skip", "events")
        )
        place = f"{self._source.address}, partition {partition}"
        if first[0] < (oldest := self._source.oldest.get(partition, 0)):
            raise InputError(f"{place} begins at offset {oldest}: retention has removed events of batch {owner[0]}")
        offset, index = (np.append(integers(events, name), -1) for name in ("offset", "index"))
        ends = np.cumsum(count)
        starts, lasts = np.minimum(ends - count, events.num_rows), np.minimum(ends - 1, events.num_rows)
        for row in first_where((offset[starts] != first) | (index[starts] != skip) | (offset[lasts] != last)):
            took = f"it took {count[row]:,} events from offsets {first[row]} to {last[row]} of {place}"
            found = f"those next in line are at {offset[starts[row]]} to {offset[lasts[row]]}"
            if offset[lasts[row]] < 0:
                found = "there are not so many left"
            elif index[starts[row]] != skip[row]:
                found += f", after {index[starts[row]]} events of the first record and not {skip[row]}"
            yield Violation(owner[row], f"{took}, but {found}")

    def _rows(self, partition: int) -> RowReader:
        if partition not in self._partitions:
            offset, taken = self._next.setdefault(partition, (0, 0))
            self._partitions[partition] = RowReader(self._source.read(partition, offset, self._settings), PLACED)
            self._partitions[partition].take(taken)
        return self._partitions[partition]


def _running_max(times: Array, groups: Array) -> Array:
    """The greatest time so far within each group. The groups ascend."""
    if (times[1:] >= times[:-1]).all():
        return times
    distinct, ranks = np.unique(times, return_inverse=True)
    base = (groups - groups[0]) * len(distinct)
    return distinct[np.maximum.accumulate(base + ranks) - base]
