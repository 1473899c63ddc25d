"""Reads the events of a topic of any number of partitions: committed records only, and only as fast as it is asked."""

import math
import re
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyarrow.compute as pc

from operators.batching.source import RecordRange, SourceChunk
from operators.decode.fields.times import DAY
from operators.kafka.address import KafkaAddress
from operators.kafka.client.cluster import Cluster, Topic
from operators.kafka.client.fetching import Fetched, OffsetGoneError, fetch
from operators.kafka.events import to_record_ranges
from operators.kafka.group import GroupOffsets
from schemas.batching import Offsets
from schemas.errors import InputError
from schemas.events import NOTHING_DECODED
from schemas.log_settings import LogSettings
from schemas.stored.run_record import InputTopic

# A broker holds its answer for a tick unless it has this much, so a busy topic comes in few, large pieces.
_ENOUGH_BYTES = 256 << 10
_TICK_SECONDS = (0.002, 0.25)  # the least and the most
# This often, new partitions are looked for, and quiet ones are named again so that the batcher still counts on them.
_METADATA_REFRESH_SECONDS = 1.0
_SEVERAL_BROKERS_SECONDS = 0.1  # a fetch ends only when the last broker has answered
_NO_OFFSETS = np.empty(0, np.int64)
_START_OVER = "to start over from what the topic holds now, run with --overwrite"


class KafkaSource:
    """The `LiveSource` for a topic. `output` is where the changelog goes, after which the consumer group is named."""

    def __init__(
        self, address: KafkaAddress, settings: LogSettings, stop_at_end: bool, output: str, max_skew: int = DAY
    ) -> None:
        if settings.columns:
            raise InputError("--columns is for files; the events on a topic name their fields src, dst, op and time")
        self._address = address
        self._settings = settings
        self._stop_at_end = stop_at_end
        self._max_skew = max_skew
        self._group = "chromastream-" + re.sub(r"[^\w.-]", "_", output.rstrip("/").rpartition("/")[2])
        self._identity: InputTopic | None = None
        self._offsets: GroupOffsets | None = None
        self._kept: Cluster | None = None

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_offsets": None, "_kept": None}

    def identify(self) -> InputTopic:
        with self._connect() as cluster:
            return self._identify(self._topic(cluster))

    def splits(self, position: Offsets) -> list[int]:
        with self._connect() as cluster:
            self._identify(self._topic(cluster))
            return list(_open_splits(cluster, position))

    def read(self, position: Offsets, tick: float, only: Collection[int] | None = None) -> Iterator[SourceChunk]:
        """Reads the topic. With `only`, it reads those partitions alone, and looks for no others."""
        with self._connect() as cluster:
            topic = self._topic(cluster)
            self._identify(topic)
            splits = _open_splits(cluster, position, only)
            ends = cluster.end_offsets(topic.name) if self._stop_at_end else {}
            stops = {number: max(ends[number], split.offset) for number, split in splits.items() if ends}
            decode = partial(to_record_ranges, settings=self._settings, max_skew=self._max_skew)
            yield from _TopicReader(cluster, topic, decode, splits, stops, only is None and not ends).chunks(tick)

    def count_partitions(self) -> int | None:
        """The number of partitions now, or None while the broker is away."""
        cluster = self._kept_connection()
        return cluster.try_once(lambda: len(cluster.topic(self._address.topic, fresh=True).leaders))

    def await_records(self, offsets: Mapping[int, int], seconds: float) -> bool:
        """Waits for about that long. Returns whether a partition has something at its offset, or needs a look."""
        cluster = self._kept_connection()

        def has_news() -> bool:
            topic = cluster.topic(self._address.topic)
            wait = seconds if len(topic.by_leader(offsets)) == 1 else min(seconds, _SEVERAL_BROKERS_SECONDS)
            fetches = fetch(cluster, topic, offsets, wait=wait, partition_bytes=1)
            return any(fetched.stable_end > fetched.start for fetched in fetches)

        try:
            return bool(cluster.try_once(has_news))
        except OffsetGoneError:
            return True

    def acknowledge(self, position: Offsets) -> None:
        self._offsets = self._offsets or GroupOffsets(self._address, self._group)
        self._offsets.move_to({split: offset.record for split, offset in position.items()})

    def close(self) -> None:
        if self._offsets:
            self._offsets.close()
            self._offsets = None
        if self._kept:
            self._kept.close()
            self._kept = None

    def _connect(self) -> Cluster:
        return Cluster(self._address, wait=self._identity is not None)

    def _kept_connection(self) -> Cluster:
        self._kept = self._kept or self._connect()
        return self._kept

    def _topic(self, cluster: Cluster) -> Topic:
        if topic := cluster.find_topic(self._address.topic):
            return topic
        raise InputError(
            f"topic {self._address.topic} does not exist at {self._address.brokers}; "
            "check the name, or create it first, as `replay` does"
        )

    def _identify(self, topic: Topic) -> InputTopic:
        identity = InputTopic(topic.name, str(topic.id))
        if self._identity not in (None, identity):
            raise _recreated(topic.name)
        self._identity = identity
        return identity


