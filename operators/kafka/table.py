"""The table topic: the coloring as a compacted topic of JSON records, which any Kafka tool can read.

A record's key is its vertex. An edge's is the JSON array of its ends, since an id may hold any separator.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import msgspec
import pyarrow as pa
from kafka.partitioner import murmur2

from chromastream_client.kafka.cluster import Cluster
from chromastream_client.kafka.fetching import first_record, read_records
from chromastream_client.kafka.record_batches import ConsumerRecord
from chromastream_client.tables import Key, keys_in
from operators.kafka.producer import Messages, Target
from schemas.changelog_records import ProducerRecord
from schemas.errors import InputError

OWNER_HEADER = "chromastream.changelog"  # the topic of the changelog whose table this is


class TableTopic:
    """The table of the changelog at the cluster's address. It is created if it is missing."""

    def __init__(self, cluster: Cluster, name: str) -> None:
        self._cluster = cluster
        self._name = name
        self._headers = [(OWNER_HEADER, cluster.address.topic.encode())]
        topic = cluster.ensure_topic(name, -1, {"cleanup.policy": "compact"})
        self._partitions = len(topic.leaders)
        # When any of these changes, the table must be written afresh.
        self.identity = f"{name}/{topic.id}/{self._partitions}"

    def changes(self, deltas: pa.Table) -> Messages:
        columns = (deltas[name].to_pylist() for name in ("new_color", "batch_id"))
        return self._records(zip(keys_in(deltas), *columns, strict=True))

    def replacement(self, batch_id: int, coloring: Iterable[pa.Table]) -> Messages:
        """The records that turn whatever the table holds into this coloring."""
        stale: dict[tuple[int, bytes | None], bool] = {}
        for partition, record in table_records(self._cluster, self._name):
            _refuse_other_record(self._cluster, self._name, record)
            stale[partition, record.key] = record.value is not None
        rows = (zip(keys_in(table), table["color"].to_pylist(), strict=True) for table in coloring)
        messages = self._records((colored, color, batch_id) for some in rows for colored, color in some)
        for target, records in messages.items():
            stale |= {(target.partition, record.key): False for record in records}
        for (partition, key), is_stale in stale.items():
            if is_stale:
                messages[Target(self._name, partition)].append(ProducerRecord(None, self._headers, key))
        return messages

    def _records(self, rows: Iterable[tuple[Key, int | None, int]]) -> dict[Target, list[ProducerRecord]]:
        """A key's partition is the one that Java's producer would choose, so that Kafka Streams can join on it."""
        messages = defaultdict(list)
        for colored, color, batch_id in rows:
            if isinstance(colored, str):
                key, names = colored.encode(), {"vertex": colored}
            else:
                key, names = msgspec.json.encode(colored), {"vertex": colored[0], "other": colored[1]}
            partition = (murmur2(key) & 0x7FFFFFFF) % self._partitions if self._partitions > 1 else 0
            value = None if color is None else msgspec.json.encode({**names, "color": color, "batch_id": batch_id})
            messages[Target(self._name, partition)].append(ProducerRecord(value, self._headers, key))
        return messages


def refuse_unfit_table(cluster: Cluster, name: str) -> None:
    """Refuses an existing topic that would lose rows, or that begins with another's records."""
    if not cluster.find_topic(name):
        return
    if (policy := cluster.topic_settings(name).get("cleanup.policy", "compact")) != "compact":
        raise InputError(
            f"--table-topic {name} has cleanup.policy={policy}, so retention would remove the colors that do not "
            "change; set it to compact"
        )
    ends = cluster.end_offsets(name)
    for partition, first in cluster.first_offsets(name).items():
        if record := first_record(cluster, name, first, ends[partition], partition):
            _refuse_other_record(cluster, name, record)


def table_records(cluster: Cluster, name: str) -> Iterator[tuple[int, ConsumerRecord]]:
    """Every committed record, with its partition."""
    ends = cluster.end_offsets(name)
    for partition, first in cluster.first_offsets(name).items():
        yield from (
            (partition, record) for record in read_records(cluster, name, first, ends[partition], None, partition)
        )


def _refuse_other_record(cluster: Cluster, name: str, record: ConsumerRecord) -> None:
    if record.headers.get(OWNER_HEADER) != cluster.address.topic.encode():
        raise InputError(
            f"topic {name} holds records that are not the table of {cluster.address}, and even --overwrite leaves "
            "those alone; choose another --table-topic"
        )
