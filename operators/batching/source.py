"""The interface of a source, and the chunks that it hands to the batcher.

A source has splits, each of which keeps its order: the partitions of a topic, or the sorted events of a log. A split's
records have rising offsets. Chunks are numbered by those offsets, so they may come out of order, twice, or cut
differently on a second reading, and the batcher still takes each event once.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from schemas.batching import Offsets
from schemas.events import Decoded


@dataclass(frozen=True)
class RecordRange:
    """The whole records of one split from offset `start` up to `end`. There may be gaps, or no records at all.

    A split's first range starts at its committed offset, and each later one where the one before it ended.
    """

    split: int
    start: int
    end: int
    decoded: Decoded
    event_offsets: NDArray[np.int64] | None = None  # of each event's record; None: start, start + 1, ...
    rejected_offsets: NDArray[np.int64] | None = None  # the same for each dead letter
    caught_up: bool = False  # the split has nothing more for now, so the others need not wait for it
    last: bool = False  # the split will have nothing more in this run
    leader_epoch: int = -1  # of the newest record so far, by which Kafka tells that a log was cut back; -1 is none


@dataclass(frozen=True)
class SourceChunk:
    """The result of one read. Without record ranges it is a tick, which only tells the time."""

    record_ranges: tuple[RecordRange, ...]
    clock: int  # when it was read, in microseconds since 1970
    stopping: bool = False  # set by the pipeline, not by a source: the user has asked it to stop
    flush: bool = False  # no tick will follow, so all that waits is to be cut into batches now
    is_cut_off: bool = False  # a split cannot be reached, so silence does not mean that there are no events


class LiveSource(Protocol):
    """A source without an end: a topic. It holds only settings until it is used, as Beam copies it to its workers."""

    def read(self, tick: float) -> Iterator[SourceChunk]:
        """From the job's start, yields a chunk at least every `tick` seconds, and soon names every split.

        It holds back splits that are far ahead of the others in event time, and ends once each has had its `last`.
        """

    def acknowledge(self, position: Offsets) -> None:
        """Tells the source that all before `position` is in the changelog. It must not fail or wait long."""

    def close(self) -> None: ...
