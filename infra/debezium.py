"""A trial of change data capture: PostgreSQL, Debezium, Kafka and a run, whose table topic kcat then reads.

Rows of a table are inserted, updated and deleted at random, and what kcat prints must be a proper coloring of it.
"""

import gzip
import json
import random
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from gpu_worker.commands import exit_status
from infra.broker import JAVA, POM, Broker
from infra.jars import jars
from infra.live import started
from infra.postgres import DATABASE, USER, Postgres
from infra.servers import LocalServer, free_port
from schemas.errors import ChromastreamError
from schemas.flags import parse_settings
from schemas.settings import setting, whole_number
from schemas.terminal import LOGGER

_TABLES = """
CREATE TABLE follows (id serial PRIMARY KEY, follower text NOT NULL, followee text NOT NULL, note text);
ALTER TABLE follows REPLICA IDENTITY FULL;
CREATE TABLE pairs (follower text, followee text, note text, PRIMARY KEY (follower, followee));
CREATE TABLE careless (id serial PRIMARY KEY, follower text NOT NULL, followee text, note text);
"""
_WITHOUT_SCHEMAS = {
    **dict.fromkeys(("key.converter", "value.converter"), "org.apache.kafka.connect.json.JsonConverter"),
    **dict.fromkeys(("key.converter.schemas.enable", "value.converter.schemas.enable"), "false"),
}
_FLATTENED = {
    "transforms": "flatten",
    "transforms.flatten.type": "io.debezium.transforms.ExtractNewRecordState",
    "transforms.flatten.add.fields": "op",
    "transforms.flatten.delete.tombstone.handling.mode": "rewrite-with-tombstone",
}
# Each connector's name is the prefix of its topics.
_CONNECTORS = {"wrapped": {}, "bare": _WITHOUT_SCHEMAS, "flattened": _WITHOUT_SCHEMAS | _FLATTENED}
# The flattened form has no old pair, so it is right only where a change of the pair is a delete and an insert.
_COLORED = ("wrapped.public.follows", "bare.public.follows", "wrapped.public.pairs", "flattened.public.pairs")
_CARELESS = "bare.public.careless"
_LAST = "the last row"
_COLUMNS = "--columns=src=follower,dst=followee"


@dataclass(frozen=True)
class DebeziumSettings:
    changes: int = setting(600, "statements on each table", parse=whole_number(10), metavar="N")
    capture: str | None = setting(None, "also save the topics and the final tables in this folder", metavar="DIR")


def main(argv: Sequence[str] | None = None) -> int:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    return exit_status(lambda: _try_out(parse_settings(DebeziumSettings, argv, "debezium", __doc__)))


