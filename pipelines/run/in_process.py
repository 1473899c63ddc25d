"""Runs a command's jobs in its own process. Beam is imported only after the log is read, while the pool colors."""

import threading
from collections.abc import Sequence
from typing import TYPE_CHECKING

from operators.batching.source import LiveSource
from operators.commit.job_spec import JobSpec
from operators.commit.pool_ahead import PoolAhead
from operators.decode.logs import LogFile, SortedEvents, read_log
from operators.files.coloring_ahead import can_color_ahead, read_coloring_ahead
from pipelines.run.imports import importing
from schemas.batching import BatchSettings
from schemas.log_settings import LogSettings

if TYPE_CHECKING:
    from apache_beam.options.pipeline_options import PipelineOptions

    from operators.beam.embedded import EmbeddedRunner


class InProcessRunner:
    """The `Runner` for this process. It colors ahead only in the first log, which is that of `first_job`."""

    def __init__(self, options: "PipelineOptions | None", first_job: JobSpec, stop: threading.Event) -> None:
        self._options, self._stop = options, stop
        self._job_to_color_ahead = first_job if can_color_ahead(first_job) else None
        self._ahead: PoolAhead | None = None

    def read_log(
        self, files: Sequence[LogFile], log: LogSettings, batching: BatchSettings, first_row: int
    ) -> SortedEvents:
        job, self._job_to_color_ahead = self._job_to_color_ahead, None
        if not job:
            return read_log(files, log, first_row)
        events, self._ahead = read_coloring_ahead(job, files, log, batching, first_row)
        return events

    def color_log(self, job: JobSpec, log: SortedEvents) -> None:
        self._embedded().color_log(job, log, self._ahead)
        self.close()

    def color_topic(self, job: JobSpec, source: LiveSource, splits: Sequence[int], tick: float, _follow: bool) -> None:
        self._embedded().color_topic(job, source, splits, tick)

    def close(self) -> None:
        if self._ahead:
            self._ahead.close()
            self._ahead = None

    def _embedded(self) -> "EmbeddedRunner":
        with importing("operators.beam.embedded"):
            from operators.beam.embedded import EmbeddedRunner

        return EmbeddedRunner(self._options, self._stop)
