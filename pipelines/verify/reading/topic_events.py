"""The events that a topic holds now, beside what a changelog says of those that it no longer does."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from chromastream_client.kafka.cluster import Cluster
from chromastream_client.reader import Changelog
from chromastream_client.tables import RANGES
from operators.kafka.events import EventDecoder
from operators.kafka.gaps import GAP_REASON
from pipelines.verify.arrays import Array, first_of_each
from pipelines.verify.reading.rows import integers
from schemas.errors import InputError
from schemas.events import EVENTS, NO_TIME
from schemas.log_settings import LogSettings
from schemas.stored.run_record import UNKNOWN_OFFSET, InputSegment, InputTopic

# An event's place: its record's offset, and the number of events before it in that record.
PLACED = EVENTS.append(pa.field("offset", pa.int64())).append(pa.field("index", pa.int64()))
_LETTERS = pa.schema([(name, pa.int64()) for name in ("partition", "offset", "last")])  # `last` is that of a gap


class TopicEvents:
    """The topic at the cluster's address, which `segment` is the last to have read."""

    def __init__(self, cluster: Cluster, segment: InputSegment, changelog: Changelog, registry_url: str | None) -> None:
        assert isinstance(segment.input, InputTopic)
        topic = cluster.find_topic(cluster.address.topic)
        if not topic or topic.id != segment.input.id:
            raise InputError(f"{cluster.address} is not the topic that the run read, or has been deleted since")
        if segment.topic and segment.topic.uses_registry and not registry_url:
            raise InputError("the run read its topic through a schema registry; name that with --schema-registry URL")
        self.address = cluster.address
        self.oldest = cluster.first_offsets(topic.name)
        self._cluster, self._segment, self._changelog, self._registry_url = cluster, segment, changelog, registry_url
        letters = _dead_letters(changelog, topic.name)
        self.gaps = letters.drop_null().to_pylist()
        self._cutoffs = _cutoffs(changelog, letters)

    def read(self, partition: int, start: int, settings: LogSettings) -> Iterator[pa.Table]:
        """The PLACED events that the run would have taken, from an offset to the partition's end."""
        refused, cutoffs = self._cutoffs.get(partition, (np.empty(0, np.int64),) * 2)
        decoder = EventDecoder(self._cluster, replace(settings, on_error="skip"), self._registry_url)
        while start < (end := self._cluster.end_offsets(self.address.topic).get(partition, 0)):
            for records in decoder.read(partition, start, end):
                events, offsets = records.decoded.events, records.event_offsets
                assert offsets is not None
                if len(refused):
                    at = np.searchsorted(refused, offsets).clip(max=len(refused) - 1)
                    taken = (refused[at] != offsets) | (integers(events, "time") <= cutoffs[at])
                    events, offsets = events.filter(taken), offsets[taken]
                rows = np.arange(len(offsets))
                index = rows - np.maximum.accumulate(rows * first_of_each(offsets))
                yield pa.table([*events.columns, offsets, index], schema=PLACED)
            start = end

    def require_start(self, partition: int, first_taken: int, batch: int) -> None:
        """Refuses a partition that has lost the offsets between where the run was to begin and its first event."""
        reading, oldest = self._segment.topic, self.oldest.get(partition, 0)
        if not reading or reading.first_offsets is None or first_taken < oldest:
            return
        skipped = [gap["last"] + 1 for gap in self.gaps if gap["partition"] == partition]
        if UNKNOWN_OFFSET < (start := max([reading.first_offset(partition), *skipped])) < oldest:
            raise InputError(
                f"{self.address}, partition {partition} begins at offset {oldest}, and batch {batch} is the first to "
                f"take from it; retention has removed offsets {start} to {oldest - 1}, which no batch has"
            )

    def last_batch_with_lost_events(self) -> int:
        """The last batch some of whose events are gone for a reason that is no fault: -1 if there is none.

        The reasons are compaction, and the retention that made a gap which the run has recorded.
        """
        is_compacted = "compact" in self._cluster.topic_settings(self.address.topic).get("cleanup.policy", "")
        if not (is_compacted or self.gaps):
            return -1
        chunks = self._changelog.chunks(self._changelog.removed().batches)
        ranges, last = pa.concat_tables([RANGES.empty_table(), *(chunk.ranges for chunk in chunks)]), -1
        for partition, oldest in self.oldest.items():
            own = ranges.filter(pc.field("partition") == partition)
            is_lost = integers(own, "first_offset") < oldest
            if is_compacted and own.num_rows:
                is_lost |= self._is_thinned(partition, own)
            last = max(last, int(integers(own, "batch_id")[is_lost].max(initial=-1)))
        return last

    def _is_thinned(self, partition: int, ranges: pa.Table) -> Array:
        """For each range, whether the topic now has fewer events in it than its batch took."""
        first, last, skip, count = (
            integers(ranges, name) for name in ("first_offset", "last_offset", "skip", "events")
        )
        bounds = np.stack([first, first + 1, last, last + 1])
        below = np.zeros_like(bounds)  # the events before each bound
        for events in self.read(partition, self.oldest[partition], self._segment.log):
            below += np.searchsorted(integers(events, "offset"), bounds)
        shares_last = np.append(first[1:] == last[:-1], False)
        in_last = np.where(shares_last, np.roll(skip, -1), below[3] - below[2])
        return (below[1] == below[0]) | (below[3] == below[2]) | (below[2] - below[0] + in_last - skip < count)


def _dead_letters(changelog: Changelog, topic: str) -> pa.Table:
    pattern = rf"^topic \Q{topic}\E, partition (?P<partition>\d+), offset (?P<offset>\d+)"
    tables = [_LETTERS.empty_table()]
    for letters in changelog.dead_letters():
        place, gap = pc.extract_regex(letters["place"], pattern), pc.extract_regex(letters["reason"], f"^{GAP_REASON}")
        columns = [pc.struct_field(place, "partition"), pc.struct_field(place, "offset"), pc.struct_field(gap, "last")]
        tables.append(pa.table(columns, _LETTERS.names).filter(place.is_valid()).cast(_LETTERS))
    return pa.concat_tables(tables)


def _cutoffs(changelog: Changelog, letters: pa.Table) -> dict[int, tuple[Array, Array]]:
    """By partition: the offsets of the records with a dead letter, and the latest time that was taken from each.

    The run refused events that were far ahead of its clock, which is not known now. But an event that it took is no
    later than the event time of the last batch with a share of its record.
    """
    if not letters.num_rows:
        return {}
    partitions, offsets = integers(letters, "partition"), integers(letters, "offset")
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
