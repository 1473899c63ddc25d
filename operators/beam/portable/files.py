"""Reads a log on a portable runner. A first job decodes and sorts its files; a second merges and colors them.

As on the embedded runner, every row has thus been checked before the state is touched.
"""

import dataclasses
import os
from collections.abc import Sequence
from functools import partial
from typing import Any

import apache_beam as beam
from apache_beam.metrics import Metrics

from operators.batching.source import SourceChunk
from operators.beam.control_directory import ControlDirectory
from operators.beam.counters import NAMESPACE
from operators.beam.portable.polling import BACKPRESSURE_PAUSE, DONE, PollingFn, PollResult, Restriction, Splits
from operators.commit.job_spec import JobSpec
from operators.decode.logs import FileDecoder, LogFile
from operators.decode.logs.files import open_prefix, open_remote
from operators.files.log_source import EVENT_SPLIT, REJECTED_SPLIT, chunk_size
from operators.files.staged import StagedLog, stage_file
from schemas.batching import BatchSettings, next_record
from schemas.errors import InputError
from schemas.log_settings import LogSettings
from schemas.settings import is_remote


@beam.ptransform_fn
def StageFiles(
    begin: Any, files: Sequence[LogFile], log: LogSettings, batching: BatchSettings, control: ControlDirectory
) -> Any:
    """Leaves each file in the control directory, sorted, with a report on it. There is no output."""
    stage = _StageFileFn(files, log, chunk_size(batching.batch_size), control)
    return begin | "Splits" >> Splits(range(len(files))) | "Stage" >> beam.ParDo(stage).with_output_types(int)


@beam.ptransform_fn
def ReadStaged(begin: Any, job: JobSpec, files: int, first_row: int, control: ControlDirectory) -> Any:
    """Reads the staged files as source chunks, from the job's position on."""
    read = beam.ParDo(_ReadStagedFn(job, files, first_row, control)).with_output_types(SourceChunk)
    return begin | "Splits" >> Splits([REJECTED_SPLIT, EVENT_SPLIT]) | "Read" >> read


def path_of(file: LogFile) -> str:
    return file.name if is_remote(file.name) else os.path.realpath(file.name)


class _StageFileFn(PollingFn):
    def __init__(self, files: Sequence[LogFile], log: LogSettings, size: int, control: ControlDirectory) -> None:
        super().__init__(control)
        self._files = [(file.name, path_of(file), file.start, file.end) for file in files]
        self._stored = [(file.fingerprint, file.status and file.status.st_size) for file in files]
        self._log = log
        self._size = size

    def poll(self, split: int, restriction: Restriction) -> PollResult:
        files = [
            LogFile(name, partial(_open, path, size)).part(start, end)
            for (name, path, start, end), (_, size) in zip(self._files, self._stored, strict=True)
        ]
        try:
            if files[split].fingerprint != self._stored[split][0]:
                raise InputError(
                    f"{files[split].name} has just been replaced, or a worker has another file at that path"
                )
            report = stage_file(FileDecoder(files, split, self._log), split, self._size, self.control)
        except InputError as error:  # the command raises that of the first file, whichever worker is the quickest
            report = {"error": str(error)}
        self.control.write_json(StagedLog.report_name(split), report)
        return PollResult([], DONE)


def _open(path: str, size: int | None) -> Any:
    return open_remote(path) if size is None else open_prefix(path, path, size)


class _ReadStagedFn(PollingFn):
    """Reads a staged log. Its restriction holds the next piece's number; its watermark is the last event's time."""

    def __init__(self, job: JobSpec, files: int, first_row: int, control: ControlDirectory) -> None:
        super().__init__(control)
        self._job = job
        self._shape = files, first_row
        self._log: StagedLog | None = None

    def poll(self, split: int, restriction: Restriction) -> PollResult:
        if self.stopping:
            return PollResult([SourceChunk((), 0, stopping=True)], DONE)
        if restriction.must_wait(self._job, split):
            return PollResult([], restriction, BACKPRESSURE_PAUSE)
        log = self._log = self._log or StagedLog(self.control, *self._shape)
        if split == REJECTED_SPLIT:
            records = log.dead_letters(piece := restriction.next or 0)
            return PollResult([SourceChunk((records,), 0)], Restriction(piece + 1, done=records.last))
        piece = restriction.next or log.first_piece(next_record(self._job.start.position, split))
        records = log.piece(piece)
        events, batch_size = records.decoded.events, self._job.segment.batching.batch_size
        Metrics.counter(NAMESPACE, "events_read").inc(events.num_rows)
        restriction = restriction.after(events.num_rows, records.end, max(batch_size, chunk_size(batch_size)))
        newest = events["time"][-1].value if events.num_rows else None
        return PollResult(
            [SourceChunk((records,), 0)],
            dataclasses.replace(restriction, next=piece + 1, done=records.last),
            0,
            newest,
        )
