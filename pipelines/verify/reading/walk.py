"""Walks a run's changelog and its inputs side by side, segment by segment."""

import bisect
import contextlib
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np
import pyarrow as pa

from chromastream_client.batches import rows_between
from chromastream_client.kafka.address import KafkaAddress, is_kafka
from chromastream_client.manifest import Removed
from chromastream_client.reader import Changelog
from chromastream_client.tables import SourcedChunk
from operators.decode.logs import LogFile, find_files
from pipelines.verify.reading.chunks import well_formed_chunks
from pipelines.verify.reading.files import FileInput, GivenFiles
from pipelines.verify.reading.rows import integers
from pipelines.verify.violations import Violation, earliest, first_where
from schemas.errors import InputError
from schemas.stored.run_record import InputFiles, InputSegment, InputTopic

if TYPE_CHECKING:
    from pipelines.verify.reading.topic_events import TopicEvents

PIECE_EVENTS = 1 << 17


class BatchSpan(NamedTuple):
    """Consecutive rows of the batches table, with their deltas in batch order and their events in order."""

    batches: pa.Table
    deltas: pa.Table
    events: pa.Table

    @property
    def nbytes(self) -> int:
        return sum(table.nbytes for table in self)


class Input(Protocol):
    def take(self, chunk: SourcedChunk, segment: InputSegment) -> tuple[pa.Table, Violation | None]:
        """The events of the next batches, in order. With a violation, only those of the batches before it count."""

    def left_over(self) -> str | None:
        """Says which events no batch has taken, if any."""


