"""The splittable DoFn that every source is: it reads a little of its lane, and gives the rest back to the runner.

Lanes are its elements, so the runner spreads them over its workers. Each call ends in a checkpoint, since Flink and
Prism pass nothing on while a bundle lasts.
"""

import dataclasses
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import apache_beam as beam
from apache_beam.io.iobase import RestrictionProgress, RestrictionTracker
from apache_beam.io.watermark_estimators import ManualWatermarkEstimator
from apache_beam.transforms.core import WatermarkEstimatorProvider
from apache_beam.transforms.window import TimestampedValue
from apache_beam.utils.timestamp import MIN_TIMESTAMP, Duration, Timestamp

from operators.beam.coders import EnvelopeCoder
from operators.beam.control_directory import STOP, Mailbox
from operators.commit.job_spec import Launch, committed
from schemas.batching import Cursor

GATE_PAUSE = 0.1  # seconds between looks at the journal, while a lane waits for the colorer
_MAILBOX_SECONDS = 0.5  # between looks at the mailbox, which may be on an object store


@dataclass(frozen=True)
class Bookmark:
    """The restriction: where a lane goes on. It also keeps the lane from running ahead of the journal.

    Each time that enough events have been read, `mark` moves to their end and `gate` to the mark before. Reading goes
    on once the gate is committed. The events in between are enough for a batch, so that always happens.
    """

    next: int | None = None  # None: at its start
    done: bool = False
    gate: int = 0
    mark: int = 0
    events: int = 0  # since the mark
    active: int = 0  # the clock when it last had something to tell

    def after(self, events: int, end: int, enough: int) -> "Bookmark":
        """With more events read, up to offset `end`."""
        if self.events + events < enough:
            return dataclasses.replace(self, gate=0, events=self.events + events)
        return dataclasses.replace(self, gate=self.mark, mark=end, events=0)

    def is_held(self, launch: Launch, lane: int) -> bool:
        return bool(self.gate) and committed(launch).position.get(lane, Cursor(0)).offset < self.gate


DONE = Bookmark(done=True)


@dataclass(frozen=True)
class Step:
    output: Sequence[Any]
    bookmark: Bookmark
    pause: float = 0  # seconds until the next step
    time: int | None = None  # microseconds: the output's timestamp, and the lane's watermark from now on


class _Tracker(RestrictionTracker):
    """A lane is read in order, so the only split is a checkpoint."""

    def __init__(self, bookmark: Bookmark) -> None:
        self._bookmark = bookmark

    def current_restriction(self) -> Bookmark:
        return self._bookmark

    def current_progress(self) -> RestrictionProgress:
        return RestrictionProgress(completed=0, remaining=1)

    def try_claim(self, bookmark: Bookmark) -> bool:
        if self._bookmark.done:
            return False
        self._bookmark = bookmark
        return True

    def try_split(self, fraction_of_remainder: float) -> tuple[Bookmark, Bookmark] | None:
        if fraction_of_remainder or self._bookmark.done:
            return None
        rest, self._bookmark = self._bookmark, DONE
        return DONE, rest

    def check_done(self) -> None:
        if not self._bookmark.done:
            raise ValueError(f"a lane was left at {self._bookmark}")

    def is_bounded(self) -> bool:
        return False


class _Bookmarks(beam.RestrictionProvider):
    def initial_restriction(self, _lane: int) -> Bookmark:
        return Bookmark()

    def create_tracker(self, bookmark: Bookmark) -> _Tracker:
        return _Tracker(bookmark)

    def restriction_size(self, _lane: int, bookmark: Bookmark) -> int:
        return int(not bookmark.done)

    def restriction_coder(self) -> beam.coders.Coder:
        return EnvelopeCoder(Bookmark)


class _Watermarks(WatermarkEstimatorProvider):
    def initial_estimator_state(self, _lane: int, _bookmark: Bookmark) -> Timestamp:
        return MIN_TIMESTAMP

    def create_watermark_estimator(self, watermark: Timestamp) -> ManualWatermarkEstimator:
        return ManualWatermarkEstimator(watermark)

    def estimator_state_coder(self) -> beam.coders.Coder:
        return beam.coders.TimestampCoder()


class Poll(beam.DoFn, ABC):
    BOOKMARK = beam.DoFn.RestrictionParam(_Bookmarks())
    WATERMARK = beam.DoFn.WatermarkEstimatorParam(_Watermarks())

    def __init__(self, mailbox: Mailbox) -> None:
        self.mailbox = mailbox
        self.stopping = False  # the command has asked for it
        self._next_look = 0.0

    @abstractmethod
    def step(self, lane: int, bookmark: Bookmark) -> Step:
        """A runner may ask for the same step again, on any worker."""

    @beam.DoFn.unbounded_per_element()
    def process(self, lane: int, tracker: Any = BOOKMARK, watermark: Any = WATERMARK) -> Iterator[Any]:
        if (bookmark := tracker.current_restriction()).done:
            return
        with self.mailbox.relaying():
            self._look_at_mailbox()
            step = self.step(lane, bookmark)
        if not tracker.try_claim(step.bookmark):
            return
        if step.time is not None:
            watermark.set_watermark(max(watermark.current_watermark(), Timestamp(micros=step.time)))
        for output in step.output:
            yield TimestampedValue(output, watermark.current_watermark())
        if not step.bookmark.done:
            tracker.defer_remainder(Duration(seconds=step.pause))

    def _look_at_mailbox(self) -> None:
        if time.monotonic() >= self._next_look:
            self.mailbox.check()
            self.stopping = self.mailbox.has(STOP)
            self._next_look = time.monotonic() + _MAILBOX_SECONDS


class Lanes(beam.PTransform):
    """The numbers of the lanes. Unlike `Create`, it needs no shuffle, and so none of Beam's pickling coders."""

    def __init__(self, lanes: Sequence[int]) -> None:
        super().__init__()
        self._lanes = list(lanes)

    def expand(self, begin: Any) -> beam.PCollection:
        return begin | beam.Impulse() | "Number" >> beam.FlatMap(_numbers, self._lanes).with_output_types(int)


def _numbers(_impulse: bytes, lanes: list[int]) -> list[int]:
    return lanes
