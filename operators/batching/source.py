"""What a source hands to the batcher.

A source has lanes, each of which keeps its order: the partitions of a topic, or the sorted events of a log. A lane's
records have rising offsets. Chunks are numbered by those offsets, so they may come out of order, twice, or cut
differently on a second reading, and the batcher still takes each event once.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from schemas.batching import Position
from schemas.events import Decoded
from schemas.stored.run_record import InputTopic


@dataclass(frozen=True)
class Stretch:
    """The whole records of one lane from offset `start` up to `end`. There may be gaps, or no records at all.

    A lane's first stretch starts at its cursor's offset, and each later one where the one before it ended.
    """

    lane: int
    start: int
    end: int
    decoded: Decoded
    event_offsets: NDArray[np.int64] | None = None  # of each event's record; None: start, start + 1, ...
    rejected_offsets: NDArray[np.int64] | None = None  # the same for each dead letter
    caught_up: bool = False  # the lane has nothing more for now, so the others need not wait for it
    last: bool = False  # the lane will have nothing more in this run


@dataclass(frozen=True)
class SourceChunk:
    """What one read brought. Without stretches it is a tick, which only tells the time."""

    stretches: tuple[Stretch, ...]
    clock: int  # when it was read, in microseconds since 1970
    stopping: bool = False  # set by the pipeline, not by a source: the user has asked it to stop


class LiveSource(Protocol):
    """A topic. It holds only settings until a method is called, as Beam sends copies of it to its workers."""

    def identify(self) -> InputTopic:
        """Raises ChromastreamError if the topic cannot be reached."""

    def lanes(self, position: Position) -> list[int]:
        """The lanes that there are now. Raises InputError if one of them can no longer go on from `position`."""

    def read(self, position: Position, tick: float) -> Iterator[SourceChunk]:
        """Yields a chunk at least every `tick` seconds, also while it waits for a broker, and soon names every lane.

        It holds back lanes that are far ahead of the others in event time, and ends once every lane has had its `last`.
        """

    def acknowledge(self, run_id: str, position: Position) -> None:
        """Everything before `position` is in the changelog. This only informs, so it must not fail or wait long."""

    def close(self) -> None: ...
