"""Checks a table topic against the coloring after the last batch."""

import json

from chromastream_client.kafka.address import KafkaAddress
from chromastream_client.kafka.changelog import ChangelogTopic
from chromastream_client.kafka.cluster import Cluster
from operators.kafka.table import table_records
from pipelines.verify.spelling import key_of, spelled
from pipelines.verify.violations import Violation
from schemas.errors import InputError
from schemas.models import key_columns


def kept_table(address: KafkaAddress) -> str | None:
    """The name of the table topic that the changelog's run keeps."""
    with Cluster(address) as cluster:
        commit = ChangelogTopic(cluster).last_commit()
    return (commit.table.partition("/")[0] or None) if commit else None


def check_table(address: KafkaAddress, name: str, model: str, colors: dict[str, int], batch: int) -> None:
    """Raises a Violation unless the newest record of each key gives that member its color, and no other has one."""
    rows: dict[bytes | None, bytes | None] = {}
    with Cluster(address) as cluster:
        if not cluster.find_topic(name):
            raise InputError(f"the table topic {name} does not exist at {address.brokers}")
        rows |= ((record.key, record.value) for _, record in table_records(cluster, name))
    for member, color in colors.items():
        key = key_of(model, member)
        # Compaction goes by bytes, so an edge's key has one spelling.
        text = json.dumps(key, ensure_ascii=False, separators=(",", ":")) if model == "edge" else key[0]
        if (found := _color_in(rows.pop(text.encode(), None), model, key)) != color:
            held = "no color" if found is None else f"color {found!r}"
            raise Violation(batch, f"the table {name} gives {spelled(model, member)} {held}, but it has color {color}")
    kind = {"shared": "a task", "edge": "an edge"}.get(model, "a vertex")
    for stray, value in rows.items():
        if value is not None:
            text = (stray or b"").decode(errors="replace")
            raise Violation(batch, f"the table {name} has a row for {text!r}, which is not {kind}")


def _color_in(value: bytes | None, model: str, key: tuple[str, ...]) -> object:
    try:
        row = json.loads(value or b"")
        return row["color"] if tuple(row[column] for column in key_columns(model)) == key else None
    except (ValueError, LookupError, TypeError, RecursionError):
        return None
