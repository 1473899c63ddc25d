"""Chooses between the runner in this process and a portable one."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING, Any, Protocol

from operators.commit.job_spec import JobSpec
from operators.decode.logs import LogFile
from pipelines.run.imports import importing
from pipelines.run.in_process import InProcessRunner
from pipelines.run.settings import RunSettings
from schemas.batching import BatchSettings
from schemas.flags import flag_names
from schemas.log_settings import LogSettings
from schemas.settings import is_remote

if TYPE_CHECKING:
    from apache_beam.options.pipeline_options import PipelineOptions


class Runner(Protocol):
    def read_log(self, files: Sequence[LogFile], log: LogSettings, batching: BatchSettings, first_row: int, /) -> Any:
        """Reads and checks every row. The result has `events`, `rejected` and `latest`, and is for `color_log`."""

    def color_log(self, job: JobSpec, log: Any, /) -> None: ...

    def color_topic(self, job: JobSpec, source: Any, splits: Sequence[int], tick: float, follow: bool, /) -> None: ...


def options_if_needed(settings: RunSettings, beam_arguments: Sequence[str]) -> "PipelineOptions | None":
    """Beam's options, unless none is given and every input is local. Beam's import can then wait."""
    paths = [*settings.input, settings.state_dir, settings.table.vertices]
    if not beam_arguments and not any(is_remote(path) for path in paths if path):
        return None
    with importing("pipelines.run.beam_options"):
        from pipelines.run.beam_options import beam_options

    return beam_options(beam_arguments, flag_names(RunSettings))


@contextmanager
def open_runner(
    settings: RunSettings, options: "PipelineOptions | None", job: JobSpec, stop: threading.Event
) -> Iterator[Runner]:
    if options is None or _is_embedded(options):
        with closing(InProcessRunner(options, job, stop)) as runner:
            yield runner
        return
    from apache_beam.options.pipeline_options import StandardOptions

    from operators.beam.control_directory import open_control_directory
    from operators.beam.path_validator import PathValidator
    from operators.beam.portable.flink import FlinkJobs, use_sidecar_workers
    from operators.beam.portable.runner import PortableRunner
    from operators.beam.portable.submission import Submitter

    use_sidecar_workers(options)
    validator = PathValidator.of(options, options.view_as(StandardOptions).runner, settings.cluster)
    validator.check_job(job, settings.kafka.kafka_config)
    flink_jobs = FlinkJobs.of(options, job.state_dir, job.number)
    with open_control_directory(job.state_dir, job.number, options) as control:
        yield PortableRunner(Submitter(options, control, stop, flink_jobs), validator)


def _is_embedded(options: "PipelineOptions") -> bool:
    from pipelines.run.beam_options import is_embedded

    return is_embedded(options)
