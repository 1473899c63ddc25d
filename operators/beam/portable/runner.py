"""Builds and runs the jobs of one command on a portable runner."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions

from operators.beam.control_directory import ENDED, ControlDirectory
from operators.beam.path_validator import PathValidator
from operators.beam.portable.files import ReadStaged, StageFiles, path_of
from operators.beam.portable.submission import new_pipeline, run_to_end
from operators.beam.portable.topic import ReadTopic
from operators.beam.stateful import ColorBatches, CutBatches
from operators.commit.job_spec import JobSpec
from operators.decode.logs import LogFile
from operators.decode.logs.files import STANDARD_INPUT
from operators.files.log_source import EVENT_SPLIT, REJECTED_SPLIT
from operators.files.staged import StagedLog
from operators.kafka.source import KafkaSource
from schemas.batching import BatchSettings
from schemas.errors import InputError
from schemas.log_settings import LogSettings
from schemas.settings import is_remote
from schemas.terminal import LOGGER, printable

# Microseconds for which a silent partition is waited for. A busy runner keeps a split's chunks queued for seconds.
_IDLE_TIMEOUT = 30_000_000


@dataclass
class PortableRunner:
    options: PipelineOptions
    validator: PathValidator
    control: ControlDirectory
    stop: threading.Event

    def read_log(
        self, files: Sequence[LogFile], log: LogSettings, batching: BatchSettings, first_row: int
    ) -> StagedLog:
        for file in files:
            if file.name == STANDARD_INPUT or not (is_remote(file.name) or Path(path_of(file)).is_file()):
                raise InputError(
                    f"the workers of this runner cannot read {file.name}; save it as a file, and name that"
                )
            self.validator.check("--input", path_of(file))
        control = self.control
        reports = {StagedLog.report_name(number) for number in range(len(files))}
        for name in reports:
            control.delete(name)
        pipeline = new_pipeline(self.options)
        pipeline | StageFiles(files, log, batching, control)
        run_to_end(pipeline, control, lambda: reports <= set(control.names()), self.stop)
        staged = StagedLog(control, len(files), first_row)
        for description, number in staged.descriptions.items():
            LOGGER.info("%s", printable(f"{files[number].name}: {description}"))
        return staged

    def color_log(self, job: JobSpec, log: StagedLog) -> None:
        self._color(job, ReadStaged(job, log.files, log.first_row, self.control), (EVENT_SPLIT, REJECTED_SPLIT))

    def color_topic(self, job: JobSpec, source: KafkaSource, splits: Sequence[int], tick: float, follow: bool) -> None:
        self._color(job, ReadTopic(job, source, splits, tick, follow, self.control), splits)

    def _color(self, job: JobSpec, read: beam.PTransform, splits: Sequence[int]) -> None:
        control = self.control
        control.delete(ENDED)
        pipeline = new_pipeline(self.options)
        pipeline | read | CutBatches(job, job.source is not None, splits, _IDLE_TIMEOUT) | ColorBatches(job, control)
        run_to_end(pipeline, control, lambda: control.has(ENDED), self.stop)
