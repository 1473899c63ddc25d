"""Record ranges of made-up topics.

A split is a dict from offset to record: a list of events, in which None is a bad row.
"""

import random

import numpy as np
import pyarrow as pa

from operators.batching.source import RecordRange, SourceChunk
from schemas.events import DEAD_LETTERS, Decoded
from tests.model import as_table, random_events


def random_topic(seed, splits=3, count=120):
    """Records of one event or several, with gaps in their offsets, late events and bad rows."""
    draw = random.Random(seed)
    topic = [{} for _ in range(splits)]
    events = random_events(seed, count, 12, disorder=5)
    while events:
        size = draw.choice([0, 1, 1, 1, 7])
        record, events = events[:size], events[size:]
        split = draw.choice(topic)
        split[end_of(split) + draw.choice([0, 0, 2])] = record + [None] * (not record or draw.random() < 0.1)
    return topic


def end_of(split):
    return max(split, default=-1) + 1


def record_range(number, split, start, end, **flags):
    rows = [(offset, row) for offset in range(start, end) for row in split.get(offset, [])]
    good, bad = [row for row in rows if row[1]], [offset for offset, row in rows if not row]
    dead_letters = [{"place": f"{number}:{offset}", "reason": "bad", "raw": None} for offset in bad]
    decoded = Decoded(as_table([event for _, event in good]), pa.Table.from_pylist(dead_letters, DEAD_LETTERS))
    offsets = np.array([offset for offset, _ in good], np.int64), np.array(bad, np.int64)
    return RecordRange(number, start, end, decoded, *offsets, **flags)


def read_topic(topic, position, draw, clock_step=0):
    """One reading to the topic's end, with its own cuts and its own interleaving of the splits."""
    starts = {number: position[number].offset if number in position else 0 for number in range(len(topic))}
    chunks = []
    while starts:
        number = draw.choice(list(starts))
        start, stop = starts.pop(number), end_of(topic[number])
        end = min(start + draw.randint(0, 6), stop)
        flags = {"last": end == stop, "caught_up": bool(clock_step) and draw.random() < 0.5}
        chunks.append(
            SourceChunk((record_range(number, topic[number], start, end, **flags),), len(chunks) * clock_step)
        )
        if end < stop:
            starts[number] = end
    return chunks


def merge(splits):
    """The earliest head goes next, and on a tie that of the first split."""
    splits, merged = [list(events) for events in splits], []
    while any(splits):
        merged.append(min(filter(None, splits), key=lambda events: events[0][3]).pop(0))
    return merged


def events_of(split, first=0, last=None):
    return [
        row
        for offset, rows in split.items()
        if first <= offset and (last is None or offset <= last)
        for row in rows
        if row
    ]


def rebuild(topic, ranges):
    """Each batch's events, from the rows of `ranges`."""
    batches = {}
    for row in ranges:
        events = events_of(topic[row["partition"]], row["first_offset"], row["last_offset"])
        batches.setdefault(row["batch_id"], []).append(events[row["skip"] :][: row["events"]])
    return [merge(splits) for splits in batches.values()]


def bad_places(topic):
    return sorted(
        f"{number}:{offset}" for number, split in enumerate(topic) for offset in split if None in split[offset]
    )
