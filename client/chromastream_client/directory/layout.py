"""The layout of a changelog directory, and its reader.

A file set is the files of one name in `deltas/`, `ranges/` and `batches/`, named for its first batch. The newest one
grows by being replaced, atomically and in that order, and only `--retain` removes one, the oldest first. So a reader
needs no lock: whatever it finds in `batches/` is already in the other two.
"""

import bisect
import os
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import pyarrow as pa

from chromastream_client.batches import int64s, row_spans, rows_between
from chromastream_client.directory.arrow_files import decode_table
from chromastream_client.errors import BatchesMissingError, DamagedError
from chromastream_client.manifest import Manifest, Removed
from chromastream_client.stored_run import StoredRun
from chromastream_client.tables import (
    DEAD_LETTERS,
    RANGES,
    ChangelogChunk,
    SourcedChunk,
    batches_schema,
    colored_count,
    coloring_schema,
    deltas_schema,
)

RECORD = "run.json"
MANIFEST = "manifest.json"
FILE_NAME = re.compile(r"(\d{16})\.arrow")


@cache
def folder_schemas(model: str) -> dict[str, pa.Schema]:
    return {
        "deltas": deltas_schema(model),
        "ranges": RANGES,
        "batches": batches_schema(False, model),
        "snapshots": coloring_schema(model),
        "rejected": DEAD_LETTERS,
    }


FOLDERS = folder_schemas("vertex")


def file_name(folder: str, number: int) -> str:
    return f"{folder}/{number:016}.arrow"


