"""Finds the tombstones that Debezium sends right after its deletes. They are for compaction, and no events."""

import numpy as np
import pyarrow as pa

from chromastream_client.kafka.cluster import Cluster
from chromastream_client.kafka.fetching import OffsetGoneError, first_record
from operators.decode.fields.columns import mask
from operators.decode.records import Unframe, as_json
from operators.decode.records.change_events import are_debezium_deletes
from operators.decode.records.field_names import FieldNames
from operators.kafka.record_columns import Columns


class TombstoneFilter:
    """Judges a tombstone by the record before it, and fetches that if need be: where fetches end must not matter."""

    def __init__(self, cluster: Cluster, names: FieldNames, unframe: Unframe | None) -> None:
        self._cluster = cluster
        self._names = names
        self._unframe = unframe
        self._newest: dict[int, tuple[int, bytes | None]] = {}  # the offset and value of each partition's last record

    def after_deletes(self, records: Columns, partitions: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """For each record, whether it is a `wanted` tombstone that follows a delete. They are in order by partition."""
        offsets, _, values, _ = records
        found, is_first = np.zeros(len(offsets), bool), np.diff(partitions, prepend=-1) != 0
        if values.null_count:
            rows = np.flatnonzero(mask(values.is_null()) & wanted)
            is_adjacent = ~is_first[rows] & (offsets[rows - 1] == offsets[rows] - 1)
            before = values.take(pa.array(np.maximum(rows - 1, 0), mask=~is_adjacent)).to_pylist()
            for at in np.flatnonzero(is_first[rows]).tolist():
                before[at] = self._value_at(int(partitions[rows[at]]), int(offsets[rows[at]]) - 1)
            objects = as_json(pa.array(before, pa.binary()).fill_null(b"{}"), self._unframe, {})
            found[rows] = are_debezium_deletes(objects, self._names)
        for row in np.flatnonzero(np.roll(is_first, -1)).tolist():
            self._newest[int(partitions[row])] = int(offsets[row]), values[row].as_py()
        return found

    def _value_at(self, partition: int, offset: int) -> bytes | None:
        newest, value = self._newest.get(partition, (-1, None))
        if offset < 0 or newest == offset:
            return value if offset >= 0 else None
        try:
            record = first_record(self._cluster, self._cluster.address.topic, offset, offset + 1, partition)
        except OffsetGoneError:
            return None
        return record.value if record else None
