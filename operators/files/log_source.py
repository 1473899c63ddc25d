"""A sorted log as a source. Its events are one split and its dead letters another, with a row to each offset."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import pyarrow as pa

from operators.batching.source import RecordRange, SourceChunk
from schemas.batching import Offsets, next_record
from schemas.events import Decoded

EVENT_SPLIT = 0
REJECTED_SPLIT = 1
SPLITS = (EVENT_SPLIT,)  # those that the batcher waits for; dead letters come before the events

# A chunk becomes one commit. It is big enough to make that cheap, and small enough to show progress and bound memory.
MAX_EVENTS = 1 << 18
MAX_BATCHES = 1 << 12


def chunk_size(batch_size: int) -> int:
    return min(MAX_EVENTS, MAX_BATCHES * batch_size)


def read_chunks(log: Iterable[Decoded], position: Offsets, size: int) -> Iterator[SourceChunk]:
    """Chunks of `size` events, from a log that hands out its dead letters first, as `read_log` does."""
    start = next_record(position, EVENT_SPLIT)
    events_read = rejected = 0
    pending = Decoded().events
    for decoded in log:
        if count := decoded.rejected.num_rows:
            dead_letters = RecordRange(REJECTED_SPLIT, rejected, rejected + count, Decoded(rejected=decoded.rejected))
            yield SourceChunk((replace(dead_letters, caught_up=True),), 0)
            rejected += count
        if (new := decoded.events.slice(min(max(start - events_read, 0), decoded.events.num_rows))).num_rows:
            pending = pa.concat_tables([pending, new]) if pending.num_rows else new
        events_read += decoded.events.num_rows
        while pending.num_rows > size:
            yield SourceChunk((_events(start, pending.slice(0, size), last=False),), 0)
            start, pending = start + size, pending.slice(size)
    end = RecordRange(REJECTED_SPLIT, rejected, rejected, Decoded(), caught_up=True, last=True)
    yield SourceChunk((end, _events(start, pending, last=True)), 0)


def _events(start: int, events: pa.Table, last: bool) -> RecordRange:
    return RecordRange(EVENT_SPLIT, start, start + events.num_rows, Decoded(events), last=last)