class ChangelogDirectory:
    """Reads a changelog, also while it is written. A directory that is not there yet reads as an empty one."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self._last_read: tuple[int, int] | None = None  # a file set, and the end of its batches then
        self._model: str | None = None  # of the record that was last read

    def run(self) -> StoredRun | None:
        """The run's record, or None where no run has written."""
        try:
            run = StoredRun.from_json((self.path / RECORD).read_bytes(), self.path / RECORD)
        except (FileNotFoundError, NotADirectoryError):
            run = None
        self._model = run.model if run else None
        return run

    def manifest(self) -> Manifest:
        """The manifest, or an empty one: the first release wrote none."""
        try:
            return Manifest.from_json((self.path / MANIFEST).read_bytes(), self.path / MANIFEST)
        except (FileNotFoundError, NotADirectoryError):
            return Manifest()

    def removed(self) -> Removed:
        return self.manifest().removed

    def next_batch(self) -> int:
        """The id after that of the newest batch."""
        numbers = self.numbers("batches")
        return numbers[-1] + self.table("batches", numbers[-1]).num_rows if numbers else 0

    def batches_written(self) -> int:
        """A number of batches that must have been written, going by the manifest and by the names of the files."""
        after_snapshot = max(self.numbers("snapshots"), default=-1) + 1
        return max(self.manifest().batches, after_snapshot, *self.numbers("deltas")[-1:], *self.numbers("batches")[-1:])

    def chunks(self, start: int = 0) -> Iterator[SourcedChunk]:
        """The batches from `start` up to the newest, a file set at a time. To follow a run, call it again.

        Raises InputError rather than end before the last batch that the directory is known to have held.
        """
        manifest = self.manifest()
        self._refuse_removed(start, manifest.removed)
        if self._last_read and self._last_read[0] <= start <= self._last_read[1]:
            file_set, written = self._last_read[0], manifest.batches  # a follower is spared the listings
        else:
            if not self.run():
                return
            written, file_sets = self.batches_written(), self.numbers("batches")
            if not file_sets or file_sets[0] > start:
                raise self._missing(start, file_sets[0] if file_sets else written)
            file_set = file_sets[bisect.bisect_right(file_sets, start) - 1]
        while True:
            try:
                end, chunk = self._file_set(file_set, start)
            except DamagedError:
                self._last_read = None
                self._refuse_removed(start, removed := self.removed())
                if file_set >= removed.batches:
                    raise
                file_set = removed.batches  # the file set was read to its end, and has been removed since
                continue
            self._last_read = file_set, end
            if chunk:
                yield chunk
                start = end
            if end > file_set and (self.path / file_name("batches", end)).exists():
                file_set = end
            elif end < written:
                later = [number for number in self.numbers("batches") if number > end]
                raise self._missing(end, later[0] if later else written)
            else:
                return

    def snapshot(self) -> tuple[int, pa.Table] | None:
        """The newest whole coloring, and the id of the batch after which it was taken."""
        while numbers := self.numbers("snapshots"):
            try:
                return numbers[-1], self.table("snapshots", numbers[-1])
            except DamagedError:
                if self.numbers("snapshots") == numbers:  # or else a newer one has just replaced it
                    raise
        return None

    def dead_letters(self) -> Iterator[pa.Table]:
        """All dead letters. Each file is named for the number of those before it, so a missing one shows."""
        written, count = self.manifest().dead_letters, 0
        for number in self.numbers("rejected"):
            if number != count:
                written = number
                break
            yield (dead_letters := self.table("rejected", number))
            count += dead_letters.num_rows
        if count < written:
            raise DamagedError(self.path, f"{file_name('rejected', count)} is missing, and with it dead letters")

    def numbers(self, folder: str) -> list[int]:
        try:
            names = os.listdir(self.path / folder)  # noqa: PTH208 - there may be very many, and only names matter
        except (FileNotFoundError, NotADirectoryError):
            return []
        return sorted(int(match[1]) for match in map(FILE_NAME.fullmatch, names) if match)

    def table(self, folder: str, number: int) -> pa.Table:
        path = self.path / file_name(folder, number)
        try:
            return decode_table(path.read_bytes(), folder_schemas(self._known_model())[folder], path)
        except FileNotFoundError as error:
            raise DamagedError(self.path, f"{file_name(folder, number)} is missing") from error

    def _known_model(self) -> str:
        if not self._model:
            self.run()
        return self._model or "vertex"

    def _file_set(self, file_set: int, start: int) -> tuple[int, SourcedChunk | None]:
        """Where the file set's batches end, and those of them from `start` on."""
        batches = self.table("batches", file_set)
        end = file_set + batches.num_rows
        if list(int64s(batches["batch_id"])) != list(range(file_set, end)):
            raise DamagedError(self.path / file_name("batches", file_set), "its batch ids are not consecutive")
        if end <= start:
            return end, None
        deltas = rows_between(self.table("deltas", file_set), file_set, end)
        if (batch_id := _first_without_its_deltas(batches, deltas, self._known_model())) is not None:
            raise DamagedError(self.path / file_name("deltas", file_set), f"it lacks deltas of batch {batch_id}")
        has_ranges = (self.path / file_name("ranges", file_set)).exists()
        ranges = self.table("ranges", file_set) if has_ranges else RANGES.empty_table()
        return end, SourcedChunk(*(rows_between(table, start, end) for table in (batches, deltas, ranges)))

    def _refuse_removed(self, start: int, removed: Removed) -> None:
        if start < removed.batches:
            raise BatchesMissingError(self.path, start, removed.batches, "removed by --retain")

    def _missing(self, start: int, end: int) -> DamagedError:
        self._refuse_removed(start, self.removed())
        lost = f"batches {start} to {end - 1} are missing" if end > start else "its batches are missing"
        return DamagedError(self.path, f"{lost}, as {file_name('batches', start)} is not there")


def _first_without_its_deltas(batches: pa.Table, deltas: pa.Table, model: str) -> int | None:
    """The first batch whose row does not count the deltas that there are of it."""
    import pyarrow.compute as pc  # slow to import

    new_rows, gone_rows = (
        int64s(pc.indices_nonzero(deltas[name].is_null())) if deltas[name].null_count else ()
        for name in ("old_color", "new_color")
    )
    ids, counts, recolorings = (int64s(batches[name]) for name in ("batch_id", colored_count(model), "recolored"))
    before = 0 if ids[0] == 0 else None  # how many had a color, as far as these rows tell
    spans = row_spans(ChangelogChunk(batches, deltas), deltas)
    for batch_id, colored, recolored, (start, stop) in zip(ids, counts, recolorings, spans, strict=True):
        came = bisect.bisect_left(new_rows, stop) - bisect.bisect_left(new_rows, start)
        went = bisect.bisect_left(gone_rows, stop) - bisect.bisect_left(gone_rows, start)
        if stop - start - came - went != recolored or before not in (None, colored - came + went):
            return batch_id
        before = colored
    return None
