"""Publishes a generated log as other producers would: as Avro behind a schema registry, or as Debezium's changes."""

import io
import json
import threading
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from typing import Any

import fastavro
import pyarrow.csv

from chromastream_client.kafka.address import KafkaAddress
from chromastream_client.kafka.cluster import Cluster
from operators.kafka.producer import Producer, Target
from schemas.changelog_records import ProducerRecord

Row = dict[str, Any]

_FIELDS = {"src": "long", "dst": "long", "op": "string", "time": "long"}
_SCHEMA = {"type": "record", "name": "Edge", "fields": [{"name": name, "type": kind} for name, kind in _FIELDS.items()]}
_PARSED_SCHEMA = fastavro.parse_schema(_SCHEMA)
# What Debezium's PostgreSQL connector says of a change's origin, in size and shape.
_SOURCE = {
    **{"version": "3.7.1.Final", "connector": "postgresql", "name": "shop", "snapshot": "false", "db": "shop"},
    **{"sequence": '["26661560","26661616"]', "schema": "public", "table": "edges", "txId": 741, "lsn": 26661616},
    **{"ts_ms": 1767607200000, "ts_us": 1767607200000000, "ts_ns": 1767607200000000000, "xmin": None},
}


def as_avro(row: Row) -> list[bytes | None]:
    fastavro.schemaless_writer(stream := io.BytesIO(), _PARSED_SCHEMA, row)
    return [(1).to_bytes(5) + stream.getvalue()]


def as_debezium(row: Row) -> list[bytes | None]:
    """The envelope without Connect's schema, and after a delete its tombstone."""
    is_delete, columns = row["op"] == "delete", {name: row[name] for name in ("src", "dst", "time")}
    change = {"before": columns, "after": None} if is_delete else {"before": None, "after": columns}
    envelope = {**change, "source": _SOURCE, "transaction": None, "op": "d" if is_delete else "c", "ts_ms": row["time"]}
    return [json.dumps(envelope, separators=(",", ":")).encode(), *[None] * is_delete]


def publish(log: Path, url: str, partitions: int, encode: Callable[[Row], list[bytes | None]]) -> None:
    with Cluster(address := KafkaAddress.parse(url)) as cluster:
        cluster.ensure_topic(address.topic, partitions)
        shares: list[list[ProducerRecord]] = [[] for _ in range(partitions)]
        for row in pyarrow.csv.read_csv(log).to_pylist():
            key = "{} {}".format(*sorted((row["src"], row["dst"]))).encode()
            shares[zlib.crc32(key) % partitions] += [ProducerRecord(value, (), key) for value in encode(row)]
        producer = cluster.helper(Producer, lambda: Producer(cluster))
        producer.send({Target(address.topic, number): share for number, share in enumerate(shares)})


@contextmanager
def schema_registry() -> Iterator[str]:
    """The URL of a stand-in for a registry, which has the one schema."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            self.send_response(HTTPStatus.OK)
            self.end_headers()
            self.wfile.write(json.dumps({"schema": json.dumps(_SCHEMA)}).encode())

        def log_message(self, *_: object, **__: object) -> None:
            """Says nothing."""

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
