"""Builds and runs the jobs of one command on a portable runner."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import apache_beam as beam

from operators.beam.control_directory import ENDED, ControlDirectory
from operators.beam.path_validator import PathValidator
from operators.beam.portable.files import ReadStaged, StageFiles, path_of
from operators.beam.portable.submission import Submitter
from operators.beam.portable.topic import ReadTopic
from operators.beam.stateful import ColorBatches, CutBatches
from operators.commit.job_spec import JobSpec
from operators.decode.logs import LogFile
from operators.decode.logs.files import STANDARD_INPUT
from operators.files.log_source import EVENT_SPLIT, REJECTED_SPLIT
from operators.files.staged import StagedLog
from operators.kafka.source import KafkaSource
from schemas.batching import BatchSettings
from schemas.errors import ChromastreamError, InputError
from schemas.log_settings import LogSettings
from schemas.settings import is_remote
from schemas.terminal import LOGGER, printable

# Microseconds for which a silent partition is waited for. A busy runner keeps a split's chunks queued for seconds.
_SPLIT_TIMEOUT = 30_000_000


@dataclass
class PortableRunner:
    submitter: Submitter
    validator: PathValidator

    @property
    def control(self) -> ControlDirectory:
        return self.submitter.control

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
        pipeline = self.submitter.new_pipeline(restartable=False)
        pipeline | "StageFiles" >> StageFiles(files, log, batching, control)
        self.submitter.run_to_end(pipeline, lambda: reports <= set(control.names()))
        if not reports <= set(control.names()):
            raise ChromastreamError("the job was drained before it had read the files; nothing has changed")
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
        pipeline = self.submitter.new_pipeline(restartable=True)
        cut = CutBatches(job, job.source is not None, splits, _SPLIT_TIMEOUT)
        # Beam's own labels would hold the arguments, and Flink finds a step's state in a savepoint by its label.
        pipeline | "Source" >> read | "Cut" >> cut | "Color" >> ColorBatches(job, control)
        self.submitter.run_to_end(pipeline, lambda: control.has(ENDED))
