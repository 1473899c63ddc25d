"""The source for a topic of any number of partitions: where it begins, and the connections that read it."""

import re
from collections.abc import Iterator, Mapping
from contextlib import closing

import numpy as np

from chromastream_client.kafka.address import KafkaAddress
from chromastream_client.kafka.cluster import Cluster, Topic
from chromastream_client.kafka.fetching import OffsetGoneError, PartitionReader, Place
from operators.batching.source import SourceChunk
from operators.decode.fields.times import DAY
from operators.decode.records.field_names import FieldNames
from operators.kafka.events import EventDecoder
from operators.kafka.first_records import FirstRecordsCheck
from operators.kafka.gaps import cut_back_error, gap_error
from operators.kafka.group import GroupOffsets
from operators.kafka.settings import KafkaSettings
from operators.kafka.topic_reader import PartitionState, TopicReader, recreated_error
from schemas.batching import Offsets
from schemas.errors import InputError
from schemas.log_settings import LogSettings
from schemas.stored.run_record import UNKNOWN_OFFSET, InputTopic, TopicReading
from schemas.stored.state import Progress

# A broker holds its answer for a tick unless it has this much, so a busy topic comes in few, large pieces.
_ENOUGH_BYTES = 256 << 10
_TICK_SECONDS = (0.002, 0.25)  # the least and the most
# A reader of one partition is polled now and then. It leaves a request with the broker, and waits only for a moment.
_LONG_POLL_SECONDS, _MOMENT_SECONDS = 1.0, 0.005


class KafkaSource:
    """The `LiveSource` for a topic. `output` is where the changelog goes, after which the consumer group is named."""

    def __init__(
        self, address: KafkaAddress, log: LogSettings, settings: KafkaSettings, output: str, max_skew: int = DAY
    ) -> None:
        FieldNames.of(log.columns)
        self._address = address
        self._log = log
        self._settings = settings
        self._max_skew = max_skew
        self._group = "chromastream-" + re.sub(r"[^\w.-]", "_", output.rstrip("/").rpartition("/")[2])
        self._identity: InputTopic | None = None
        self._reading = TopicReading((), None, False)
        self._places: dict[int, Place] = {}  # of the partitions that the state has a position in
        self._checked_partitions = 0  # those whose first records must not all be rejected
        self._offsets: GroupOffsets | None = None
        self._kept: Cluster | None = None

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_offsets": None, "_kept": None}

    def identify(self) -> InputTopic:
        """The topic's name and id. Raises ChromastreamError if the topic cannot be reached."""
        return self._identify(self._topic(self._kept_connection()))

    def begin(self, stored: Progress) -> tuple[TopicReading, list[int]]:
        """Takes up a state. Returns what the run must record, and the partitions that there are now.

        Raises InputError if a partition can no longer go on from where the state has come to.
        """
        cluster, name, identity = self._kept_connection(), self._address.topic, self.identify()
        partitions = list(self._topic(cluster).leaders)
        firsts = cluster.first_offsets(name, wait_for_leaders=False)
        ends = cluster.end_offsets(name, committed=False, wait_for_leaders=False)
        last = stored.run.segments[-1] if stored.position and stored.run.segments[-1].input == identity else None
        first_offsets: tuple[int, ...] | None = tuple(firsts.get(number, UNKNOWN_OFFSET) for number in partitions)
        if last:
            first_offsets = last.topic.first_offsets if last.topic else None
            epochs = stored.leader_epochs
            self._places = {number: Place(at.record, epochs.get(number, -1)) for number, at in stored.position.items()}
        self._reading = TopicReading(first_offsets, self._settings.idle_timeout, bool(self._settings.schema_registry))
        is_proven = (
            last
            and stored.batches
            and (last.log.columns, bool(last.topic and last.topic.uses_registry))
            == (self._log.columns, self._reading.uses_registry)
        )
        self._checked_partitions = 0 if is_proven or self._log.on_error else len(partitions)
        for number, first in firsts.items():
            offset = self._start_of(number).place.offset
            if offset > ends.get(number, offset):
                raise cut_back_error(name, number, offset)
            if UNKNOWN_OFFSET < offset < first and not self._settings.skip_gaps:
                raise gap_error(name, number, offset, first)
        return self._reading, partitions

    def read(self, tick: float) -> Iterator[SourceChunk]:
        tick = float(np.clip(tick, *_TICK_SECONDS))
        with self._connect() as cluster:
            splits = {number: self._start_of(number) for number in self._topic(cluster).leaders}
            reader = PartitionReader(cluster, tick, _ENOUGH_BYTES)
            yield from self._chunks(
                cluster, reader, splits, tick, not self._settings.stop_at_end, self._checked_partitions > 0
            )

    def read_partition(self, number: int, place: Place | None) -> Iterator[SourceChunk]:
        """Reads one partition from `place`, or from the job's start. It waits for no records."""
        with self._connect() as cluster:
            split = self._start_of(number) if place is None else PartitionState(place.offset, place)
            is_checked = place is None and number < self._checked_partitions
            yield from self._chunks(
                cluster,
                PartitionReader(cluster, _LONG_POLL_SECONDS),
                {number: split},
                _MOMENT_SECONDS,
                False,
                is_checked,
            )

    def count_partitions(self) -> int | None:
        """The number of partitions now, or None while the broker is away."""
        cluster = self._kept_connection()
        return cluster.try_once(lambda: len(cluster.topic(self._address.topic).leaders))

    def await_records(self, offsets: Mapping[int, int], seconds: float) -> set[int]:
        """Waits for about that long. Returns the partitions that have something at their offset, or need a look."""
        cluster = self._kept_connection()
        reader = cluster.helper(KafkaSource, lambda: PartitionReader(cluster, _LONG_POLL_SECONDS, partition_bytes=1))
        reader.go_to(self._address.topic, {number: Place(offset) for number, offset in offsets.items()})
        try:
            fetches = cluster.try_once(lambda: reader.fetch(seconds)) or ()
        except OffsetGoneError as error:
            return {error.partition}
        return {fetched.partition for fetched in fetches if fetched.end > fetched.start}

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

    def _chunks(
        self,
        cluster: Cluster,
        reader: PartitionReader,
        splits: dict[int, PartitionState],
        tick: float,
        growing: bool,
        is_checked: bool,
    ) -> Iterator[SourceChunk]:
        identity, stops = self._identify(self._topic(cluster)), None
        if self._settings.stop_at_end:
            ends = cluster.end_offsets(identity.name, wait_for_leaders=False)
            stops = {number: max(ends[number], splits[number].place.offset) for number in ends.keys() & splits}
        decoder = EventDecoder(cluster, self._log, self._settings.schema_registry, self._max_skew)
        check = FirstRecordsCheck(decoder.unframe) if is_checked else None
        with closing(reader):
            for chunk in TopicReader(
                cluster, identity, reader, decoder, splits, stops, growing, self._settings.skip_gaps
            ).chunks(tick):
                if check:
                    check.see(chunk.record_ranges)
                yield chunk

    def _start_of(self, number: int) -> PartitionState:
        place, first = self._places.get(number), self._reading.first_offset(number)
        if place and (place.offset or first != UNKNOWN_OFFSET):
            return PartitionState(place.offset, place)
        return PartitionState(0, Place(first))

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
        identity = InputTopic(topic.name, topic.id)
        if self._identity not in (None, identity):
            raise recreated_error(topic.name)
        self._identity = identity
        return identity