class Walk:
    """Pairs batches with their events, from the first that `--retain` has left. Earlier inputs need not be given.

    Batches whose events a topic has lost since, for a good reason, count as `removed` too.
    """

    def __init__(
        self,
        changelog: Changelog,
        segments: Sequence[InputSegment],
        removed: Removed,
        inputs: Sequence[str],
        kafka_config: str | None,
        registry_url: str | None,
        closing: contextlib.ExitStack,
    ) -> None:
        self._changelog = changelog
        self._segments = segments
        self._first_stored = removed.batches
        self._topics = [KafkaAddress.parse(name, kafka_config) for name in inputs if is_kafka(name)]
        self.topic = self._open_topic(registry_url, closing)
        if self.topic and (lost := self.topic.last_batch_with_lost_events()) >= removed.batches:
            removed = _up_to(changelog, removed, lost)
        self.removed = removed
        self._files = GivenFiles(find_files([name for name in inputs if not is_kafka(name)]), segments)
        # The inputs that removed batches took events from, each with its last segment among those batches.
        self._early = {segment.input: segment for segment in segments if segment.first_batch < removed.batches}
        # The graph that they left can be worked out from files, but a topic's order was in their ranges.
        self.has_all_events = all(isinstance(read, InputFiles) and self._files.has_all_of(read) for read in self._early)
        self._segment = sum(segment.first_batch < removed.batches for segment in segments) - 1
        self._input: Input | None = None
        # Up front, so that a forgotten input is named before any work is done.
        is_over = any(segment.first_batch == removed.batches for segment in segments)
        needed = segments if self.has_all_events else segments[self._segment + is_over :]
        self._sources = {segment.input: self._source_of(segment) for segment in needed}

    def removed_events(self) -> Iterator[pa.Table]:
        """The events of the removed batches, as far as their inputs are given. This comes before `pieces`."""
        left = self.removed.events
        for read, segment in self._early.items():
            count = min(left, read.events) if isinstance(read, InputFiles) else left
            self._input, left = self._open(segment) if read in self._sources else None, left - count
            if isinstance(self._input, FileInput):
                yield from self._input.pass_over(count, PIECE_EVENTS)

    def pieces(self, model: str, unfinished: bool) -> Iterator[BatchSpan]:
        """The batches with their events, a few at a time. The batches before a Violation come before it."""
        firsts, start = [segment.first_batch for segment in self._segments], self.removed.batches
        chunk_end = self._first_stored
        for chunk in well_formed_chunks(self._changelog, model, self._first_stored, unfinished):
            chunk_start, chunk_end = chunk_end, chunk_end + chunk.batches.num_rows
            so_far = np.cumsum(integers(chunk.batches, "events").clip(max=2**31))
            while start < chunk_end:
                segment = bisect.bisect_right(firsts, start) - 1
                if segment < 0:
                    raise Violation(start, "the run's record names no input for it")
                self._go_to_segment(segment)
                enough = chunk_start + 1 + int(np.searchsorted(so_far, so_far[start - chunk_start] + PIECE_EVENTS))
                end = min(chunk_end, enough, *firsts[segment + 1 : segment + 2])
                yield from self._piece(chunk, start, end)
                start = end
        if not unfinished:
            self._require_all_taken(start)

    def _piece(self, chunk: SourcedChunk, start: int, end: int) -> Iterator[BatchSpan]:
        assert self._input
        segment = self._segments[self._segment]
        sizes, maximum = integers(rows_between(chunk.batches, start, end), "events"), segment.batching.batch_size
        violations = [
            Violation(start + row, f"`events` is {sizes[row]:,}, but the batch size is {maximum:,}")
            for row in first_where(sizes > maximum)
        ]
        least = 0 if segment.topic and segment.topic.idle_timeout else 1
        is_empty = sizes < least
        is_empty[0] &= not (start == 0 and segment.vertices)  # an input without events leaves them a batch of their own
        violations += [Violation(start + row, "it has no events") for row in first_where(is_empty)]
        if segment.max_colors or segment.vertices:
            own = rows_between(chunk.batches, start, end)
            lacks = own["overflow"].is_null().to_numpy() if "overflow" in own.column_names else np.ones(1, bool)
            violations += [Violation(start + row, "it has no `overflow`") for row in first_where(lacks)]
        if (end := min([end, *(violation.batch for violation in violations)])) > start:
            tables = (rows_between(table, start, end) for table in (chunk.batches, chunk.deltas, chunk.ranges))
            events, violation = self._input.take(SourcedChunk(*tables), segment)
            if violation:
                violations, end = [violation], violation.batch
            if end > start:
                batches, deltas = (rows_between(table, start, end) for table in (chunk.batches, chunk.deltas))
                yield BatchSpan(batches, deltas, events.slice(0, sizes[: end - start].sum()))
        if first := earliest(violations):
            raise first

    def _go_to_segment(self, index: int) -> None:
        for segment in self._segments[self._segment + 1 : index + 1]:
            if self._input is None or segment.input != self._segments[self._segment].input:
                if self._input and (events := self._input.left_over()):
                    raise Violation(segment.first_batch, f"it begins another input, but no batch has {events}")
                self._input = self._open(segment)
            self._segment += 1

    def _require_all_taken(self, end: int) -> None:
        if self._segments and self._segments[-1].first_batch > end:
            raise Violation(
                end, f"it is missing, yet the run went on to batch {self._segments[-1].first_batch - 1} at least"
            )
        self._go_to_segment(len(self._segments) - 1)
        events = self._input.left_over() if self._input else None
        unread = [str(topic) for topic in self._topics if topic not in self._sources.values()]
        unread += filter(None, [self._files.unread()])
        if events or unread:
            raise Violation(
                end,
                f"it is missing: the changelog ends without {events or f'the events of {unread[0]}'}. "
                "If the run was stopped or is still going, check what it has written with --unfinished",
            )

    def _source_of(self, segment: InputSegment) -> KafkaAddress | list[LogFile]:
        return (
            self._address_of(segment.input) if isinstance(segment.input, InputTopic) else self._files.read_by(segment)
        )

    def _address_of(self, topic: InputTopic) -> KafkaAddress:
        for address in self._topics:
            if address.topic == topic.name:
                return address
        raise InputError(f"the run read the topic {topic.name}; name it with --input kafka://HOST:PORT/{topic.name}")

    def _open(self, segment: InputSegment) -> Input:
        source = self._sources[segment.input]
        if isinstance(source, list):
            return FileInput(source, segment)
        from pipelines.verify.reading.topics import TopicInput

        assert self.topic
        return TopicInput(self.topic, segment, is_resumed=segment.input in self._early)

    def _open_topic(self, registry_url: str | None, closing: contextlib.ExitStack) -> "TopicEvents | None":
        """The topic, if the run has read one. Nothing can follow it as an input."""
        if not self._segments or not isinstance((last := self._segments[-1]).input, InputTopic):
            return None
        from chromastream_client.kafka.cluster import Cluster
        from pipelines.verify.reading.topic_events import TopicEvents

        return TopicEvents(
            closing.enter_context(Cluster(self._address_of(last.input))), last, self._changelog, registry_url
        )


def _up_to(changelog: Changelog, removed: Removed, last: int) -> Removed:
    """`removed`, and the batches after those up to the `last`."""
    events, event_time = removed.events, removed.event_time
    for chunk in changelog.chunks(removed.batches):
        if not (batches := rows_between(chunk.batches, 0, last + 1)).num_rows:
            break
        events, event_time = events + int(integers(batches, "events").sum()), int(integers(batches, "event_time")[-1])
    return Removed(last + 1, events, event_time)
