"""The embedded runner: Beam's FnApiRunner in this process, fed by a generator, which it streams at flat memory."""

import threading
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.runners.portability.fn_api_runner import FnApiRunner

from operators.batching.source import LiveSource, SourceChunk
from operators.beam.stateful import ColorBatches, CutBatches
from operators.commit.job_spec import JobSpec
from operators.commit.pool_ahead import PoolAhead
from operators.decode.logs import SortedEvents
from operators.files import log_source

Read = Callable[[], Iterator[SourceChunk]]

# Beam copies a DoFn even within one process, and an open log or a signal's flag cannot be copied.
_FEEDS: dict[str, Read] = {}


@dataclass
class EmbeddedRunner:
    """Runs a job in this process until the source ends or `stop` is set. Errors are raised unwrapped."""

    options: PipelineOptions | None
    stop: threading.Event

    def color_log(self, job: JobSpec, log: SortedEvents, ahead: PoolAhead | None = None) -> None:
        size = log_source.chunk_size(job.segment.batching.batch_size)
        self._color(job, partial(log_source.read_chunks, log, job.start.position, size), log_source.SPLITS, ahead)

    def color_topic(self, job: JobSpec, source: LiveSource, splits: Sequence[int], tick: float) -> None:
        self._color(job, partial(source.read, tick), splits)

    def _is_stopping(self, ahead: PoolAhead | None) -> bool:
        """What was colored ahead is committed first, as the run ends with a snapshot of the pool."""
        if not self.stop.is_set():
            return False
        if ahead:
            ahead.halt()
        return not (ahead and ahead.is_ahead)

    def _color(self, job: JobSpec, read: Read, splits: Sequence[int], ahead: PoolAhead | None = None) -> None:
        name = uuid.uuid4().hex
        _FEEDS[name] = lambda: _until(partial(self._is_stopping, ahead), read())
        pipeline = beam.Pipeline(FnApiRunner(), PipelineOptions([]) if self.options is None else self.options)
        color = ColorBatches(job, ahead=ahead)
        (
            pipeline
            | beam.Impulse()
            | "Read" >> beam.ParDo(_FeedFn(name))
            | CutBatches(job, job.source is not None, splits)
            | color
        )
        try:
            pipeline.run().wait_until_finish()
        except Exception as error:
            # Beam raises a copy with the step's name added, or a RuntimeError where it cannot make one.
            if error.__context__ and "[while running " in str(error.args):
                raise error.__context__ from None
            raise
        finally:
            del _FEEDS[name]
            color.close()


def _until(is_stopping: Callable[[], bool], chunks: Any) -> Iterator[SourceChunk]:
    with closing(chunks):
        for chunk in chunks:
            yield chunk
            if is_stopping():
                yield SourceChunk((), time.time_ns() // 1000, stopping=True)
                return


class _FeedFn(beam.DoFn):
    def __init__(self, name: str) -> None:
        self._name = name

    def process(self, _impulse: bytes) -> Iterator[SourceChunk]:
        yield from _FEEDS[self._name]()
