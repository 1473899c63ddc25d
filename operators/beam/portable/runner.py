"""Builds and runs the jobs of one command on a portable runner."""

import threading
from collections.abc import Sequence
from pathlib import Path

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions

from operators.beam.control_directory import ENDED, Mailbox
from operators.beam.path_validator import Reach
from operators.beam.portable.files import ReadStaged, StageFiles, path_of
from operators.beam.portable.submission import new_pipeline, run_to_end
from operators.beam.portable.topic import ReadTopic
from operators.beam.stateful import ColorBatches, CutBatches
from operators.commit.job_spec import Launch
from operators.decode.logs import LogFile
from operators.decode.logs.files import STANDARD_INPUT
from operators.files.log_source import EVENT_LANE, REJECTED_LANE
from operators.files.staged import StagedLog
from operators.kafka.source import KafkaSource
from schemas.batching import BatchSettings
from schemas.errors import InputError
from schemas.log_settings import LogSettings
from schemas.settings import is_remote
from schemas.terminal import LOGGER, printable

# Microseconds for which a silent partition is waited for. A busy runner keeps a lane's chunks queued for seconds.
_PATIENCE = 30_000_000


class PortableRunner:
    def __init__(self, options: PipelineOptions, reach: Reach, mailbox: Mailbox, stop: threading.Event) -> None:
        self._options = options
        self._reach = reach
        self._mailbox = mailbox
        self._stop = stop

    def read_log(
        self, files: Sequence[LogFile], log: LogSettings, batching: BatchSettings, first_row: int
    ) -> StagedLog:
        for file in files:
            if file.name == STANDARD_INPUT or not (is_remote(file.name) or Path(path_of(file)).is_file()):
                raise InputError(
                    f"the workers of this runner cannot read {file.name}; save it as a file, and name that"
                )
            self._reach.check("--input", path_of(file))
        mailbox = self._mailbox
        reports = {StagedLog.report_name(number) for number in range(len(files))}
        for name in reports:
            mailbox.delete(name)
        pipeline = new_pipeline(self._options)
        pipeline | StageFiles(files, log, batching, mailbox)
        run_to_end(pipeline, mailbox, lambda: reports <= set(mailbox.names()), self._stop)
        staged = StagedLog(mailbox, len(files), first_row)
        for description, number in staged.descriptions.items():
            LOGGER.info("%s", printable(f"{files[number].name}: {description}"))
        return staged

    def color_log(self, launch: Launch, log: StagedLog) -> None:
        self._color(launch, ReadStaged(launch, log.files, log.first_row, self._mailbox), (EVENT_LANE, REJECTED_LANE))

    def color_topic(self, launch: Launch, source: KafkaSource, lanes: Sequence[int], tick: float, follow: bool) -> None:
        self._color(launch, ReadTopic(launch, source, lanes, tick, follow, self._mailbox), lanes)

    def _color(self, launch: Launch, read: beam.PTransform, lanes: Sequence[int]) -> None:
        mailbox = self._mailbox
        mailbox.delete(ENDED)
        pipeline = new_pipeline(self._options)
        pipeline | read | CutBatches.of(launch, lanes, _PATIENCE) | ColorBatches(launch, mailbox)
        run_to_end(pipeline, mailbox, lambda: mailbox.has(ENDED), self._stop)
