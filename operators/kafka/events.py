"""Turns what was fetched from an input topic into events and dead letters."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from chromastream_client.kafka.cluster import Cluster
from chromastream_client.kafka.fetching import Fetched, fetch_range
from chromastream_client.kafka.record_batches import MAX_EXPANDED_BYTES
from operators.batching.source import RecordRange
from operators.decode.records import decode_records
from operators.decode.records.field_names import FieldNames
from operators.kafka.record_columns import to_columns
from operators.kafka.tombstones import TombstoneFilter
from schemas.errors import InputError
from schemas.events import DEAD_LETTERS, Decoded, Int64s
from schemas.limits import size_text
from schemas.log_settings import LogSettings


class EventDecoder:
    """Decodes the records of the topic at the cluster's address."""

    def __init__(self, cluster: Cluster, settings: LogSettings, registry_url: str | None, max_skew: int = 0) -> None:
        self.topic = cluster.address.topic
        self.unframe = None
        if registry_url:
            from operators.kafka.schema_registry import SchemaRegistry

            self.unframe = SchemaRegistry(registry_url, cluster.config.registry_login).unframe
        self._cluster = cluster
        self._settings = settings
        self._max_skew = max_skew
        self._tombstones = TombstoneFilter(cluster, FieldNames.of(settings.columns), self.unframe)

    def read(self, partition: int, start: int, end: int) -> Iterator[RecordRange]:
        """The records from offset `start` up to `end`, read again.

        The clock of the first reading is not known, so this also gives the events that it refused as too far ahead.
        They are those later than their batch's event time.
        """
        for fetched in fetch_range(self._cluster, self.topic, partition, start, end):
            yield from self.record_ranges([fetched], {partition: end}, clock=None)

    def record_ranges(
        self, fetches: Sequence[Fetched], stops: Mapping[int, int], clock: int | None
    ) -> Iterator[RecordRange]:
        """Decodes all fetches together, and gives a range for each, cut short at its partition's stop, if any."""
        ends = [min(fetched.end, stops.get(fetched.partition, fetched.end)) for fetched in fetches]
        readable = [[batch for batch in fetched.batches if batch.body is not None] for fetched in fetches]
        offsets, timestamps, values, keys = columns = to_columns([batch for some in readable for batch in some])
        owners = np.repeat(np.arange(len(fetches)), [sum(batch.count for batch in some) for some in readable])
        wanted = (offsets >= np.take([fetched.start for fetched in fetches], owners)) & (
            offsets < np.take(ends, owners)
        )
        wanted &= ~self._tombstones.after_deletes(
            columns, np.take([fetched.partition for fetched in fetches], owners), wanted
        )
        if not wanted.all():
            keys = None if keys is None else keys.filter(wanted)
            offsets, timestamps, values, owners = (
                offsets[wanted],
                timestamps[wanted],
                values.filter(wanted),
                owners[wanted],
            )

        def place(record: int) -> str:
            return place_of(self.topic, fetches[owners[record]].partition, offsets[record])

        decoded = decode_records(
            values,
            timestamps,
            self._settings,
            clock=clock,
            max_skew=self._max_skew,
            place=place,
            keys=keys,
            unframe=self.unframe,
        )
        firsts = np.searchsorted(owners, np.arange(len(fetches) + 1))

        def share(table: pa.Table, records: Int64s, index: int) -> tuple[pa.Table, Int64s]:
            start, stop = np.searchsorted(records, firsts[index : index + 2])
            return table.slice(start, stop - start), offsets[records[start:stop]]

        for index, (fetched, end) in enumerate(zip(fetches, ends, strict=True)):
            events, event_offsets = share(decoded.events, decoded.event_records, index)
            dead_letters, dead_letter_offsets = share(decoded.rejected, decoded.rejected_records, index)
            records = RecordRange(
                fetched.partition,
                fetched.start,
                end,
                Decoded(events, dead_letters),
                event_offsets,
                dead_letter_offsets,
                leader_epoch=fetched.leader_epoch,
            )
            yield _with_oversized(records, self.topic, fetched, self._settings)


def _with_oversized(records: RecordRange, topic: str, fetched: Fetched, settings: LogSettings) -> RecordRange:
    """Adds one dead letter for a record batch that expands past the limit. Such a batch ends a fetch."""
    last = fetched.batches[-1] if fetched.batches else None
    if not last or last.body is not None or not records.start <= last.start < records.end:
        return records
    place = place_of(topic, fetched.partition, last.start)
    reason = f"the {last.count:,} records compressed together here expand past {size_text(MAX_EXPANDED_BYTES)}"
    if settings.on_error == "fail":
        raise InputError(f"{place}: {reason}")
    dead_letter = pa.table([[place], [reason], [bytes(last.raw)]], schema=DEAD_LETTERS)
    decoded = Decoded(records.decoded.events, pa.concat_tables([records.decoded.rejected, dead_letter]))
    assert records.rejected_offsets is not None
    return replace(records, decoded=decoded, rejected_offsets=np.append(records.rejected_offsets, last.start))


def place_of(topic: str, partition: int, offset: int) -> str:
    return f"topic {topic}, partition {partition}, offset {offset}"
