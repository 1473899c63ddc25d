"""Finds the events of each batch on a topic, by the ranges of offsets that the changelog gives."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from operators.commit.reader import Changelog
from operators.kafka.client.cluster import Cluster
from operators.kafka.events import read_events
from pipelines.verify.arrays import Array, first_of_each
from pipelines.verify.reading.rows import RowReader, integers
from pipelines.verify.violations import Violation, earliest, first_where
from schemas.batching import SourcedChunk
from schemas.errors import InputError
from schemas.events import EVENTS, NO_TIME
from schemas.log_settings import LogSettings
from schemas.stored.run_record import InputSegment, InputTopic

# An event's place: its record's offset, and the number of events before it in that record.
_PLACED = EVENTS.append(pa.field("offset", pa.int64())).append(pa.field("index", pa.int64()))


class TopicInput:
    """The events of a topic. Each partition must be used up in order, which shows that none is lost or repeated."""

    def __init__(self, cluster: Cluster, segment: InputSegment, changelog: Changelog, is_resumed: bool) -> None:
        """Opens the topic. With `is_resumed`, removed batches took the first events of each partition."""
        assert isinstance(segment.input, InputTopic)
        topic = cluster.find_topic(cluster.address.topic)
        if not topic or str(topic.id) != segment.input.id:
            raise InputError(f"{cluster.address} is not the topic that the run read, or has been deleted since")
        self._cluster = cluster
        self._settings = segment.log
        self._cutoffs = _cutoffs(changelog, topic.name)
        self._oldest = cluster.first_offsets(topic.name)
        self._is_resumed = is_resumed
        self._next = {} if is_resumed else {number: (offset, 0) for number, offset in self._oldest.items()}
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
                self._next[number] = max(first, self._oldest.get(number, 0)), skip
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
                return f"the events of {self._cluster.address}, partition {number}, from offset {ahead['offset'][0]}"
        return None

    def _misplaced(self, partition: int, ranges: pa.Table, events: pa.Table) -> Iterator[Violation]:
        owner, first, last, skip, count = (
            integers(ranges, name) for name in ("batch_id", "first_offset", "last_offset", "skip", "events")
        )
        place = f"{self._cluster.address}, partition {partition}"
        if first[0] < (oldest := self._oldest.get(partition, 0)):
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
            self._partitions[partition] = RowReader(self._read(partition, offset, self._settings), _PLACED)
            self._partitions[partition].take(taken)
        return self._partitions[partition]

    def _read(self, partition: int, start: int, settings: LogSettings) -> Iterator[pa.Table]:
        refused, cutoffs = self._cutoffs.get(partition, (np.empty(0, np.int64),) * 2)
        while start < (end := self._cluster.end_offsets(self._cluster.address.topic).get(partition, 0)):
            for records in read_events(self._cluster, partition, start, end, settings):
                events, offsets = records.decoded.events, records.event_offsets
                assert offsets is not None
                if len(refused):
                    at = np.searchsorted(refused, offsets).clip(max=len(refused) - 1)
                    taken = (refused[at] != offsets) | (integers(events, "time") <= cutoffs[at])
                    events, offsets = events.filter(taken), offsets[taken]
                rows = np.arange(len(offsets))
                index = rows - np.maximum.accumulate(rows * first_of_each(offsets))
                yield pa.table([*events.columns, offsets, index], schema=_PLACED)
            start = end


def _running_max(times: Array, groups: Array) -> Array:
    """The greatest time so far within each group. The groups ascend."""
    if (times[1:] >= times[:-1]).all():
        return times
    distinct, ranks = np.unique(times, return_inverse=True)
    base = (groups - groups[0]) * len(distinct)
    return distinct[np.maximum.accumulate(base + ranks) - base]


def _cutoffs(changelog: Changelog, topic: str) -> dict[int, tuple[Array, Array]]:
    """By partition: the offsets of the records with a dead letter, and the latest time that was taken from each.

    The run refused events that were far ahead of its clock, which is not known now. But an event that it took is no
    later than the event time of the last batch with a share of its record.
    """
    pattern = rf"^topic \Q{topic}\E, partition (?P<partition>\d+), offset (?P<offset>\d+)"
    places = [pc.extract_regex(table["place"], pattern).drop_null() for table in changelog.dead_letters()]
    if not places:
        return {}
    table = pa.concat_tables(map(pa.Table.from_struct_array, places))
    partitions, offsets = integers(table, "partition"), integers(table, "offset")
    refused = {number: np.unique(offsets[partitions == number]) for number in np.unique(partitions).tolist()}
    cutoffs = {number: np.full(len(records), NO_TIME) for number, records in refused.items()}
    for chunk in changelog.chunks(changelog.removed().batches):
        ranges = chunk.ranges.join(chunk.batches.select(["batch_id", "event_time"]), "batch_id").sort_by("batch_id")
        for number, records in refused.items():
            own = ranges.filter(pc.field("partition") == number)
            first, last, time = (integers(own, name) for name in ("first_offset", "last_offset", "event_time"))
            if own.num_rows:
                at = np.searchsorted(first, records, side="right") - 1
                np.copyto(cutoffs[number], time[at], where=(at >= 0) & (records <= last[at]))
    return {number: (records, cutoffs[number]) for number, records in refused.items()}
