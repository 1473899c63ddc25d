"""The splittable DoFn behind every source: it reads a little of one split, and gives the rest back to the runner.

The splits' numbers are its elements, so the runner spreads them over its workers. Each call ends in a checkpoint, since
Flink and Prism pass nothing on while a bundle lasts. Flink ignores the delay of a checkpoint once the stage's input has
ended, so none is asked for: a bundle that has no output does the waiting, before it ends.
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
from operators.beam.control_directory import STOP, ControlDirectory
from operators.commit.job_spec import JobSpec, committed
from schemas.batching import next_record

BACKPRESSURE_PAUSE = 0.1  # seconds between looks at the journal, while a split waits for the colorer
_CONTROL_DIRECTORY_SECONDS = 1.0  # between looks at the control directory, which may be on an object store


@dataclass(frozen=True)
class Restriction:
    """Beam's restriction: where the reading of a split goes on, and its back-pressure.

    A reader may be at most two windows of events ahead of the journal, and pauses until `wait_for_offset`, the end of
    the window before last, is committed. A window is enough for a batch, so that always happens.
    """

    next: int | None = None  # None: at its start
    done: bool = False
    wait_for_offset: int = 0
    window_end: int = 0
    events: int = 0  # since the mark
    active: int = 0  # the clock when it last had news
    emitted: int = 0  # the clock at its last output, which may have been a tick
    caught_up: bool = False
    leader_epoch: int = -1
    added: "dict[int, Restriction]" = dataclasses.field(default_factory=dict)  # of later splits that go with this one

    def after(self, events: int, end: int, enough: int) -> "Restriction":
        """The restriction after more events have been read, up to offset `end`."""
        if self.events + events < enough:
            return dataclasses.replace(self, wait_for_offset=0, events=self.events + events)
        return dataclasses.replace(self, wait_for_offset=self.window_end, window_end=end, events=0)

    def must_wait(self, job: JobSpec, split: int) -> bool:
        return bool(self.wait_for_offset) and next_record(committed(job).position, split) < self.wait_for_offset


DONE = Restriction(done=True)


@dataclass(frozen=True)
class PollResult:
    output: Sequence[Any]
    restriction: Restriction
    pause: float = 0  # seconds until it is worth polling again, if there is no output
    time: int | None = None  # microseconds: the output's timestamp, and the split's watermark from now on


class _Tracker(RestrictionTracker):
    """Tracks a restriction. A split is read in order, so it can only be checkpointed, not divided."""

    def __init__(self, restriction: Restriction) -> None:
        self._restriction = restriction

    def current_restriction(self) -> Restriction:
        return self._restriction

    def current_progress(self) -> RestrictionProgress:
        return RestrictionProgress(completed=0, remaining=1)

    def try_claim(self, restriction: Restriction) -> bool:
        if self._restriction.done:
            return False
        self._restriction = restriction
        return True

    def try_split(self, fraction_of_remainder: float) -> tuple[Restriction, Restriction] | None:
        if fraction_of_remainder or self._restriction.done:
            return None
        rest, self._restriction = self._restriction, DONE
        return DONE, rest

    def check_done(self) -> None:
        if not self._restriction.done:
            raise ValueError(f"a split was left at {self._restriction}")

    def is_bounded(self) -> bool:
        return False


class _Restrictions(beam.RestrictionProvider):
    def initial_restriction(self, _split: int) -> Restriction:
        return Restriction()

    def create_tracker(self, restriction: Restriction) -> _Tracker:
        return _Tracker(restriction)

    def restriction_size(self, _split: int, restriction: Restriction) -> int:
        return int(not restriction.done)

    def restriction_coder(self) -> beam.coders.Coder:
        return EnvelopeCoder(Restriction)


class _Watermarks(WatermarkEstimatorProvider):
    def initial_estimator_state(self, _split: int, _restriction: Restriction) -> Timestamp:
        return MIN_TIMESTAMP

    def create_watermark_estimator(self, watermark: Timestamp) -> ManualWatermarkEstimator:
        return ManualWatermarkEstimator(watermark)

    def estimator_state_coder(self) -> beam.coders.Coder:
        return beam.coders.TimestampCoder()


class PollingFn(beam.DoFn, ABC):
    RESTRICTION = beam.DoFn.RestrictionParam(_Restrictions())
    WATERMARK = beam.DoFn.WatermarkEstimatorParam(_Watermarks())

    def __init__(self, control: ControlDirectory) -> None:
        self.control = control
        self.stopping = False  # the command has asked for it
        self._next_look = 0.0

    @abstractmethod
    def poll(self, split: int, restriction: Restriction) -> PollResult:
        """Reads a little. A runner may ask for the same restriction again, on any worker."""

    def wait(self, seconds: float) -> bool:
        """Waits for at most that long. Returns whether it is worth polling before the pause is over."""
        time.sleep(seconds)
        return False

    def start_bundle(self) -> None:
        self._pauses: list[float] = []

    @beam.DoFn.unbounded_per_element()
    def process(self, split: int, tracker: Any = RESTRICTION, watermark: Any = WATERMARK) -> Iterator[Any]:
        if (restriction := tracker.current_restriction()).done:
            return
        with self.control.relaying():
            self._look_at_control_directory()
            result = self.poll(split, restriction)
        if not tracker.try_claim(result.restriction):
            return
        if result.time is not None:
            watermark.set_watermark(max(watermark.current_watermark(), Timestamp(micros=result.time)))
        for output in result.output:
            yield TimestampedValue(output, watermark.current_watermark())
        self._pauses.append(0 if result.output else result.pause)
        if not result.restriction.done:
            tracker.defer_remainder(Duration(seconds=0))

    def finish_bundle(self) -> None:
        deadline = time.monotonic() + min(self._pauses, default=0)
        with self.control.relaying():
            while (left := deadline - time.monotonic()) > 0 and not self.stopping:
                if self.wait(min(left, _CONTROL_DIRECTORY_SECONDS)):
                    return
                self._look_at_control_directory()

    def _look_at_control_directory(self) -> None:
        if time.monotonic() >= self._next_look:
            self.control.check()
            self.stopping = self.control.has(STOP)
            self._next_look = time.monotonic() + _CONTROL_DIRECTORY_SECONDS


@beam.ptransform_fn
def Splits(begin: Any, splits: Sequence[int]) -> Any:
    """Emits the numbers of the splits. Unlike `Create`, it needs no shuffle, and so none of Beam's pickling coders."""
    return begin | beam.Impulse() | "Number" >> beam.FlatMap(_numbers, list(splits)).with_output_types(int)


def _numbers(_impulse: bytes, splits: list[int]) -> list[int]:
    return splits
