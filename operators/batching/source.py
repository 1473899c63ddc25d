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
from schemas.stored.run_record import InputTopic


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


@dataclass(frozen=True)
class SourceChunk:
    """The result of one read. Without record ranges it is a tick, which only tells the time."""

    record_ranges: tuple[RecordRange, ...]
    clock: int  # when it was read, in microseconds since 1970
    stopping: bool = False  # set by the pipeline, not by a source: the user has asked it to stop
    flush: bool = False  # no tick will follow, so all that waits is to be cut into batches now


class LiveSource(Protocol):
    """A source without an end: a topic. It holds only settings until it is used, as Beam copies it to its workers."""

    def identify(self) -> InputTopic:
        """The topic's name and id. Raises ChromastreamError if the topic cannot be reached."""

    def splits(self, position: Offsets) -> list[int]:
        """The splits that there are now. Raises InputError if one of them can no longer go on from `position`."""

    def read(self, position: Offsets, tick: float) -> Iterator[SourceChunk]:
        """Yields a chunk at least every `tick` seconds, also while it waits for a broker, and soon names every split.

        It holds back splits that are far ahead of the others in event time, and ends once each has had its `last`.
        """

    def acknowledge(self, position: Offsets) -> None:
        """Tells the source that all before `position` is in the changelog. It must not fail or wait long."""

    def close(self) -> None: ...
