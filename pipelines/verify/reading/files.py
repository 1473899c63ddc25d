"""Finds the events of each batch in the files that the run read."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from chromastream_client.tables import SourcedChunk
from operators.decode.logs import FileDecoder, LogFile, read_log
from operators.decode.logs.content import FileContent, part_that_was_read, unpacked_name
from pipelines.verify.reading.rows import RowReader, integers
from pipelines.verify.violations import Violation, earliest, first_where
from schemas.errors import InputError
from schemas.events import EVENTS
from schemas.log_settings import LogSettings
from schemas.stored.run_record import InputFile, InputFiles, InputSegment
from schemas.terminal import LOGGER, printable


class FileInput:
    """The events of files that were sorted together."""

    def __init__(self, files: Sequence[LogFile], segment: InputSegment) -> None:
        self._name = files[0].name + (f" (with {len(files) - 1:,} more)" if len(files) > 1 else "")
        log = read_log(files, segment.log, segment.input.first_row if isinstance(segment.input, InputFiles) else 0)
        self._events = RowReader((chunk.events for chunk in log), EVENTS)
        self._left = log.events

    def take(self, chunk: SourcedChunk, segment: InputSegment) -> tuple[pa.Table, Violation | None]:
        ids, sizes = integers(chunk.batches, "batch_id"), integers(chunk.batches, "events")
        ends = np.cumsum(sizes)
        violations = [
            Violation(
                ids[row],
                f"`events` is {sizes[row]:,}, but {self._name} has only {self._left - ends[row] + sizes[row]:,} left",
            )
            for row in first_where(ends > self._left)
        ]
        if segment.input:  # or else a user's own pipeline sent the events, and may have paused anywhere
            violations += self._wrong_cuts(ids, ends[ends <= self._left], segment)
        events = self._events.take(int(ends[-1]))
        self._left -= events.num_rows
        return events, earliest(violations)

    def pass_over(self, count: int, at_once: int) -> Iterator[pa.Table]:
        """The next events, whose batches have been removed."""
        while count and (events := self._events.take(min(count, at_once))).num_rows:
            count, self._left = count - events.num_rows, self._left - events.num_rows
            yield events

    def left_over(self) -> str | None:
        return f"the last {self._left:,} events of {self._name}" if self._left else None

    def _wrong_cuts(self, ids: np.ndarray, ends: np.ndarray, segment: InputSegment) -> Iterator[Violation]:
        """Checks that each batch takes all that its window has left, up to the batch size."""
        if not len(ends) or not self._left:
            return
        starts = np.append(0, ends[:-1])
        right = np.minimum(starts + segment.batching.batch_size, self._left)
        if window := segment.batching.batch_window:
            times = integers(self._events.peek(int(right.max())), "time")
            right = np.minimum(right, np.searchsorted(times, (times[starts] // window + 1) * window))
        for row in first_where(ends != right):
            yield Violation(
                ids[row], f"`events` is {ends[row] - starts[row]:,}, but should be {right[row] - starts[row]:,}"
            )


class GivenFiles:
    """The files that `verify` was given, matched by their content with what the run read."""

    def __init__(self, files: Sequence[LogFile], segments: Sequence[InputSegment]) -> None:
        inputs = {segment.input: segment.log for segment in segments}
        self._contents = [FileContent(file) for file in files]
        self._only_input = len(inputs) == 1
        self._records = [file for read in inputs if isinstance(read, InputFiles) for file in read.files]
        self._settings = segments[-1].log if segments else LogSettings()
        self._substituted = False

    def has_all_of(self, read: InputFiles) -> bool:
        return all(part_that_was_read(file, self._contents, self._records) for file in read.files)

    def read_by(self, segment: InputSegment) -> list[LogFile]:
        """The parts of the files that the segment read. They may have been moved, compressed or added to since."""
        given = [content.file for content in self._contents]
        if not isinstance(segment.input, InputFiles):
            if not (self._only_input and given):
                raise InputError(
                    "a pipeline of your own sent this run's events; to check it, name only a log of them as --input"
                )
            self._substituted = True
            return given
        parts = []
        for read in segment.input.files:
            if part := part_that_was_read(read, self._contents, self._records):
                parts.append(part)
            elif self._only_input and len(given) == len(self._records) == 1:
                # It may be the same log in another format. If it is not, the check will fail.
                LOGGER.warning("%s", printable(f"{given[0].name} differs from the {read.name} that the run read"))
                self._substituted = True
                return given
            else:
                raise InputError(
                    f"the run read {read.name}, and no --input has its content; name every input of the run"
                )
        return parts

    def unread(self) -> str | None:
        """Names a file with rows that the run has not read. Rows without times count once for each copy."""
        names: dict[InputFile, set[str]] = {}
        for content in () if self._substituted else self._contents:
            file, readings = content.file, [read for read in self._records if content.equals(read)]
            if not readings:
                return file.name
            copies = names.setdefault(readings[0], set())
            copies.add(unpacked_name(file.name))
            if len(copies) > len(readings):
                decoder = FileDecoder([file], 0, self._settings)
                if decoder.has_rows and not decoder.has_times:
                    return file.name
        return None
