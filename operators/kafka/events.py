"""Turns what was fetched from an input topic into events and dead letters."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from operators.batching.source import RecordRange
from operators.decode.records import decode_records
from operators.kafka.client.cluster import Cluster
from operators.kafka.client.fetching import Fetched, fetch_range
from operators.kafka.client.record_batches import MAX_EXPANDED_BYTES, to_columns
from schemas.errors import InputError
from schemas.events import DEAD_LETTERS, Decoded, Int64s
from schemas.limits import size_text
from schemas.log_settings import LogSettings


def to_record_ranges(
    topic: str,
    fetches: Sequence[Fetched],
    stops: Mapping[int, int],
    settings: LogSettings,
    clock: int | None,
    max_skew: int,
) -> Iterator[RecordRange]:
    """Decodes all fetches together, and gives a range for each, cut short at its partition's stop, if any."""
    ends = [min(fetched.end, stops.get(fetched.partition, fetched.end)) for fetched in fetches]
    readable = [[batch for batch in fetched.batches if batch.body is not None] for fetched in fetches]
    offsets, timestamps, values = to_columns([batch for some in readable for batch in some])
    owners = np.repeat(np.arange(len(fetches)), [sum(batch.count for batch in some) for some in readable])
    wanted = (offsets >= np.take([fetched.start for fetched in fetches], owners)) & (offsets < np.take(ends, owners))
    if not wanted.all():
        offsets, timestamps, values, owners = offsets[wanted], timestamps[wanted], values.filter(wanted), owners[wanted]

    def place(record: int) -> str:
        return _place(topic, fetches[owners[record]].partition, offsets[record])

    decoded = decode_records(values, timestamps, settings, clock=clock, max_skew=max_skew, place=place)
    firsts = np.searchsorted(owners, np.arange(len(fetches) + 1))

    def share(table: pa.Table, records: Int64s, index: int) -> tuple[pa.Table, Int64s]:
        start, stop = np.searchsorted(records, firsts[index : index + 2])
        return table.slice(start, stop - start), offsets[records[start:stop]]

    for index, (fetched, end) in enumerate(zip(fetches, ends, strict=True)):
        events, event_offsets = share(decoded.events, decoded.event_records, index)
        dead_letters, dead_letter_offsets = share(decoded.rejected, decoded.rejected_records, index)
        records = RecordRange(
            fetched.partition, fetched.start, end, Decoded(events, dead_letters), event_offsets, dead_letter_offsets
        )
        yield _with_oversized(records, topic, fetched, settings)


def read_events(cluster: Cluster, partition: int, start: int, end: int, settings: LogSettings) -> Iterator[RecordRange]:
    """The records of the cluster's topic from offset `start` up to `end`, read again.

    The clock of the first reading is not known, so this also gives the events that it refused as too far ahead. They
    are those later than their batch's event time.
    """
    topic, lenient = cluster.address.topic, replace(settings, on_error="skip")
    for fetched in fetch_range(cluster, topic, partition, start, end):
        yield from to_record_ranges(topic, [fetched], {partition: end}, lenient, clock=None, max_skew=0)


def _with_oversized(records: RecordRange, topic: str, fetched: Fetched, settings: LogSettings) -> RecordRange:
    """Adds one dead letter for a record batch that expands past the limit. Such a batch ends a fetch."""
    last = fetched.batches[-1] if fetched.batches else None
    if not last or last.body is not None or not records.start <= last.start < records.end:
        return records
    place = _place(topic, fetched.partition, last.start)
    reason = f"the {last.count:,} records compressed together here expand past {size_text(MAX_EXPANDED_BYTES)}"
    if settings.on_error == "fail":
        raise InputError(f"{place}: {reason}")
    dead_letter = pa.table([[place], [reason], [bytes(last.raw)]], schema=DEAD_LETTERS)
    decoded = Decoded(records.decoded.events, pa.concat_tables([records.decoded.rejected, dead_letter]))
    assert records.rejected_offsets is not None
    return replace(records, decoded=decoded, rejected_offsets=np.append(records.rejected_offsets, last.start))


def _place(topic: str, partition: int, offset: int) -> str:
    return f"topic {topic}, partition {partition}, offset {offset}"
