"""A log on a portable runner. A first job decodes and sorts its files side by side; a second merges and colors them.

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
from operators.beam.control_directory import Mailbox
from operators.beam.counters import NAMESPACE
from operators.beam.portable.polling import DONE, GATE_PAUSE, Bookmark, Lanes, Poll, Step
from operators.commit.job_spec import Launch
from operators.decode.logs import FileDecoder, LogFile
from operators.decode.logs.files import open_prefix, open_remote
from operators.files.log_source import EVENT_LANE, REJECTED_LANE, chunk_size
from operators.files.staged import StagedLog, stage_file
from schemas.batching import BatchSettings, Cursor
from schemas.errors import InputError
from schemas.log_settings import LogSettings
from schemas.settings import is_remote


class StageFiles(beam.PTransform):
    """Leaves each file in the mailbox, sorted, with a report on it. There is no output."""

    def __init__(self, files: Sequence[LogFile], log: LogSettings, batching: BatchSettings, mailbox: Mailbox) -> None:
        super().__init__()
        self._count = len(files)
        self._stage = _StageFile(files, log, chunk_size(batching.batch_size), mailbox)

    def expand(self, begin: Any) -> beam.PCollection:
        return begin | Lanes(range(self._count)) | "Stage" >> beam.ParDo(self._stage).with_output_types(int)


class ReadStaged(beam.PTransform):
    """The source chunks of the staged files, from the launch's position on."""

    def __init__(self, launch: Launch, files: int, first_row: int, mailbox: Mailbox) -> None:
        super().__init__()
        self._read = _ReadStaged(launch, files, first_row, mailbox)

    def expand(self, begin: Any) -> beam.PCollection:
        lanes = begin | Lanes([REJECTED_LANE, EVENT_LANE])
        return lanes | "Read" >> beam.ParDo(self._read).with_output_types(SourceChunk)


def path_of(file: LogFile) -> str:
    return file.name if is_remote(file.name) else os.path.realpath(file.name)


class _StageFile(Poll):
    def __init__(self, files: Sequence[LogFile], log: LogSettings, size: int, mailbox: Mailbox) -> None:
        super().__init__(mailbox)
        self._files = [(file.name, path_of(file), file.start, file.end) for file in files]
        self._stored = [(file.fingerprint, file.status and file.status.st_size) for file in files]
        self._log = log
        self._size = size

    def step(self, lane: int, bookmark: Bookmark) -> Step:
        files = [
            LogFile(name, partial(_open, path, size)).part(start, end)
            for (name, path, start, end), (_, size) in zip(self._files, self._stored, strict=True)
        ]
        try:
            if files[lane].fingerprint != self._stored[lane][0]:
                raise InputError(
                    f"{files[lane].name} has just been replaced, or a worker has another file at that path"
                )
            report = stage_file(FileDecoder(files, lane, self._log), lane, self._size, self.mailbox)
        except InputError as error:  # the command raises that of the first file, whichever worker is the quickest
            report = {"error": str(error)}
        self.mailbox.write_json(StagedLog.report_name(lane), report)
        return Step([], DONE)


def _open(path: str, size: int | None) -> Any:
    return open_remote(path) if size is None else open_prefix(path, path, size)


class _ReadStaged(Poll):
    """Its bookmark is the number of the lane's next piece, and its watermark the time of the last event."""

    def __init__(self, launch: Launch, files: int, first_row: int, mailbox: Mailbox) -> None:
        super().__init__(mailbox)
        self._launch = launch
        self._shape = files, first_row
        self._log: StagedLog | None = None

    def step(self, lane: int, bookmark: Bookmark) -> Step:
        if self.stopping:
            return Step([SourceChunk((), 0, stopping=True)], DONE)
        if bookmark.is_held(self._launch, lane):
            return Step([], bookmark, GATE_PAUSE)
        log = self._log = self._log or StagedLog(self.mailbox, *self._shape)
        if lane == REJECTED_LANE:
            stretch = log.dead_letters(piece := bookmark.next or 0)
            return Step([SourceChunk((stretch,), 0)], Bookmark(piece + 1, done=stretch.last))
        piece = bookmark.next or log.first_piece(self._launch.start.position.get(lane, Cursor(0)).offset)
        stretch = log.piece(piece)
        events, batch_size = stretch.decoded.events, self._launch.leg.batching.batch_size
        Metrics.counter(NAMESPACE, "events_read").inc(events.num_rows)
        bookmark = bookmark.after(events.num_rows, stretch.end, max(batch_size, chunk_size(batch_size)))
        newest = events["time"][-1].value if events.num_rows else None
        return Step(
            [SourceChunk((stretch,), 0)], dataclasses.replace(bookmark, next=piece + 1, done=stretch.last), 0, newest
        )
