"""Checks a table topic against the coloring after the last batch."""

import json

from operators.kafka.address import KafkaAddress
from operators.kafka.changelog import ChangelogTopic
from operators.kafka.cluster import Cluster
from operators.kafka.table import table_records
from pipelines.verify.violations import Violation
from schemas.errors import InputError


def kept_table(address: KafkaAddress) -> str | None:
    """The name of the table topic that the changelog's run keeps."""
    with Cluster(address) as cluster:
        commit = ChangelogTopic(cluster).last_commit()
    return (commit.table.partition("/")[0] or None) if commit else None


def check_table(address: KafkaAddress, name: str, colors: dict[str, int], batch: int) -> None:
    """Raises a Violation unless the newest record of each key gives that vertex its color, and no other has one."""
    rows: dict[bytes | None, bytes | None] = {}
    with Cluster(address) as cluster:
        if not cluster.find_topic(name):
            raise InputError(f"the table topic {name} does not exist at {address.brokers}")
        rows |= ((record.key, record.value) for _, record in table_records(cluster, name))
    for vertex, color in colors.items():
        if (found := _color_in(rows.pop(vertex.encode(), None), vertex)) != color:
            held = "no color" if found is None else f"color {found!r}"
            raise Violation(batch, f"the table {name} gives vertex {vertex!r} {held}, but it has color {color}")
    for key, value in rows.items():
        if value is not None:
            vertex = (key or b"").decode(errors="replace")
            raise Violation(batch, f"the table {name} has a row for {vertex!r}, which is not a vertex")


def _color_in(value: bytes | None, vertex: str) -> object:
    try:
        row = json.loads(value or b"")
        return row["color"] if row["vertex"] == vertex else None
    except (ValueError, LookupError, TypeError, RecursionError):
        return None
