"""Decides which rows of the given files a state has not read yet. docs/recovery.md lists the cases.

Rows with times are the same events wherever they turn up, so their content decides. Rows without times are new events
each time that they are logged, so there it also matters whether the file is the one that was read, or a copy.
"""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from operators.commit import resume
from operators.decode.logs import FileDecoder, LogFile, find_files
from operators.decode.logs.content import FileContent, part_that_was_read, unpacked_name
from operators.decode.logs.decoding import errors_named_for
from operators.decode.logs.files import STANDARD_INPUT
from operators.decode.logs.formats import graph_format_of
from operators.decode.logs.unpacking import Unpacked
from schemas.errors import InputError
from schemas.log_settings import LogSettings
from schemas.settings import is_remote
from schemas.stored.run_record import InputFile, InputFiles
from schemas.stored.state import Progress
from schemas.terminal import LOGGER, printable

_ROTATION_SUFFIX = re.compile(r"[-._]\d[-_\d]*\Z")  # as logrotate adds: .1, or -20260301
_HEAD_BYTES = 4096


@dataclass(frozen=True)
class NewRows:
    """The parts of files to sort together next."""

    files: list[LogFile]
    first_row: int
    unfinished: InputFiles | None = None  # the record of them, if a run has begun them


def new_rows(progress: Progress, contents: Sequence[FileContent], log: LogSettings, on_repeat: str | None) -> NewRows:
    """The rows that a run left unfinished, or else all new ones. Raises InputError where that cannot be told."""
    inputs = [
        (segment.input, segment.log) for segment in progress.run.segments if isinstance(segment.input, InputFiles)
    ]
    unfinished = inputs[-1][0] if inputs and not progress.finished else None
    if unfinished and unfinished is not progress.run.segments[-1].input:
        unfinished = None
    if unfinished and not resume.has_begun(progress):
        inputs, unfinished = [(read, settings) for read, settings in inputs if read != unfinished], None
    if not inputs:
        return NewRows([content.file for content in contents], 0)

    readings = [(file, settings) for read, settings in inputs for file in read.files]
    history = _History(readings, progress.event_time, contents, log, on_repeat)
    new = [content.file.part(start, None) for content in contents if (start := history.start_of(content)) is not None]
    if unfinished:
        return NewRows([_unfinished(file, contents) for file in unfinished.files], unfinished.first_row, unfinished)
    last, _ = inputs[-1]
    # What was added to a log before it was rotated is older than its successor.
    return NewRows(sorted(new, key=lambda file: not file.start), last.first_row + last.events + last.rejected)


def _unfinished(read: InputFile, contents: Sequence[FileContent]) -> LogFile:
    if file := part_that_was_read(read, contents, [read]):
        return file
    raise InputError(f"the last run has not finished {read.name}. Name it as --input again, or {resume.AFRESH}")


