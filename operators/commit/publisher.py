"""Writes to a sink exactly the batches and dead letters of the journal that it lacks."""

from chromastream_client.batches import rows_between
from chromastream_client.tables import SourcedChunk
from operators.commit.journal import Journal
from operators.commit.sink import Sink, SinkOffsets
from schemas.errors import InputError
from schemas.stored.state import Entry, Progress
from schemas.terminal import LOGGER, printable


class Publisher:
    def __init__(self, sink: Sink, offsets: SinkOffsets) -> None:
        self._sink = sink
        self._batches, self._dead_letters, self._damage = self._offsets = offsets

    def prepare(self, progress: Progress, journal: Journal) -> None:
        """Readies the sink for `catch_up`. If the journal cannot fill it, raises InputError and changes nothing."""
        # Coloring published batches again could give other deltas than consumers have already applied.
        published = max(self._batches, self._damage.batches_written if self._damage else 0)
        if published > progress.batches or self._dead_letters > progress.dead_letters:
            raise InputError(
                f"{self._sink.name} holds {published:,} batches and {self._dead_letters:,} dead letters, but the "
                f"state in {journal.path} knows of only {progress.batches:,} and {progress.dead_letters:,}: it is an "
                "old copy, or has lost its newest files. Put them back, or run again with --overwrite"
            )
        if not journal.reaches_back_to(self._batches, self._dead_letters):
            loss = (self._damage and self._damage.description) or (
                f"{self._sink.name} has lost some of what was written to it: it ends after {self._batches:,} batches "
                f"and {self._dead_letters:,} dead letters"
            )
            raise InputError(
                f"{loss}, and the journal no longer reaches back that far. Put the rest back, or run again with "
                "--overwrite"
            )
        if self._damage:
            LOGGER.warning("%s; refilling it from the journal", printable(self._damage.description))
        self._sink.truncate(self._offsets, progress.run.graph.model)

    def catch_up(self, journal: Journal) -> None:
        for entry in journal.entries_beyond(self._batches, self._dead_letters):
            self.publish(entry)

    def publish(self, entry: Entry) -> None:
        progress, chunk, dead_letters = entry.progress, entry.chunk, entry.rejected
        if progress.dead_letters > self._dead_letters:
            first_dead_letter = progress.dead_letters - dead_letters.num_rows
            self._sink.write_dead_letters(
                self._dead_letters, dead_letters.slice(self._dead_letters - first_dead_letter)
            )
            self._dead_letters = progress.dead_letters
        if progress.batches > self._batches:
            tables = chunk.batches, chunk.deltas, chunk.ranges
            self._sink.write(SourcedChunk(*(rows_between(table, self._batches, progress.batches) for table in tables)))
            self._batches = progress.batches
