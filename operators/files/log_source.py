"""A sorted log as a source. Its events are one lane and its dead letters another, with a row to each offset."""

from collections.abc import Iterable, Iterator

import pyarrow as pa

from operators.batching.source import SourceChunk, Stretch
from schemas.batching import Cursor, Position
from schemas.events import NOTHING_DECODED, Decoded

EVENT_LANE = 0
REJECTED_LANE = 1
LANES = (EVENT_LANE,)  # those that the batcher waits for; dead letters come before the events

# A chunk becomes one commit. It is big enough to make that cheap, and small enough to show progress and bound memory.
MOST_EVENTS = 1 << 18
MOST_BATCHES = 1 << 12


def chunk_size(batch_size: int) -> int:
    return min(MOST_EVENTS, MOST_BATCHES * batch_size)


def read_chunks(log: Iterable[Decoded], position: Position, size: int) -> Iterator[SourceChunk]:
    """Chunks of `size` events, from a log that hands out its dead letters first, as `read_log` does."""
    start = position.get(EVENT_LANE, Cursor(0)).offset
    events_read = letters_read = 0
    pending = NOTHING_DECODED.events
    for decoded in log:
        if count := decoded.rejected.num_rows:
            letters = Decoded(NOTHING_DECODED.events, decoded.rejected)
            yield SourceChunk((Stretch(REJECTED_LANE, letters_read, letters_read + count, letters, caught_up=True),), 0)
            letters_read += count
        if (new := decoded.events.slice(min(max(start - events_read, 0), decoded.events.num_rows))).num_rows:
            pending = pa.concat_tables([pending, new]) if pending.num_rows else new
        events_read += decoded.events.num_rows
        while pending.num_rows > size:
            yield SourceChunk((_events(start, pending.slice(0, size), last=False),), 0)
            start, pending = start + size, pending.slice(size)
    no_more_letters = Stretch(REJECTED_LANE, letters_read, letters_read, NOTHING_DECODED, caught_up=True, last=True)
    yield SourceChunk((no_more_letters, _events(start, pending, last=True)), 0)


def _events(start: int, events: pa.Table, last: bool) -> Stretch:
    return Stretch(EVENT_LANE, start, start + events.num_rows, Decoded(events, NOTHING_DECODED.rejected), last=last)
