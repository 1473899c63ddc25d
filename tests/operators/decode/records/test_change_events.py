"""Records that are not plain: other field names, Connect's wrapper, Debezium's changes, and tombstones."""

import json
import random

import pyarrow as pa
import pytest

from operators.decode.records import decode_records
from schemas.errors import InputError
from schemas.events import Op
from schemas.log_settings import LogSettings
from schemas.terminal import warn_once

ROW, MOVED = {"a": "x", "b": 1}, {"a": "x", "b": 2}
AB = "src=a,dst=b"


@pytest.fixture(autouse=True)
def fresh_warnings():
    warn_once.cache_clear()


def as_bytes(value):
    return value if value is None or isinstance(value, bytes) else json.dumps(value).encode()


def decode(values, columns=AB, keys=None):
    """What each record gives: its events as `+src dst` or `-src dst`, and then its dead letter's reason."""
    keys = keys and pa.array(map(as_bytes, keys), pa.binary())
    packed, settings = pa.array(map(as_bytes, values), pa.binary()), LogSettings(columns=columns)
    decoded = decode_records(packed, [1000] * len(values), settings, clock=None, place="record {}".format, keys=keys)
    found = [[] for _ in values]
    for record, event in zip(decoded.event_records, decoded.events.to_pylist(), strict=True):
        found[record].append(f"{'+' if event['op'] == Op.INSERT else '-'}{event['src']} {event['dst']}")
    for record, letter in zip(decoded.rejected_records, decoded.rejected.to_pylist(), strict=True):
        found[record].append(letter["reason"])
    return found


def change(op, before=None, after=None):
    return {"before": before, "after": after, "source": {"table": "t"}, "op": op, "ts_ms": 5}


def wrapped(payload):
    return {"schema": {"type": "struct"}, "payload": payload}


CASES = [
    (ROW, ["+x 1"]),
    (ROW | {"op": "delete"}, ["-x 1"]),
    (ROW | {"payload": MOVED, "schema": 1}, ["+x 1"]),
    (ROW | {"after": MOVED, "op": "d"}, ["-x 1"]),
    ({"payload": ROW}, ["src is missing"]),
    (change("c", after=ROW), ["+x 1"]),
    (change("r", after=ROW | {"op": "the table's own"}), ["+x 1"]),
    (change("d", before=ROW), ["-x 1"]),
    (change("u", ROW, MOVED), ["-x 1", "+x 2"]),
    (change("u", ROW, ROW), ["+x 1"]),
    (change("u", None, MOVED), ["+x 2"]),
    (change("u", ROW, {"a": "x", "b": None}), ["-x 1", "dst is missing"]),
    (change("t"), ["Debezium reports a TRUNCATE, which does not name the edges that it removes"]),
    (change("c", after="text"), ["src is missing"]),
    (ROW | {"__op": "d"}, ["-x 1"]),
    (ROW | {"__op": "u"}, ["+x 1"]),
    (ROW | {"__deleted": "true"}, ["-x 1"]),
    (ROW | {"__deleted": True}, ["-x 1"]),
    (ROW | {"__deleted": "false", "__op": "r"}, ["+x 1"]),
]
CASES += [(wrapped(value), expected) for value, expected in CASES]
CASES += [
    (b'{"after": ', ["not valid JSON: input data was truncated"]),
    (b'\xef\xbb\xbf{"a": 1, "b": 2, "w": NaN}', ["+1 2"]),
]


@pytest.mark.parametrize(("value", "expected"), CASES)
def test_each_form_is_detected(value, expected):
    assert decode([value]) == [expected]


@pytest.mark.parametrize("seed", range(5))
def test_a_record_reads_the_same_among_any_others(seed):
    values, expected = zip(*random.Random(seed).choices(CASES, k=60), strict=True)
    assert decode(values) == list(expected)


def test_nested_fields_are_named_by_their_path_in_json_and_arrow():
    rows = [{"user": {"id": 7, "to": {"id": "z"}}, "kind": "unfollow"}]
    with pa.ipc.new_stream(stream := pa.BufferOutputStream(), (table := pa.Table.from_pylist(rows)).schema) as writer:
        writer.write_table(table)
    others = [{"user.id": 1, "user": {"id": 2, "to.id": 3}}, {"user": 5}, change("d", before=rows[0])]
    found = decode([rows[0], stream.getvalue().to_pybytes(), *others], "src=user.id,dst=user.to.id,op=kind")
    assert found == [["-7 z"], ["-7 z"], ["+1 3"], ["src is missing"], ["-7 z"]]


@pytest.mark.parametrize("prefix", ["after.", "payload.after."])
def test_names_that_spell_the_way_into_an_envelope_still_find_its_deletes(prefix):
    values = [wrapped(change("d", before=ROW)), wrapped(change("u", ROW, MOVED))]
    assert decode(values, f"src={prefix}a,dst={prefix}b") == [["-x 1"], ["-x 1", "+x 2"]]


def test_a_tombstone_deletes_the_edge_that_its_key_names():
    found = decode([None] * 5 + [ROW], keys=[ROW, wrapped(ROW), {"id": 7}, b"x 1", None, MOVED])
    no_ids = ["the record has no value, and its key is not an object with a and b"]
    assert found == [["-x 1"], ["-x 1"], no_ids, no_ids, ["the record has no value"], ["+x 1"]]


@pytest.mark.parametrize("before", [None, {"id": 7}, {"a": "x", "b": None}, {"a": "", "b": ""}, {"a": 0, "b": 0}])
def test_a_delete_without_its_ids_stops_the_run(before):
    for value in (change("d", before), (before or {}) | {"__deleted": "true"}):
        with pytest.raises(InputError, match=r"^record 1: .*REPLICA IDENTITY FULL"):
            decode([ROW, value])


@pytest.mark.parametrize(
    ("value", "warning"),
    [
        (ROW | {"action": "delete"}, "give --columns src=a,dst=b,op=action"),
        (wrapped(ROW | {"meta": {"type": "UNFOLLOWED"}}), "give --columns src=a,dst=b,op=meta.type"),
        (ROW | {"is_deleted": True}, "the field is_deleted spells a delete"),
        (ROW | {"__op": "u"}, "flattened updates have no old pair"),
        (change("u", None, ROW), "REPLICA IDENTITY FULL"),
        (ROW | {"action": "delete", "op": "insert"}, None),
        ({"a": "delete", "b": "remove", "city": "Delhi"}, None),
    ],
)
def test_what_may_be_a_lost_delete_gets_one_warning(caplog, value, warning):
    for _ in range(2):
        assert decode([value] * 2)[0][0][0] == "+"
    assert [warning in message for message in caplog.messages] == [True] * bool(warning)


@pytest.mark.parametrize("columns", ["src,dst", "src=a,dst=b,time=c,time=d", 'src=a",dst=b'])
def test_columns_that_cannot_name_fields_are_refused(columns):
    with pytest.raises(InputError, match="--columns"):
        decode([ROW], columns)
