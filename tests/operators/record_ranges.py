"""Stretches of made-up topics. A lane is a dict from offset to record: a list of events, in which None is a bad row."""

import random

import numpy as np
import pyarrow as pa

from operators.batching.source import SourceChunk, Stretch
from schemas.events import DEAD_LETTERS, Decoded
from tests.model import as_table, random_events


def random_topic(seed, lanes=3, count=120):
    """Records of one event or several, with gaps in their offsets, late events and bad rows."""
    draw = random.Random(seed)
    topic = [{} for _ in range(lanes)]
    events = random_events(seed, count, 12, disorder=5)
    while events:
        size = draw.choice([0, 1, 1, 1, 7])
        record, events = events[:size], events[size:]
        lane = draw.choice(topic)
        lane[end_of(lane) + draw.choice([0, 0, 2])] = record + [None] * (not record or draw.random() < 0.1)
    return topic


def end_of(lane):
    return max(lane, default=-1) + 1


def stretch(number, lane, start, end, **flags):
    rows = [(offset, row) for offset in range(start, end) for row in lane.get(offset, [])]
    good, bad = [row for row in rows if row[1]], [offset for offset, row in rows if not row]
    letters = [{"place": f"{number}:{offset}", "reason": "bad", "raw": None} for offset in bad]
    decoded = Decoded(as_table([event for _, event in good]), pa.Table.from_pylist(letters, DEAD_LETTERS))
    offsets = np.array([offset for offset, _ in good], np.int64), np.array(bad, np.int64)
    return Stretch(number, start, end, decoded, *offsets, **flags)


def read_topic(topic, position, draw, clock_step=0):
    """One reading to the topic's end, with its own cuts and its own interleaving of the lanes."""
    starts = {number: position[number].offset if number in position else 0 for number in range(len(topic))}
    chunks = []
    while starts:
        number = draw.choice(list(starts))
        start, stop = starts.pop(number), end_of(topic[number])
        end = min(start + draw.randint(0, 6), stop)
        flags = {"last": end == stop, "caught_up": bool(clock_step) and draw.random() < 0.5}
        chunks.append(SourceChunk((stretch(number, topic[number], start, end, **flags),), len(chunks) * clock_step))
        if end < stop:
            starts[number] = end
    return chunks


def merge(lanes):
    """The earliest head goes next, and on a tie that of the first lane."""
    lanes, merged = [list(events) for events in lanes], []
    while any(lanes):
        merged.append(min(filter(None, lanes), key=lambda events: events[0][3]).pop(0))
    return merged


def events_of(lane, first=0, last=None):
    return [
        row
        for offset, rows in lane.items()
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
    return [merge(lanes) for lanes in batches.values()]


def bad_places(topic):
    return sorted(f"{number}:{offset}" for number, lane in enumerate(topic) for offset in lane if None in lane[offset])
