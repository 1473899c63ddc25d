"""Walks a run's changelog and its inputs side by side, leg by leg."""

import bisect
import contextlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np
import pyarrow as pa

from operators.commit.reader import Changelog
from operators.decode.logs import LogFile, find_files
from operators.kafka.address import KafkaAddress, is_kafka
from pipelines.verify.faults import Fault, earliest, first_where
from pipelines.verify.reading.chunks import well_formed_chunks
from pipelines.verify.reading.files import FileInput, GivenFiles
from pipelines.verify.reading.rows import integers
from schemas.batching import SourcedChunk
from schemas.errors import InputError
from schemas.stored.directory import rows_between
from schemas.stored.manifest import Removed
from schemas.stored.run_record import InputFiles, InputTopic, Leg

PIECE_EVENTS = 1 << 20


class Span(NamedTuple):
    """Consecutive rows of the batches table, with their deltas in batch order and their events in order."""

    batches: pa.Table
    deltas: pa.Table
    events: pa.Table


class Input(Protocol):
    def take(self, chunk: SourcedChunk, leg: Leg) -> tuple[pa.Table, Fault | None]:
        """The events of the next batches, in order. If there is a fault, only those of the batches before it count."""

    def left_over(self) -> str | None:
        """Says which events no batch has taken, if any."""


class Walk:
    """It begins after the batches that `--retain` has removed. Their inputs need not be given."""

    def __init__(
        self,
        changelog: Changelog,
        legs: Sequence[Leg],
        removed: Removed,
        inputs: Sequence[str],
        kafka_config: str | None,
        closing: contextlib.ExitStack,
    ) -> None:
        self._changelog = changelog
        self._legs = legs
        self._removed = removed
        self._closing = closing
        self._topics = [KafkaAddress.parse(name, kafka_config) for name in inputs if is_kafka(name)]
        self._files = GivenFiles(find_files([name for name in inputs if not is_kafka(name)]), legs)
        # The inputs that removed batches took events from, each with its last leg before the first batch that is left.
        self._early = {leg.input: leg for leg in legs if leg.first_batch < removed.batches}
        # The graph that they left can be worked out from files, but a topic's order was in their ranges.
        self.has_all_events = all(isinstance(read, InputFiles) and self._files.has_all_of(read) for read in self._early)
        self._leg = sum(leg.first_batch < removed.batches for leg in legs) - 1
        self._input: Input | None = None
        # Up front, so that a forgotten input is named before any work is done.
        is_over = any(leg.first_batch == removed.batches for leg in legs)
        needed = legs if self.has_all_events else legs[self._leg + is_over :]
        self._sources = {leg.input: self._source_of(leg) for leg in needed}

    def removed_events(self) -> Iterator[pa.Table]:
        """The events of the removed batches, as far as their inputs are given. This comes before `pieces`."""
        left = self._removed.events
        for read, leg in self._early.items():
            count = min(left, read.events) if isinstance(read, InputFiles) else left
            self._input, left = self._open(leg) if read in self._sources else None, left - count
            if isinstance(self._input, FileInput):
                yield from self._input.pass_over(count)

    def pieces(self, unfinished: bool) -> Iterator[Span]:
        """The batches with their events, a few at a time. The batches before a Fault come before it."""
        firsts, start = [leg.first_batch for leg in self._legs], self._removed.batches
        for chunk in well_formed_chunks(self._changelog, start, unfinished):
            chunk_start, chunk_end = start, start + chunk.batches.num_rows
            so_far = np.cumsum(integers(chunk.batches, "events").clip(max=2**31))
            while start < chunk_end:
                leg = bisect.bisect_right(firsts, start) - 1
                if leg < 0:
                    raise Fault(start, "the run's record names no input for it")
                self._go_to_leg(leg)
                enough = chunk_start + 1 + int(np.searchsorted(so_far, so_far[start - chunk_start] + PIECE_EVENTS))
                end = min(chunk_end, enough, *firsts[leg + 1 : leg + 2])
                yield from self._piece(chunk, start, end)
                start = end
        if not unfinished:
            self._require_all_taken(start)

    def _piece(self, chunk: SourcedChunk, start: int, end: int) -> Iterator[Span]:
        assert self._input
        leg = self._legs[self._leg]
        sizes, most = integers(rows_between(chunk.batches, start, end), "events"), leg.batching.batch_size
        faults = [
            Fault(start + row, f"`events` is {sizes[row]:,}, but the batch size is {most:,}")
            for row in first_where(sizes > most)
        ]
        if (end := faults[0].batch if faults else end) > start:
            tables = (rows_between(table, start, end) for table in (chunk.batches, chunk.deltas, chunk.ranges))
            events, fault = self._input.take(SourcedChunk(*tables), leg)
            if fault:
                faults, end = [fault], fault.batch
            if end > start:
                batches, deltas = (rows_between(table, start, end) for table in (chunk.batches, chunk.deltas))
                yield Span(batches, deltas, events.slice(0, sizes[: end - start].sum()))
        if first := earliest(faults):
            raise first

    def _go_to_leg(self, index: int) -> None:
        for leg in self._legs[self._leg + 1 : index + 1]:
            if self._input is None or leg.input != self._legs[self._leg].input:
                if self._input and (events := self._input.left_over()):
                    raise Fault(leg.first_batch, f"it begins another input, but no batch has {events}")
                self._input = self._open(leg)
            self._leg += 1

    def _require_all_taken(self, end: int) -> None:
        if self._legs and self._legs[-1].first_batch > end:
            raise Fault(end, f"it is missing, yet the run went on to batch {self._legs[-1].first_batch - 1} at least")
        self._go_to_leg(len(self._legs) - 1)
        events = self._input.left_over() if self._input else None
        unread = [str(topic) for topic in self._topics if topic not in self._sources.values()]
        unread += filter(None, [self._files.unread()])
        if events or unread:
            raise Fault(
                end,
                f"it is missing: the changelog ends without {events or f'the events of {unread[0]}'}. "
                "If the run was stopped or is still going, check what it has written with --unfinished",
            )

    def _source_of(self, leg: Leg) -> KafkaAddress | list[LogFile]:
        if not isinstance(leg.input, InputTopic):
            return self._files.read_by(leg)
        for address in self._topics:
            if address.topic == leg.input.name:
                return address
        raise InputError(
            f"the run read the topic {leg.input.name}; name it with --input kafka://HOST:PORT/{leg.input.name}"
        )

    def _open(self, leg: Leg) -> Input:
        source = self._sources[leg.input]
        if isinstance(source, list):
            return FileInput(source, leg)
        from operators.kafka.client.cluster import Cluster
        from pipelines.verify.reading.topics import TopicInput

        return TopicInput(
            self._closing.enter_context(Cluster(source)), leg, self._changelog, is_resumed=leg.input in self._early
        )
