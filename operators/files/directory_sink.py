"""Writes a changelog directory. The client's `directory.layout` has the layout."""

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from chromastream_client.batches import rows_between
from chromastream_client.directory.layout import (
    FOLDERS,
    MANIFEST,
    RECORD,
    ChangelogDirectory,
    file_name,
    folder_schemas,
)
from chromastream_client.errors import DamagedError
from chromastream_client.manifest import Manifest, Removed
from chromastream_client.tables import SourcedChunk
from operators.commit.folders import LocalFolder, epochs, visible
from operators.commit.sink import Damage, SinkOffsets
from schemas.errors import InputError
from schemas.events import times_of
from schemas.stored.arrow_files import encode_tables
from schemas.stored.run_record import InputTopic, RunRecord

# The newest files are written again with each addition, as long as they stay within the least size, or else within a
# multiple of the addition. Merging small files later would leave fewer, but a plain reader that listed them before
# would then miss rows or see them twice.
_MIN_FILE_SET_BYTES = 48 << 10
_FILE_SET_BYTES = 4 << 20
_MAX_AMPLIFICATION = 8
_FILE_SET = ("deltas", "ranges", "batches")  # in the order that they are written
_SNAPSHOTS_KEPT = 2


class DirectorySink:
    """The `Sink` for a directory. With `retain`, each snapshot removes the batches that are that much older than it."""

    def __init__(self, path: str, state_dir: str, retain: int | None = None) -> None:
        self.name = path
        self._state_dir = state_dir
        self._retain = retain
        self._folder = LocalFolder(path)
        self._stored = ChangelogDirectory(path)
        self._manifest = Manifest()
        self._model = "vertex"
        self._newest: dict[str, tuple[int, pa.Table]] = {}  # by folder: the number of the file that grows, and its rows

    def record(self) -> RunRecord | None:
        try:
            names = self._folder.names()
        except OSError as error:
            raise InputError(f"cannot write the changelog to {self.name}: {error.strerror}") from error
        ours = epochs(names) or (RECORD in names and "batches" in names)
        if others := [] if ours else [name for name in visible(names) if not self._holds_state(name)]:
            raise InputError(f"{self.name} holds something else ({others[0]}); name an empty or new directory")
        return RunRecord.of(self._stored.run())

    def holds(self, batches: int, dead_letters: int) -> bool:
        offsets = self._intact()
        try:
            snapshot = self._stored.snapshot()
        except DamagedError:
            return False
        has_snapshot = not batches or (snapshot is not None and snapshot[0] == batches - 1)
        return has_snapshot and offsets == SinkOffsets(batches, dead_letters)

    def open(self, epoch: int, discard: bool) -> SinkOffsets:
        self._folder.claim(epoch)
        if discard:
            self._discard()
        self._manifest, self._newest = self._stored.manifest(), {}
        return self._intact()

    def truncate(self, offsets: SinkOffsets, model: str = "vertex") -> None:
        self._model = model
        beyond = max(offsets.batches, 1)  # the first file set is written over instead, as a follower may be reading it
        for folder in reversed(_FILE_SET):
            self._delete(folder, [number for number in self._stored.numbers(folder) if number >= beyond])
        self._delete(
            "rejected", [number for number in self._stored.numbers("rejected") if number >= offsets.dead_letters]
        )
        # After a crash, deltas and ranges can be ahead of the batches. They will come again.
        file_set = max(self._stored.numbers("batches"), default=offsets.batches)
        for folder in _FILE_SET:
            stored = self._rows(folder, file_set) if file_set < offsets.batches else self._no_rows(folder)
            self._newest[folder] = file_set, (whole := rows_between(stored, file_set, offsets.batches))
            # Empty files let readers find the columns before the first batch.
            is_needed = folder != "ranges" or file_set in self._stored.numbers(folder)
            if whole.num_rows < stored.num_rows or (file_set == offsets.batches and is_needed):
                self._write(folder, file_set, whole)
        first_dead_letter = max(self._stored.numbers("rejected"), default=0)
        self._newest["rejected"] = first_dead_letter, self._rows("rejected", first_dead_letter)

    def write_record(self, record: RunRecord) -> None:
        self._folder.write(RECORD, [record.to_json(), b"\n"])

    def write(self, chunk: SourcedChunk) -> None:
        first, times = chunk.batches["batch_id"][0].as_py(), times_of(chunk.batches, "event_time")
        old = int(np.searchsorted(times, times[-1] - self._retain)) if self._retain else 0
        # Only whole file sets are removed, so none may hold batches that are further apart in time than `retain`.
        for start, end in ((0, old), (old, len(times))) if old else ((0, len(times)),):
            tables = {folder: rows_between(getattr(chunk, folder), first + start, first + end) for folder in _FILE_SET}
            oldest = times_of(self._newest["batches"][1][:1], "event_time")
            is_apart = bool(self._retain and oldest.size and times[end - 1] - oldest[0] > self._retain)
            if self._append(first + start, tables, is_apart):
                self._note(batches=first + end)

    def write_dead_letters(self, first: int, dead_letters: pa.Table) -> None:
        if self._append(first, {"rejected": dead_letters}):
            self._note(dead_letters=first + dead_letters.num_rows)

    def needs_snapshot(self) -> bool:
        """Never: only a snapshot removes batches here."""
        return False

    def write_snapshot(self, batch_id: int, schema: pa.Schema, coloring: Iterable[pa.Table]) -> None:
        self._folder.write(file_name("snapshots", batch_id), encode_tables(coloring, schema))
        self._delete("snapshots", self._stored.numbers("snapshots")[:-_SNAPSHOTS_KEPT])
        first_dead_letter, dead_letters = self._newest["rejected"]
        self._note(batch_id + 1, first_dead_letter + dead_letters.num_rows)
        if self._retain:
            self._remove_older_than(
                int(times_of(self._newest["batches"][1], "event_time")[-1]) - self._retain, batch_id + 1
            )

    def close(self) -> None:
        self._newest = {}

    def _intact(self) -> SinkOffsets:
        """How far the changelog reads without damage. Every file is read, as a consumer would."""
        stored = ChangelogDirectory(self.name)
        record, batches, dead_letters, damage = RunRecord.of(stored.run()), stored.removed().batches, 0, None
        if not record:
            return SinkOffsets(stored.next_batch(), 0)
        topic_segments = [segment.first_batch for segment in record.segments if isinstance(segment.input, InputTopic)]
        try:
            for chunk in stored.chunks(batches):
                ids = chunk.batches["batch_id"].to_numpy()[
                    chunk.batches["events"].to_numpy() > 0
                ]  # idle ones have none
                from_topic = ids[ids >= topic_segments[0]] if topic_segments else ids[:0]
                if not np.isin(from_topic, chunk.ranges["batch_id"].to_numpy()).all():
                    raise DamagedError(self.name, f"{file_name('ranges', batches)} is missing or cut short")
                batches += chunk.batches.num_rows
        except DamagedError as error:
            damage = error.damage
        try:
            for table in stored.dead_letters():
                dead_letters += table.num_rows
        except DamagedError as error:
            damage = damage or error.damage
        return SinkOffsets(batches, dead_letters, Damage(damage, stored.batches_written()) if damage else None)

    def _append(self, first: int, additions: dict[str, pa.Table], is_apart: bool = False) -> bool:
        """Adds rows to the newest files, or begins new ones with them. Returns whether they are the files' first."""
        added = sum(table.nbytes for table in additions.values())
        size = added + sum(self._newest[folder][1].nbytes for folder in additions)
        fits = size <= min(max(_MIN_FILE_SET_BYTES, _MAX_AMPLIFICATION * added), _FILE_SET_BYTES) and not is_apart
        fits &= all(table.schema == self._newest[folder][1].schema for folder, table in additions.items())
        for folder, table in additions.items():
            number, rows = self._newest[folder] if fits else (first, table[:0])
            if table.num_rows:
                rows = pa.concat_tables([rows, table]).combine_chunks() if rows.num_rows else table
            if table.num_rows or (number == first and folder == "deltas"):
                self._write(folder, number, rows)
            self._newest[folder] = number, rows
        return number == first

    def _note(self, batches: int = 0, dead_letters: int = 0) -> None:
        counts = max(batches, self._manifest.batches), max(dead_letters, self._manifest.dead_letters)
        self._write_manifest(Manifest(*counts, self._manifest.removed))

    def _remove_older_than(self, time: int, covered: int) -> None:
        """Removes the file sets that end before the time and within the `covered` batches, but never the newest."""
        removed = self._manifest.removed
        while removed.batches < self._newest["batches"][0]:
            batches = self._stored.table("batches", removed.batches)
            end, newest = removed.batches + batches.num_rows, int(times_of(batches, "event_time")[-1])
            if end > covered or newest >= time:
                break
            removed = Removed(end, removed.events + pc.sum(batches["events"]).as_py(), newest)
        # The manifest goes first, so that a reader never takes the gap for damage.
        self._write_manifest(replace(self._manifest, removed=removed))
        for folder in reversed(_FILE_SET):
            self._delete(folder, [number for number in self._stored.numbers(folder) if number < removed.batches])

    def _write_manifest(self, manifest: Manifest) -> None:
        if manifest != self._manifest:
            self._folder.write(MANIFEST, [manifest.to_json(), b"\n"])
            self._manifest = manifest

    def _write(self, folder: str, number: int, table: pa.Table) -> None:
        schema = table.schema if folder == "batches" else folder_schemas(self._model)[folder]
        self._folder.write(file_name(folder, number), encode_tables([table], schema))

    def _delete(self, folder: str, numbers: list[int]) -> None:
        self._folder.delete(file_name(folder, number) for number in numbers)

    def _rows(self, folder: str, number: int) -> pa.Table:
        stored = (self._stored.path / file_name(folder, number)).exists()
        return self._stored.table(folder, number) if stored else self._no_rows(folder)

    def _no_rows(self, folder: str) -> pa.Table:
        return folder_schemas(self._model)[folder].empty_table()

    def _discard(self) -> None:
        """Removes the changelog. The record goes first, which tells followers that this is a new start."""
        self._folder.delete(name for name in (RECORD, MANIFEST) if name in self._folder.names())
        for folder in reversed(FOLDERS):
            self._delete(folder, self._stored.numbers(folder)[::-1])

    def _holds_state(self, name: str) -> bool:
        return Path(os.path.realpath(self._state_dir)).is_relative_to((self._stored.path / name).resolve())