@dataclass
class _History:
    """The files that a state has read, oldest first, each with the settings that it was read with."""

    readings: Sequence[tuple[InputFile, LogSettings]]
    event_time: int | None
    contents: Sequence[FileContent]
    log: LogSettings
    on_repeat: str | None

    def __post_init__(self) -> None:
        self._read_with = dict(self.readings)
        self._latest = {_identity(read.name): read for read, _ in self.readings}

    def start_of(self, content: FileContent) -> int | None:
        """The byte at which the file's new rows start, or None if it has none."""
        file, latest = content.file, self._latest.get(_identity(content.file.name))
        starts: dict[InputFile, int | None]
        if latest and content.equals(latest):
            starts = {latest: None}
        else:
            starts = {read: None for read in self._read_with if content.equals(read)}
            starts = starts or dict(content.grown_from([*self._read_with]))
        if not starts:
            return self._start_of_other_content(content, latest) if latest and not _is_pipe(file.name) else 0
        read = latest if latest in starts else [*starts][-1]
        assert read
        if read is not latest and not self._repeats(content, starts):
            return 0
        resume.refuse_other_reading(self._read_with[read], self.log)
        if starts[read]:
            LOGGER.info("%s has grown, and only its new rows are read", printable(file.name))
        elif read.name != file.name:
            LOGGER.info("%s", printable(f"{file.name} has the rows of {read.name}, which are not read again"))
        return starts[read]

    def _repeats(self, content: FileContent, starts: dict[InputFile, int | None]) -> bool:
        """Whether rows that were read under another name, or before this name's last rows, are the same events."""
        file, (*_, (newest, size)) = content.file, starts.items()
        decoder = self._decoder(file.part(0, size))
        if decoder.has_times or not decoder.has_rows:
            return True
        elsewhere = [read for read in starts if _identity(read.name) != _identity(file.name)]
        if not _is_pipe(file.name):
            if not elsewhere:
                return False  # the file has been replaced, by what it held once before
            if any(_has_moved(read, file) for read in elsewhere):
                return True
            if all(self._is_still_there(read) for read in elsewhere):
                return self.on_repeat == "skip"
            if any(self._is_rotated(read, file) for read in elsewhere):
                return True
        return self._settled(
            f"{file.name} has the rows of {newest.name}, which this state has read. They have no times, so it may be "
            "that file again, or a copy that stands for new events"
        )

    def _start_of_other_content(self, content: FileContent, latest: InputFile) -> int | None:
        """Where a changed file's new rows start. One that was edited, not replaced, would repeat its old rows."""
        version, times = latest.version, self._decoder(content.file).first_times()
        with errors_named_for(content.file):
            unpacked = Unpacked(content.file)
            is_whole_graph = graph_format_of(unpacked, self.log) is not None
        if is_whole_graph and not len(times):
            changed = f"{content.file.name} has changed since this state read it, and it holds a whole graph"
            return None if self._settled(f"{changed}: its edges would be added, and none that it lacks deleted") else 0
        if len(times) and self.event_time is not None:
            doubt = "its times go back before the state's" if np.median(times) <= self.event_time else None
        elif unpacked.is_workbook:
            doubt = "a workbook does not show which of its rows are new"
        elif version:
            doubt = "it begins as it did" if version.size >= _HEAD_BYTES and content.begins_like(version) else None
        else:
            doubt = "it may only have been packed anew" if unpacked_name(latest.name) != latest.name else None
        changed = f"{content.file.name} has changed since this state read it, and {doubt}, so it may repeat old events"
        return None if doubt and self._settled(changed) else 0

    def _settled(self, doubt: str) -> bool:
        """Whether the user says to skip the rows in doubt."""
        if not self.on_repeat:
            raise InputError(
                f"{doubt}. Give --on-repeat skip to pass over them, or --on-repeat read to apply them, "
                f"or {resume.AFRESH}"
            )
        return self.on_repeat == "skip"

    def _is_still_there(self, read: InputFile) -> bool:
        """Whether the file that was read still has its name, as the original of a copy does."""
        if _is_pipe(read.name):
            return False
        originals = [content for content in self.contents if _identity(content.file.name) == _identity(read.name)]
        if not originals and not is_remote(read.name) and Path(read.name).is_file():
            originals = [FileContent(file) for file in find_files([read.name])]
        return any(original.equals(read) or original.grown_from([read]) for original in originals)

    def _is_rotated(self, read: InputFile, file: LogFile) -> bool:
        name = _ROTATION_SUFFIX.sub("", _identity(file.name))
        return name in self._latest and name in (_identity(read.name), _ROTATION_SUFFIX.sub("", _identity(read.name)))

    def _decoder(self, file: LogFile) -> FileDecoder:
        return FileDecoder([file, *(content.file for content in self.contents)], 0, self.log)


def _identity(name: str) -> str:
    """A name that stays when the file is compressed, or when its path is spelled another way."""
    return unpacked_name(name if is_remote(name) or _is_pipe(name) else os.path.abspath(name))  # noqa: PTH100


def _has_moved(read: InputFile, file: LogFile) -> bool:
    """Whether the file is the one that was read. Inodes are soon used again, so its time must agree too."""
    if not file.status:
        return False
    if read.version:
        return (read.version.inode, read.version.modified) == (file.status.st_ino, file.status.st_mtime_ns)
    return Path(read.name).is_file() and Path(read.name).samefile(file.name)


def _is_pipe(name: str) -> bool:
    return name == STANDARD_INPUT or name.startswith(("/dev/fd/", "/dev/stdin", "/proc/"))
