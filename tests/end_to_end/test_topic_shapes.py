"""Whole runs on the topics that people have. `debezium/` was captured by `python -m infra.debezium --capture`."""

import gzip
import io
import json
from pathlib import Path

import fastavro
import pytest

from chromastream_client.kafka import fetching
from operators.kafka import schema_registry
from pipelines import verify
from pipelines.consumer import ColorView
from tests import topics
from tests.runs import rows
from tests.topics import event
from tests.web import serving_json

CAPTURED = Path(__file__).with_name("debezium")
COLUMNS = "--columns=src=follower,dst=followee"


def produce_pairs(url, pairs):
    """Sends each key and value as a record batch of its own."""
    with topics.producer(url, batch_size=1) as client:
        for key, value in pairs:
            client.send(topics.name_of(url), value, key, partition=0)


def captured(topic):
    lines = gzip.decompress((CAPTURED / f"{topic}.tsv.gz").read_bytes()).splitlines()
    return [(key, value or None) for key, value in (line.split(b"\t") for line in lines)]


@pytest.fixture
def color(command):
    return lambda edges, *flags: command("--input", edges, "--output=out", "--stop-at-end", "--json", *flags)


@pytest.mark.parametrize("fetch_bytes", [None, 1], ids=["at once", "a record a fetch"])
@pytest.mark.parametrize(
    "topic", ["wrapped.public.follows", "bare.public.follows", "wrapped.public.pairs", "flattened.public.pairs"]
)
def test_debezium_s_records_end_as_a_proper_coloring_of_the_table(new_topic, color, monkeypatch, topic, fetch_bytes):
    produce_pairs(edges := new_topic(1), captured(topic))
    with monkeypatch.context() as patch:
        patch.setattr(fetching, "PARTITION_BYTES", fetch_bytes or fetching.PARTITION_BYTES)
        summary = json.loads(color(edges, COLUMNS, "--batch-size=9")[1])
    table = json.loads((CAPTURED / f"{topic.rpartition('.')[2]}.json").read_text())
    assert (summary["edges"], summary["dead_letters"]) == (len(table), 0)
    assert summary["events"] - summary["ignored"] > len(table) + 2 * 5
    view = ColorView("out")
    assert set(view) == {vertex for row in table for vertex in row} and all(
        view[one] != view[other] for one, other in table
    )
    assert verify.main(["--input", edges, "--changelog=out"]) == 0


def test_a_table_without_full_replica_identity_stops_the_run(new_topic, color):
    produce_pairs(edges := new_topic(1), captured("bare.public.careless"))
    status, _, message = color(edges, COLUMNS)
    assert status == 2 and "REPLICA IDENTITY FULL" in message.splitlines()[-1]


def test_only_the_tombstone_of_a_debezium_delete_is_passed_over(new_topic, color):
    key, delete = event("a", "b"), json.dumps({"op": "d", "before": {"src": "a", "dst": "b"}}).encode()
    produce_pairs(edges := new_topic(1), [(key, key), (key, delete), (key, None), (key, key), (key, None)])
    summary = json.loads(color(edges)[1])
    assert (summary["events"], summary["ignored"], summary["edges"]) == (4, 0, 0)


def test_a_topic_of_the_wrong_shape_stops_with_its_fields_and_loses_nothing(new_topic, color):
    topics.produce(
        edges := new_topic(1),
        [b'{"user": {"id": %d}, "to\\u001b": "z", "friend": "z"}' % row for row in range(50)],
        linger_ms=50,
    )
    status, _, message = color(edges)
    assert status == 2 and "Its fields are user.id, to\\x1b, friend." in message and "--columns src=NAME" in message
    assert json.loads(color(edges, "--columns=src=user.id,dst=friend")[1])["events"] == 50
    assert json.loads(color(edges, "--on-error=skip", "--overwrite")[1])["dead_letters"] == 50


