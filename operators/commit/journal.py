"""The journal: a chain of entries, each a file that names the one before it, back to a snapshot or the beginning."""

import dataclasses
import io
from collections.abc import Iterable, Iterator
from contextlib import closing
from typing import Any, BinaryIO

import pyarrow as pa

from chromastream_client.errors import DamagedError
from operators.commit.file_store import S3Options
from operators.commit.folders import epochs, open_folder, visible
from operators.commit.stage_thread import StageThread
from schemas.errors import InputError
from schemas.stored import envelope
from schemas.stored.run_record import RunRecord
from schemas.stored.state import Entry, EntryId, Progress, StateFile, decode_part, encode_part

# A snapshot is due when the journal has grown to twice the last one, which keeps the cost of both linear. The floors
# keep a small graph from being saved at every step, and a big one from leaving a heap of small entries.
_MIN_SNAPSHOT_WEIGHT = 16 << 20
_MIN_ENTRY_WEIGHT = 128 << 10
# A run that ends with many files and few bytes takes one more snapshot, only to leave a tidy folder.
_TIDY_FILES = 8
_CHEAP_BYTES = 64 << 20
# A snapshot lacks what the papers' algorithms keep beside the colors, so their journal is replayed whole for longer.
_MIN_LOSSY_SNAPSHOT_WEIGHT = 128 << 20
_PART_BYTES = 8 << 20


class _MissingError(DamagedError):
    """A file has gone since it was listed."""