def _try_out(settings: DebeziumSettings) -> None:
    with tempfile.TemporaryDirectory(prefix="chromastream-") as name, ExitStack() as parts:
        folder = Path(name)
        LOGGER.info("starting PostgreSQL, a broker and Kafka Connect; Ctrl-C stops everything")
        database, broker = parts.enter_context(Postgres()), parts.enter_context(Broker(folder / "broker"))
        statements = list(_statements(settings.changes))
        database.sql(_TABLES + "".join(statements[: len(statements) // 4]))  # these come as the snapshot
        connect = parts.enter_context(_connect(folder, broker, database))
        connect.wait_until(lambda: connect.log.read_text().count("Processing messages") >= len(_CONNECTORS))
        database.sql("".join(statements[len(statements) // 4 :]))
        for table in ("follows", "pairs", "careless"):
            database.sql(f"INSERT INTO {table} (follower, followee, note) VALUES ('first', 'last', '{_LAST}');")
        for topic in (*_COLORED, _CARELESS):
            connect.wait_until(partial(_has_the_last_row, broker, topic))

        for topic in _COLORED:
            rows = database.sql(f"SELECT follower, followee FROM {topic.rpartition('.')[2]} ORDER BY 1, 2")
            _color_and_check(folder, broker, topic, rows)
            if settings.capture:
                _capture(Path(settings.capture), broker, topic, rows)
        print(f"\n{_CARELESS}, whose table lacks REPLICA IDENTITY FULL, must be refused:", flush=True)
        with started(
            "run", "--input", broker.url(_CARELESS), "--output", folder / "no", _COLUMNS, "--stop-at-end"
        ) as run:
            if run.wait() != 2:
                raise ChromastreamError("it was not refused")
        if settings.capture:
            _capture(Path(settings.capture), broker, _CARELESS, [])


def _statements(count: int) -> Iterator[str]:
    """Changes that keep each pair in at most one row, in either order: the graph has an edge once."""
    draw = random.Random(1)
    people, rows = ["zoë", "7", *(f"user{number}" for number in range(count // 20 + 4))], list[tuple[str, str]]()
    for number in range(count):
        one, other = draw.sample(people, 2)
        is_new = (one, other) not in rows and (other, one) not in rows
        old = rows[draw.randrange(len(rows))] if len(rows) > 3 else None
        where = "WHERE (follower, followee) = ('{}', '{}')".format(*old) if old else ""
        kind = draw.choice(["insert", "insert", "insert", "move", "note", "delete"]) if old else "insert"
        if kind in ("insert", "move") and not is_new:
            continue
        if old and kind in ("move", "delete"):
            rows.remove(old)
        rows += [(one, other)] * (kind in ("insert", "move"))
        statement = {
            "insert": f"INSERT INTO TABLE (follower, followee) VALUES ('{one}', '{other}');",
            "move": f"UPDATE TABLE SET follower = '{one}', followee = '{other}' {where};",
            "note": f"UPDATE TABLE SET note = 'note {number}' {where};",
            "delete": f"DELETE FROM TABLE {where};",
        }[kind]
        yield "\n".join(statement.replace("TABLE", table) for table in ("follows", "pairs", "careless"))


def _connect(folder: Path, broker: Broker, database: Postgres) -> LocalServer:
    def properties(name: str, settings: Mapping[str, object]) -> Path:
        (path := folder / f"{name}.properties").write_text(
            "".join(f"{key}={value}\n" for key, value in settings.items())
        )
        return path

    port = free_port()
    worker = {
        "bootstrap.servers": broker.servers,
        **dict.fromkeys(("key.converter", "value.converter"), "org.apache.kafka.connect.json.JsonConverter"),
        "offset.storage.file.filename": folder / "offsets",
        "plugin.discovery": "service_load",
        "listeners": f"http://127.0.0.1:{port}",
    }
    source = {
        "connector.class": "io.debezium.connector.postgresql.PostgresConnector",
        "plugin.name": "pgoutput",
        "database.hostname": "127.0.0.1",
        "database.port": database.port,
        "database.user": USER,
        "database.dbname": DATABASE,
    }
    files = [properties("worker", worker)]
    for name, form in _CONNECTORS.items():
        names = dict.fromkeys(("name", "topic.prefix", "slot.name", "publication.name"), name)
        files.append(properties(name, {**source, **names, **form}))
    libraries = jars("Debezium", POM.with_name("debezium-pom.xml")) / "*"
    command = [*JAVA, "-cp", libraries, "org.apache.kafka.connect.cli.ConnectStandalone", *files]
    return LocalServer(list(map(str, command)), port, folder / "connect.log")


def _color_and_check(folder: Path, broker: Broker, topic: str, rows: list[list[str]]) -> None:
    print(f"\n{topic}", flush=True)
    edges, colors, table = broker.url(topic), broker.url(f"{topic}-colors"), f"{topic}-table"
    flags = ["--state-dir", folder / topic, "--table-topic", table, _COLUMNS, "--stop-at-end", "--batch-size=50"]
    with started("run", "--input", edges, "--output", colors, *flags) as run:
        if run.wait():
            raise ChromastreamError("the run has failed")
    with started("verify", "--input", edges, "--changelog", colors, stdout=subprocess.DEVNULL) as verify:
        if verify.wait():
            raise ChromastreamError("verify has failed")
    newest = dict(line.split("\t") for line in _kcat(broker, table, "-f", "%k\t%s\n").splitlines())
    coloring = {vertex: json.loads(value)["color"] for vertex, value in newest.items() if value}
    if coloring.keys() != {vertex for row in rows for vertex in row} or any(
        coloring[one] == coloring[other] for one, other in rows
    ):
        raise ChromastreamError(f"what kcat reads from {table} is not a proper coloring of the table")
    print(f"  kcat       reads a proper coloring of the table's {len(rows):,} rows, such as {newest['first']}")


def _capture(folder: Path, broker: Broker, topic: str, rows: list[list[str]]) -> None:
    """Saves a line for each record, with its key, a tab and its value, and the rows as JSON."""
    folder.mkdir(parents=True, exist_ok=True)
    records = _kcat(broker, topic, "-f", "%k\t%s\n").encode()
    (folder / f"{topic}.tsv.gz").write_bytes(gzip.compress(records, mtime=0))
    if rows:
        (folder / f"{topic.rpartition('.')[2]}.json").write_text(json.dumps(rows) + "\n")


def _has_the_last_row(broker: Broker, topic: str) -> bool:
    return _LAST in _kcat(broker, topic, "-o", "-1")


def _kcat(broker: Broker, topic: str, *flags: str) -> str:
    command = ["kcat", "-C", "-e", "-q", "-b", broker.servers, "-t", topic, *flags]
    return subprocess.run(command, capture_output=True, text=True).stdout


if __name__ == "__main__":
    sys.exit(main())
