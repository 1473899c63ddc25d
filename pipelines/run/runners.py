"""Chooses between the runner in this process and a portable one."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Protocol

from apache_beam.options.pipeline_options import PipelineOptions, StandardOptions

from operators.beam.control_directory import open_control_directory
from operators.beam.embedded import EmbeddedRunner
from operators.beam.path_validator import PathValidator
from operators.commit.job_spec import JobSpec
from operators.decode.logs import LogFile
from pipelines.run.beam_options import is_embedded
from pipelines.run.settings import RunSettings
from schemas.batching import BatchSettings
from schemas.log_settings import LogSettings


class Runner(Protocol):
    def read_log(self, files: Sequence[LogFile], log: LogSettings, batching: BatchSettings, first_row: int, /) -> Any:
        """Reads and checks every row. The result has `events`, `rejected` and `latest`, and is for `color_log`."""

    def color_log(self, job: JobSpec, log: Any, /) -> None: ...

    def color_topic(self, job: JobSpec, source: Any, splits: Sequence[int], tick: float, follow: bool, /) -> None: ...


@contextmanager
def open_runner(
    settings: RunSettings, options: PipelineOptions, job: JobSpec, stop: threading.Event
) -> Iterator[Runner]:
    if is_embedded(options):
        yield EmbeddedRunner(options, stop)
        return
    from operators.beam.portable.flink import FlinkJobs, use_sidecar_workers
    from operators.beam.portable.runner import PortableRunner
    from operators.beam.portable.submission import Submitter

    use_sidecar_workers(options)
    validator = PathValidator.of(options, options.view_as(StandardOptions).runner, settings.cluster)
    validator.check_job(job, settings.kafka.kafka_config)
    flink_jobs = FlinkJobs.of(options, job.state_dir, job.number)
    with open_control_directory(job.state_dir, job.number, options) as control:
        yield PortableRunner(Submitter(options, control, stop, flink_jobs), validator)
