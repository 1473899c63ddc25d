"""Turns the fetches from a topic's partitions into source chunks, as fast as it is asked and no faster."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow.compute as pc

from chromastream_client.kafka.cluster import Cluster, Topic
from chromastream_client.kafka.fetching import Fetched, LogTruncatedError, OffsetGoneError, PartitionReader, Place
from operators.batching.source import RecordRange, SourceChunk
from operators.kafka.events import EventDecoder
from operators.kafka.gaps import START_OVER, cut_back_error, gap_error, gap_range
from schemas.errors import InputError
from schemas.events import Decoded
from schemas.stored.run_record import UNKNOWN_OFFSET, InputTopic
from schemas.terminal import LOGGER

# This often, new partitions are looked for, and quiet ones are named again so that the batcher still counts on them.
_METADATA_REFRESH_SECONDS = 1.0
# A partition that has missed this many fetches, for this long, no longer holds up the others.
_MISSED_FETCHES, _SILENT_SECONDS = 5, 5.0
_NO_OFFSETS = np.empty(0, np.int64)


@dataclass
class PartitionState:
    emitted: int  # where its last record range ended
    place: Place  # the next to fetch; beyond `emitted` at first, if the partition's earliest records are gone
    newest: float = -math.inf  # the greatest event time so far
    caught_up: bool = False
    heard: float = field(default_factory=time.monotonic)
    missed: int = 0  # fetches since then
    is_silent: bool = False


@dataclass
class TopicReader:
    cluster: Cluster
    identity: InputTopic
    reader: PartitionReader
    decoder: EventDecoder
    splits: dict[int, PartitionState]
    stops: dict[int, int] | None  # where the splits end, if they do. One that is missing ends as it is first heard of
    growing: bool  # whether to look for new partitions
    skips_gaps: bool
    _is_reachable: bool = True

    def chunks(self, tick: float) -> Iterator[SourceChunk]:
        next_refresh = 0.0
        while self.splits:
            if refresh := time.monotonic() >= next_refresh:
                self._refresh()
                next_refresh = time.monotonic() + _METADATA_REFRESH_SECONDS
            try:
                fetches, record_ranges = self._fetch(tick), {}
            except OffsetGoneError as error:
                fetches, record_ranges = [], {error.partition: self._pass_gap(error)}
            clock = time.time_ns() // 1000
            changed = self._note_backlogs(fetches)
            if moved := [fetched for fetched in fetches if fetched.end > fetched.start]:
                self.cluster.retry(self._topic)  # a fetch goes by name, and so could be of a new topic
                record_ranges |= {
                    each.split: each for each in self.decoder.record_ranges(moved, self.stops or {}, clock)
                }
            for number in self.splits if refresh else changed:
                offset, epoch = self.splits[number].place
                nothing = RecordRange(
                    number, offset, max(offset, 0), Decoded(), _NO_OFFSETS, _NO_OFFSETS, leader_epoch=epoch
                )
                record_ranges.setdefault(number, nothing)
            is_cut_off = not self._is_reachable or any(split.is_silent for split in self.splits.values())
            yield SourceChunk(tuple(map(self._pass_on, record_ranges.values())), clock, is_cut_off=is_cut_off)

    def _refresh(self) -> None:
        topic = self.cluster.try_once(self._topic)
        self._is_reachable = topic is not None
        if topic and self.growing:
            self.splits |= {
                number: PartitionState(0, Place(0)) for number in topic.leaders if number not in self.splits
            }

    def _topic(self) -> Topic:
        """One try: the topic, which must still be the same."""
        topic = self.cluster.topic(self.identity.name)
        if topic.id != self.identity.id:
            raise recreated_error(topic.name)
        return topic

    def _fetch(self, tick: float) -> list[Fetched]:
        # A partition that is ahead of one with a backlog would only pile up in the batcher, so it waits.
        frontier = min((split.newest for split in self.splits.values() if not split.caught_up), default=math.inf)
        paused = {number for number, split in self.splits.items() if split.newest > frontier}
        places = {
            number: split.place._replace(offset=max(split.place.offset, 0)) for number, split in self.splits.items()
        }
        self.reader.go_to(self.identity.name, places)
        fetches = self.cluster.retry(lambda: self.reader.fetch(tick, paused))
        heard = paused | {fetched.partition for fetched in fetches}
        for number, split in self.splits.items():
            split.missed += 1
            if number in heard or not self._is_reachable:
                split.heard, split.missed = time.monotonic(), 0
        return fetches

    def _pass_gap(self, error: OffsetGoneError) -> RecordRange:
        """The range up to where the partition now begins. Raises InputError unless that may be passed over."""
        name, number, split = self.identity.name, error.partition, self.splits[error.partition]
        self.cluster.retry(self._topic)
        first = self.cluster.first_offsets(name, wait_for_leaders=False).get(number)
        if isinstance(error, LogTruncatedError) or (first is not None and first <= error.offset):
            raise cut_back_error(name, number, error.offset) from None
        if first is None or split.place.offset == UNKNOWN_OFFSET:
            end = split.place.offset if first is None else first
            return RecordRange(number, split.emitted, max(end, 0), Decoded(), _NO_OFFSETS, _NO_OFFSETS)
        if not self.skips_gaps:
            raise gap_error(name, number, error.offset, first) from None
        return gap_range(name, number, error.offset, first)

    def _note_backlogs(self, fetches: list[Fetched]) -> list[int]:
        """The splits that have just caught up, fallen behind or fallen silent, or that have learned where they end."""
        changed = []
        for fetched in fetches:
            split = self.splits[fetched.partition]
            if split.is_silent:
                LOGGER.info("partition %d of %s is back", fetched.partition, self.identity.name)
            if self.stops is not None:
                self.stops.setdefault(fetched.partition, max(fetched.stable_end, fetched.start))
            if split.is_silent or split.caught_up != (fetched.end >= fetched.stable_end):
                split.caught_up, split.is_silent = fetched.end >= fetched.stable_end, False
                changed.append(fetched.partition)
        for number, split in self.splits.items():
            is_overdue = split.missed >= _MISSED_FETCHES and time.monotonic() - split.heard > _SILENT_SECONDS
            if is_overdue and not split.is_silent:
                LOGGER.warning(
                    "partition %d of %s has no leader that answers; going on without it", number, self.identity.name
                )
                split.caught_up = split.is_silent = True
                changed.append(number)
        return changed

    def _pass_on(self, records: RecordRange) -> RecordRange:
        split = self.splits[records.split]
        start, split.emitted = split.emitted, records.end
        if records.end:  # or else it may still be unknown where the partition begins
            split.place = Place(records.end, records.leader_epoch)
        if records.decoded.events.num_rows:
            split.newest = max(split.newest, pc.max(records.decoded.events["time"]).value)
        if last := records.end >= (self.stops or {}).get(records.split, math.inf):
            del self.splits[records.split]
        return replace(records, start=start, caught_up=split.caught_up, last=last)


def recreated_error(name: str) -> InputError:
    return InputError(
        f"topic {name} was deleted and created again, so its offsets have lost their meaning; {START_OVER}"
    )