@dataclass
class _PartitionState:
    emitted: int  # where its last record range ended
    offset: int  # the next to fetch; beyond `emitted` at first, if the partition's earliest records are gone
    newest: float = -math.inf  # the greatest event time so far
    caught_up: bool = False


@dataclass
class _TopicReader:
    cluster: Cluster
    topic: Topic
    decode: Callable[..., Iterator[RecordRange]]
    splits: dict[int, _PartitionState]
    stops: dict[int, int]  # where each split ends, if any does
    growing: bool  # whether to look for new partitions

    def chunks(self, tick: float) -> Iterator[SourceChunk]:
        tick = float(np.clip(tick, *_TICK_SECONDS))
        next_refresh = 0.0
        while self.splits:
            if refresh := time.monotonic() >= next_refresh:
                next_refresh = time.monotonic() + _METADATA_REFRESH_SECONDS
            fetches = self.cluster.try_once(partial(self._fetch, tick, refresh)) or []
            clock = time.time_ns() // 1000
            moved = [fetched for fetched in fetches if fetched.end > fetched.start]
            decoded = self.decode(self.topic.name, moved, self.stops, clock=clock) if moved else ()
            record_ranges = {records.split: records for records in decoded}
            changed = self._note_backlogs(fetches)
            for number in self.splits if refresh else changed:
                offset = self.splits[number].offset
                record_ranges.setdefault(
                    number, RecordRange(number, offset, offset, NOTHING_DECODED, _NO_OFFSETS, _NO_OFFSETS)
                )
            yield SourceChunk(tuple(map(self._pass_on, record_ranges.values())), clock)

    def _fetch(self, tick: float, refresh: bool) -> list[Fetched]:
        topic = self.cluster.topic(self.topic.name, fresh=refresh)
        if topic.id != self.topic.id:
            raise _recreated(topic.name)
        if self.growing:
            self.splits |= {number: _PartitionState(0, 0) for number in topic.leaders if number not in self.splits}
        # A partition that is ahead of one with a backlog would only pile up in the batcher, so it waits.
        behind = [split.newest for split in self.splits.values() if not split.caught_up]
        frontier = min(behind, default=math.inf)
        offsets = {number: split.offset for number, split in self.splits.items() if split.newest <= frontier}
        try:
            return fetch(self.cluster, topic, offsets, wait=tick, enough_bytes=1 if behind else _ENOUGH_BYTES)
        except OffsetGoneError as error:
            raise InputError(f"{error}, and with it events that were not yet read; {_START_OVER}") from None

    def _note_backlogs(self, fetches: list[Fetched]) -> list[int]:
        """The splits that have just caught up, or fallen behind."""
        changed = []
        for fetched in fetches:
            split = self.splits[fetched.partition]
            if split.caught_up != (fetched.end >= fetched.stable_end):
                split.caught_up = not split.caught_up
                changed.append(fetched.partition)
        return changed

    def _pass_on(self, records: RecordRange) -> RecordRange:
        split = self.splits[records.split]
        start, split.emitted, split.offset = split.emitted, records.end, records.end
        if records.decoded.events.num_rows:
            split.newest = max(split.newest, pc.max(records.decoded.events["time"]).value)
        if last := records.end >= self.stops.get(records.split, math.inf):
            del self.splits[records.split]
        return replace(records, start=start, caught_up=split.caught_up, last=last)


def _open_splits(
    cluster: Cluster, position: Offsets, only: Collection[int] | None = None
) -> dict[int, _PartitionState]:
    name = cluster.address.topic
    firsts, ends = cluster.first_offsets(name), cluster.end_offsets(name, committed=False)
    for number, (offset, _) in position.items():
        place = f"topic {name}, partition {number}"
        if offset > ends.get(number, -1):
            raise InputError(
                f"{place} ends before offset {offset}, where the run stopped, so it was reset; {_START_OVER}"
            )
        if offset < firsts[number]:
            raise InputError(
                f"retention has removed offsets {offset} to {firsts[number] - 1} of {place} before they were read; "
                + _START_OVER
            )
    return {
        number: _PartitionState(at.record, at.record) if (at := position.get(number)) else _PartitionState(0, first)
        for number, first in firsts.items()
        if only is None or number in only
    }


def _recreated(name: str) -> InputError:
    return InputError(
        f"topic {name} was deleted and created again, so its offsets have lost their meaning; {_START_OVER}"
    )