class Journal:
    """Reads and writes the journal. Anyone may `peek`; the rest is for the epoch that has claimed it."""

    def __init__(self, path: str, s3_options: S3Options | None = None) -> None:
        self.path = path
        self._folder = open_folder(path, s3_options)
        self._epoch = 0
        self._chain: dict[StateFile, int] = {}  # oldest first, with the size of each file that has been read or written
        self._record: tuple[EntryId, RunRecord] | None = (
            None  # the one last read or written, and the file that holds it
        )

    def newest_epoch(self) -> int:
        """The highest epoch so far, or 0. Raises InputError if the folder holds something else."""
        try:
            names = self._folder.names()
        except OSError as error:
            raise InputError(f"cannot keep the state in {self.path}: {error.strerror}") from error
        newest = max([*epochs(names), *(file.entry_id.epoch for file in _state_files(names))], default=0)
        if not newest and (others := visible(names)):
            raise InputError(f"{self.path} holds something else ({others[0]}); name an empty or new --state-dir")
        return newest

    def peek(self) -> Progress | None:
        """The progress at the head, which a running epoch may already have left behind."""
        while True:
            files = self._files()
            try:
                head = self._head(files)
                return head[1] if head else None
            except DamagedError:
                if self._files() == files:  # or else it was cleaned up under our hands
                    raise

    def claim(self, epoch: int) -> None:
        self._epoch = epoch
        self._folder.claim(epoch)

    def check(self) -> None:
        """Raises FencedError if a newer epoch has the journal."""
        self._folder.check()

    def resume(self) -> None:
        """Go on from the head. Without this, the next entry begins a new chain."""
        files = self._files()
        head = self._head(files)
        chain = [head[0]] if head else []
        while chain and (parent := self._parent(chain[-1], files)):
            chain.append(parent)
        self._chain = dict.fromkeys(reversed(chain), 0)

    def reaches_back_to(self, batches: int, dead_letters: int) -> bool:
        """Whether the entries hold every batch and dead letter after these."""
        oldest = next(iter(self._chain), None)
        if not oldest or oldest.parent is not None:
            return True
        snapshot = self._progress(oldest)
        return snapshot.batches <= batches and snapshot.dead_letters <= dead_letters

    def entries(self) -> Iterator[Entry]:
        """The snapshot, if there is one, and the entries after it."""
        return map(self._read, list(self._chain))

    def snapshot_tables(self, snapshot: Entry) -> Iterator[pa.Table]:
        """The graph of the first of `entries`, a part at a time."""
        file = next(iter(self._chain))
        for name in map(file.part_name, range(len(snapshot.parts))):
            with self._open(name) as stream:
                data = stream.read()
            yield from decode_part(data, name, f"{self.path}/{name}", snapshot.progress.run.graph)

    def entries_beyond(self, batches: int, dead_letters: int) -> Iterator[Entry]:
        """Those of `entries` that end with more batches or dead letters than these."""
        beyond = []
        for file in reversed(self._chain):
            progress = self._progress(file)
            if progress.batches <= batches and progress.dead_letters <= dead_letters:
                break
            beyond.append(file)
        return map(self._read, reversed(beyond))

    def append(self, entry: Entry) -> None:
        last = next(reversed(self._chain)).entry_id if self._chain else EntryId(0, -1)
        file = StateFile(EntryId(self._epoch, last.number + 1), last.epoch)
        self._chain[file] = self._write(file, entry)

    def wants_snapshot(self, at_end: bool, is_lossy: bool) -> bool:
        if at_end and not is_lossy and len(self._chain) > _TIDY_FILES and self.size < _CHEAP_BYTES:
            return True
        snapshot = sum(size for file, size in self._chain.items() if file.parent is None)
        entries = sum(max(size, _MIN_ENTRY_WEIGHT) for file, size in self._chain.items() if file.parent is not None)
        return entries > max(2 * snapshot, _MIN_LOSSY_SNAPSHOT_WEIGHT if is_lossy else _MIN_SNAPSHOT_WEIGHT)

    def write_snapshot(self, snapshot: Entry, tables: Iterable[pa.Table]) -> None:
        """Stores the state after the last entry, which this epoch must have written and the sink must hold."""
        file = StateFile(next(reversed(self._chain)).entry_id, None)
        sizes: list[int] = []

        def write(part: list[pa.Table]) -> None:
            buffers = encode_part(file, len(sizes), part)
            self._folder.write(file.part_name(len(sizes)), buffers)
            sizes.append(buffers.size)

        with closing(StageThread("snapshot")) as writing:  # the pool reads the next part meanwhile
            for part in _in_parts(tables):
                writing.start(write, part)
            writing.wait()
        # Until this file is there, the parts count for nothing.
        self._chain = {file: sum(sizes) + self._write(file, dataclasses.replace(snapshot, parts=tuple(sizes)))}

    def clean_up(self) -> None:
        """Removes what the chain has left behind. A newer epoch's files have greater ids, and are never touched."""
        head = next(reversed(self._chain)).entry_id
        # A snapshot sorts before its parts, so it never outlives one.
        files = {name: StateFile.named(name) or StateFile.of_part(name) for name in sorted(self._folder.names())}
        self._folder.delete(
            name for name, file in files.items() if file and file.entry_id <= head and file not in self._chain
        )

    @property
    def size(self) -> int:
        """The bytes that recovery would read."""
        return sum(self._chain.values())

    def _files(self) -> dict[EntryId, StateFile]:
        """The files by id. A snapshot stands in for its entry, unless a store has left it truncated."""
        files: dict[EntryId, StateFile] = {}
        for file in sorted(_state_files(self._folder.names()), key=lambda file: file.parent is None):
            if file.entry_id not in files or self._is_whole(file):
                files[file.entry_id] = file
        return files

    def _is_whole(self, file: StateFile) -> bool:
        try:
            self._header(file)
        except (envelope.TruncatedError, _MissingError):
            return False
        return True

    def _head(self, files: dict[EntryId, StateFile]) -> tuple[StateFile, Progress] | None:
        head = files[max(files)] if files else None
        while head:
            try:
                return head, self._progress(head)
            except envelope.TruncatedError:
                if head.parent is None:
                    raise
                head = self._parent(head, files)
        return None

    def _parent(self, file: StateFile, files: dict[EntryId, StateFile]) -> StateFile | None:
        if file.parent is None or file.entry_id.number == 0:
            return None
        entry_id = EntryId(file.parent, file.entry_id.number - 1)
        if entry_id not in files:
            raise DamagedError(self.path, f"the file before {file.name} is missing")
        return files[entry_id]

    def _progress(self, file: StateFile) -> Progress:
        header = self._header(file)
        progress = Progress.from_header(header, self._place(file), self._record_at)
        if isinstance(header["run"], str):
            self._record = file.entry_id, progress.run
        return progress

    def _record_at(self, entry_id: EntryId) -> RunRecord:
        if not self._record or self._record[0] != entry_id:
            holder = self._files().get(entry_id)
            if not holder:
                raise _MissingError(self.path, f"the file of entry {entry_id.epoch}-{entry_id.number} is missing")
            self._record = entry_id, Progress.from_header(self._header(holder), self._place(holder)).run
        return self._record[1]

    def _header(self, file: StateFile) -> Any:
        place = self._place(file)
        with self._open(file.name) as stream:
            start = stream.read(1 << 12)
            start += stream.read(max(envelope.header_end(start, place) - len(start), 0))
            return envelope.unpack_header(start, stream.seek(0, io.SEEK_END), place)

    def _read(self, file: StateFile) -> Entry:
        with self._open(file.name) as stream:
            data = stream.read()
        entry = Entry.decode(data, self._place(file), self._record_at)
        self._chain[file] = len(data) + sum(entry.parts)
        return entry

    def _open(self, name: str) -> BinaryIO:
        try:
            return self._folder.open(name)
        except FileNotFoundError as error:
            if self._epoch:
                self.check()
            raise _MissingError(self.path, f"{name} is missing") from error

    def _write(self, file: StateFile, entry: Entry) -> int:
        """Writes an entry. The run's record grows with every file, so it is included only if it is new to the chain."""
        entry_id, record = self._record or (None, None)
        is_in_chain = file.parent is not None and any(earlier.entry_id == entry_id for earlier in self._chain)
        record_at = entry_id if is_in_chain and record == entry.progress.run else None
        buffers = entry.encode(record_at)
        self._folder.write(file.name, buffers)
        self._record = record_at or file.entry_id, entry.progress.run
        return buffers.size

    def _place(self, file: StateFile) -> str:
        return f"{self.path}/{file.name}"


def _in_parts(tables: Iterable[pa.Table]) -> Iterator[list[pa.Table]]:
    part: list[pa.Table] = []
    for table in tables:
        part.append(table)
        if sum(each.nbytes for each in part) >= _PART_BYTES:
            yield part
            part = []
    if part:
        yield part


def _state_files(names: list[str]) -> list[StateFile]:
    return [file for name in names if (file := StateFile.named(name))]
