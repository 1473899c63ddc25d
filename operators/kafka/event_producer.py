"""Publishes events to a topic, as JSON objects or as Arrow streams, so that each edge's events keep their order.

An edge's partition is the CRC-32 of its key. That is the rule of librdkafka and kcat, so they choose the same one.
"""

import zlib
from collections import defaultdict
from collections.abc import Iterable, Mapping

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from chromastream_client.kafka.cluster import Cluster
from operators.kafka.producer import Producer, Target
from schemas.changelog_records import ProducerRecord, encode_streams
from schemas.events import NO_CONSTRAINTS, Op, constraints_of
from schemas.log_settings import CONSTRAINT_ROLES
from schemas.models import BETWEEN_ENDS, TASK_PREFIX, to_keys

_OP_WORDS = pa.array([op.name.lower() for op in Op])


class EventProducer:
    """Spreads events that were read in `model` over the first `partitions` partitions of the cluster's topic."""

    def __init__(self, cluster: Cluster, partitions: int, encoding: str, model: str = "vertex") -> None:
        self._model = model
        self._topic = cluster.address.topic
        self._partitions = partitions
        self._encode = {"json": _json_messages, "arrow": _arrow_messages}[encoding]
        self._producer = cluster.helper(Producer, lambda: Producer(cluster))

    def publish(self, events: pa.Table) -> None:
        worded = events.set_column(events.schema.get_field_index("op"), "op", _OP_WORDS.take(events["op"]))
        if (declares := events["op"].to_numpy() == Op.INSERT_VERTEX).any():
            worded = _with_constraints(worded, declares)
        shares = self._encode(_with_written_ids(worded, self._model), self._partitions)
        self._producer.send({Target(self._topic, partition): share for partition, share in shares.items()})


def _with_constraints(events: pa.Table, declares: np.ndarray) -> pa.Table:
    """The events with the columns `color` and `allowed`, in place of what `dst` holds of them."""
    columns = constraints_of(pc.if_else(declares, events["dst"], NO_CONSTRAINTS))
    events = events.set_column(events.schema.get_field_index("dst"), "dst", pc.if_else(declares, "", events["dst"]))
    return pa.table([*events.columns, *columns], [*events.column_names, *CONSTRAINT_ROLES])


def _with_written_ids(events: pa.Table, model: str) -> pa.Table:
    """Undoes the names that reading gave for the model's sake, since the topic's reader gives them again."""
    src, dst = events["src"], events["dst"]
    if model == "shared":
        is_task = pc.starts_with(src, TASK_PREFIX)  # or else the event deletes a resource
        src, dst = (pc.utf8_replace_slice(ids, 0, len(TASK_PREFIX), "") for ids in (src, dst))
        src, dst = pc.if_else(is_task, src, ""), pc.if_else(is_task, dst, src)
    elif model == "edge":
        is_edge = pc.match_substring(src, BETWEEN_ENDS)
        one, other = to_keys(model, pc.if_else(is_edge, src, BETWEEN_ENDS))
        src, dst = pc.if_else(is_edge, one, src), pc.if_else(is_edge, other, dst)
    return pa.table([src, dst, *events.columns[2:]], events.column_names)


def _json_messages(events: pa.Table, partitions: int) -> Mapping[int, Iterable[ProducerRecord]]:
    # A date needs no guess at its unit, as a small number would.
    times = np.datetime_as_string(events["time"].to_numpy(), timezone="UTC").tolist()
    columns = (events[name].to_pylist() for name in ("src", "dst", "op"))
    has_constraints = "color" in events.column_names
    constraints = events.select(CONSTRAINT_ROLES).to_pylist() if has_constraints else [{}] * len(events)
    shares = defaultdict(list)
    for src, dst, op, time, key, given in zip(*columns, times, _keys(events), constraints, strict=True):
        fields = {"src": src, "dst": dst, "op": op, "time": time}
        value = msgspec.json.encode(fields | given if op == "insert_vertex" else fields)
        shares[zlib.crc32(key) % partitions].append(ProducerRecord(value, (), key))
    return shares


def _arrow_messages(events: pa.Table, partitions: int) -> Mapping[int, Iterable[ProducerRecord]]:
    shares = {0: events}
    if partitions > 1:
        homes = np.fromiter(map(zlib.crc32, _keys(events)), np.int64) % partitions
        shares = {partition: events.filter(homes == partition) for partition in set(homes.tolist())}
    return {partition: map(ProducerRecord, encode_streams(share)) for partition, share in shares.items()}


def _keys(events: pa.Table) -> list[bytes]:
    """Each event's key, which is the same for u to v as for v to u."""
    ends = events["src"], events["dst"]
    keys = pc.binary_join_element_wise(pc.min_element_wise(*ends), pc.max_element_wise(*ends), " ")
    return keys.cast(pa.binary()).to_pylist()