def test_the_first_dead_letter_of_each_reason_is_printed(new_topic, color):
    bad = [b"junk", event("a", "b", op="merge"), event("a", "b", op="split"), b"more junk", b'{"src": 1}']
    topics.produce(edges := new_topic(1), [event("a", "b"), *bad * 5])
    status, _, printed = color(edges, "--quiet")
    *dead_letters, last = printed.splitlines()
    assert status == 0 and [line.partition("offset ")[2][0] for line in dead_letters] == ["1", "2", "5"]
    assert last.startswith("25 of 26 rows were malformed")


ROW = {
    "type": "record",
    "name": "Row",
    "fields": [{"name": "follower", "type": "string"}, {"name": "followee", "type": "long"}],
}
CHANGE = {
    "type": "record",
    "name": "Change",
    "fields": [{"name": name, "type": ["null", "Row"]} for name in ("before", "after")],
}
CHANGE["fields"].append({"name": "op", "type": "string"})
SCHEMAS = {
    "/schemas/ids/1": {"schema": json.dumps(ROW)},
    "/schemas/ids/2": {"schema": "{}", "schemaType": "JSON"},
    "/schemas/ids/3": {"schema": json.dumps(CHANGE), "references": [{"name": "Row", "subject": "a/row", "version": 1}]},
    "/schemas/ids/4": {"schema": "syntax = 'proto3';", "schemaType": "PROTOBUF"},
    "/subjects/a%2Frow/versions/1": {"schema": json.dumps(ROW)},
}


def framed(number, value):
    if isinstance(value, dict):
        named = {}
        schema = [fastavro.parse_schema(each, named) for each in (ROW, CHANGE)][number == 3]
        fastavro.schemaless_writer(stream := io.BytesIO(), schema, value)
        value = stream.getvalue()
    return number.to_bytes(5) + value


def row(follower, followee):
    return {"follower": follower, "followee": followee}


def test_avro_and_json_are_read_through_a_registry_that_has_a_password_and_an_outage(
    new_topic, color, tmp_path, capsys
):
    values = [framed(1, row("zoë", number)) for number in range(4)] + [framed(2, json.dumps(row("j", 9)).encode())]
    values += [framed(3, {"op": "u", "before": row("zoë", 0), "after": row("k", 7)})]
    values += [framed(9, b"?"), framed(1, b"\xff"), framed(1, row("x", 1)) + b"?"]
    produce_pairs(edges := new_topic(1), [*((None, value) for value in values), (framed(1, row("zoë", 1)), None)])
    (tmp_path / "client").write_text("basic.auth.user.info=me:hunter2")
    with serving_json(SCHEMAS, login="me:hunter2") as registry:
        flags = [f"--schema-registry={registry.url}", "--kafka-config=client"]
        assert "basic.auth.user.info" in color(edges, COLUMNS, flags[0])[2]
        registry.outages = 1
        assert color(edges, COLUMNS, *flags)[0] == 0
        assert verify.main(["--input", edges, "--changelog=out", *flags]) == 0
    assert set(ColorView("out")) == {"zoë", "2", "3", "j", "9", "k", "7"}
    reasons = [letter["reason"].partition(":")[0] for letter in rows(tmp_path / "out", "rejected")]
    assert reasons == ["the schema registry has no schema 9", *["not Avro of its schema"] * 2]
    assert verify.main(["--input", edges, "--changelog=out"]) == 2 and "--schema-registry" in capsys.readouterr().err


def test_what_a_registry_cannot_do_stops_the_run_by_name(new_topic, color, monkeypatch):
    monkeypatch.setattr(schema_registry, "_OUTAGE_SECONDS", 0)
    topics.produce(edges := new_topic(1), [framed(4, b"\0")] * 10, linger_ms=50)
    with serving_json(SCHEMAS) as registry:
        assert "is Protobuf, which is not read" in color(edges, f"--schema-registry={registry.url}")[2]
    assert "cannot reach the schema registry" in color(edges, f"--schema-registry={registry.url}")[2]
    assert "give its address as --schema-registry URL" in color(edges)[2]
    assert "hunter2" not in color(edges, "--schema-registry=http://me:hunter2@127.0.0.1:1")[2]
