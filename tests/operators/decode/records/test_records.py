import json
import struct
import uuid

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from operators.decode.records import decode_records
from schemas import limits
from schemas.errors import InputError
from schemas.events import DEAD_LETTERS, EVENTS
from schemas.log_settings import LogSettings

SECOND = 1_000_000
NOW = 1_800_000_000
GOOD = b'{"src": "a", "dst": "b"}'


def decode(values, timestamps=None, clock=NOW * SECOND, **settings):
    timestamps = [7000] * len(values) if timestamps is None else timestamps
    decoded = decode_records(values, timestamps, LogSettings(**settings), clock=clock, place="offset {}".format)
    assert decoded.events.schema == EVENTS
    assert decoded.rejected.schema == DEAD_LETTERS
    return decoded


def rows(decoded):
    events = decoded.events
    return list(zip(*(events[name].to_pylist() for name in ("src", "dst", "op")), seconds(events), strict=True))


def seconds(events):
    return [time / SECOND for time in events["time"].cast(pa.int64()).to_pylist()]


def stream(compression=None, **columns):
    table, sink = pa.table(columns), pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema, options=pa.ipc.IpcWriteOptions(compression=compression)) as writer:
        writer.write_table(table)
    return sink.getvalue().to_pybytes()


def test_json_and_arrow_records_keep_their_order():
    decoded = decode(
        [
            b'{"src": "alice", "dst": 42, "op": "insert", "time": "2026-01-05T10:00:00Z", "via": {"app": [1]}}',
            stream(src=[1, 2], dst=["x", "y"], op=["DELETE", None], time=[5, None]),
            b'{"dst": "007", "src": 7, "op": "-"}',
            stream(src=["p"], dst=["q"]),
            b'{\n  "src": "caf\\u00e9",\n  "op": "delete_vertex",\n  "time": 1700000000123\n}',
        ],
        [1000, 2000, 3000, 4000, 5000],
    )
    assert rows(decoded) == [
        ("alice", "42", 0, 1767607200),
        ("1", "x", 1, 5),
        ("2", "y", 0, 2),
        ("7", "007", 1, 3),
        ("p", "q", 0, 4),
        ("café", "", 2, 1700000000.123),
    ]
    assert decoded.event_records.tolist() == [0, 1, 1, 2, 3, 4]


def test_no_records_and_empty_streams_give_nothing():
    for values in ([], [stream(src=pa.array([], pa.string()), dst=pa.array([], pa.string()))]):
        decoded = decode(values)
        assert decoded.events.num_rows == decoded.rejected.num_rows == 0


@pytest.mark.parametrize("number", ["7", "-0", "7.0", "1e5", "1" * 5000])
def test_a_numeric_id_keeps_its_spelling(number):
    assert rows(decode([b'{"src": %s, "dst": "b"}' % number.encode()]))[0][0] == number


def test_python_nan_and_a_byte_order_mark_are_tolerated():
    assert rows(decode([b'\xef\xbb\xbf{"src": "NaN", "dst": "b", "weight": NaN}'])) == [("NaN", "b", 0, 7)]


BAD = {
    "no value": None,
    "is empty": b"",
    "not valid JSON": b"hello",
    "trailing characters": GOOD + GOOD,
    "not a JSON object": b"[1, 2]",
    "not UTF-8": b'{"src": "a", "dst": "b", "note": "\xff"}',
    "dst is missing": b'{"src": "a"}',
    "src is missing": b'{"src": null, "dst": "b"}',
    "src is empty": b'{"src": "", "dst": "b"}',
    "unknown op 'merge'": b'{"src": "a", "dst": "b", "op": "merge"}',
    "must be a string or a number": b'{"src": {\n"id": 1}, "dst": "b"}',
    "dst is 'true'": b'{"src": "a", "dst": true}',
    "cannot read the time 'soon'": b'{"src": "a", "dst": "b", "time": "soon"}',
    "--time-format": b'{"src": "a", "dst": "b", "time": "02/04/2021"}',
    "outside the years": b'{"src": "a", "dst": "b", "time": 1e300}',
    "ahead of the clock": b'{"src": "a", "dst": "b", "time": %d}' % (NOW + 86401),
    "nested deeper": b'{"src": "a", "dst": "b", "x": ' + b"[" * 100_000 + b"]" * 100_000 + b"}",
    "limit of 16 KiB": b'{"src": "%s", "dst": "b"}' % (b"x" * (limits.ID_BYTES + 1)),
    "limit of 16 MiB": b" " * limits.RECORD_BYTES + GOOD,
    "broken Arrow stream": stream(src=["a"], dst=["b"])[:-20],
    "follow the end": stream(src=["a"], dst=["b"]) * 2,
    "no columns named dst": stream(src=["a"]),
    "nested type": stream(src=[[1]], dst=["b"]),
    "no exact id": stream(src=[0.5], dst=["b"]),
    "src is not UTF-8": stream(src=[b"\xff"], dst=["b"]),
    "UTF8": stream(src=pa.array([b"\xff"]).view(pa.string()), dst=["b"]),
}


@pytest.mark.parametrize("reason", BAD)
def test_a_bad_record_is_a_dead_letter_and_its_neighbors_go_on(reason):
    decoded = decode([GOOD, BAD[reason], stream(src=["c"], dst=["d"])])
    assert rows(decoded) == [("a", "b", 0, 7), ("c", "d", 0, 7)]
    assert (decoded.event_records.tolist(), decoded.rejected_records.tolist()) == ([0, 2], [1])
    (dead_letter,) = decoded.rejected.to_pylist()
    assert (dead_letter["place"], dead_letter["raw"]) == ("offset 1", BAD[reason])
    assert reason in dead_letter["reason"]


def test_fail_names_the_first_bad_record():
    with pytest.raises(InputError, match="offset 1: dst is missing"):
        decode([GOOD, b'{"src": 1}', None], on_error="fail")


def test_bad_rows_of_an_arrow_record_leave_the_others():
    record = stream(src=["a", None, "c"], dst=["x", "y", "z"])
    decoded = decode([record, record])
    assert [row[0] for row in rows(decoded)] == ["a", "c", "a", "c"]
    assert decoded.rejected["reason"].to_pylist() == ["1 of 3 rows left out: row 2: src is missing"] * 2


def test_the_clock_is_the_callers_and_may_differ_by_record():
    record = b'{"src": "a", "dst": "b", "time": 86405}'
    assert [decode([record], clock=clock * SECOND).events.num_rows for clock in (4, 5)] == [0, 1]
    assert decode([record], clock=None).event_records.tolist() == [0]


def test_an_event_needs_a_time_or_a_timestamp():
    assert decode([GOOD], [-1]).rejected["reason"].to_pylist() == ["the time is missing"]


def test_settings_apply():
    values = [b'{"src": 7, "dst": 7, "time": 1500}', b'{"src": 7, "dst": 8, "time": "02/01/1970"}']
    decoded = decode(values, time_unit="ms", time_format="%d/%m/%Y", bipartite=True)
    assert rows(decoded) == [("L:7", "R:7", 0, 1.5), ("L:7", "R:8", 0, 86400)]


@pytest.mark.parametrize(
    ("column", "text"),
    [
        (pa.array([2**64 - 1], pa.uint64()), str(2**64 - 1)),
        (pa.array([12345678901.0]), "12345678901"),
        (pa.array(["é"], pa.large_string()), "é"),
        (pa.array(["é"], pa.string_view()), "é"),
        (pa.array(["é"]).dictionary_encode(), "é"),
        (pa.RunEndEncodedArray.from_arrays([1], ["é"]), "é"),
        (pa.array(["é".encode()]), "é"),
        (pa.array([uuid.UUID(int=1).bytes], pa.uuid()), str(uuid.UUID(int=1))),
    ],
)
@pytest.mark.parametrize("compression", [None, "zstd"])
def test_arrow_ids_of_any_plain_type(column, text, compression):
    assert rows(decode([stream(compression, src=column, dst=column)])) == [(text, text, 0, 7)]


def test_records_that_unpack_without_bound_are_refused():
    many = pa.Array.from_buffers(pa.null(), 2**31 - 1, [None])
    repeated = pa.DictionaryArray.from_arrays(np.zeros(50_000, np.int8), ["x" * 10_000])
    small = stream("zstd", src=["x" * 4321], dst=["b"])
    claims_more = small.replace(struct.pack("<q", 4321) + b"\x28\xb5", struct.pack("<q", 2**40) + b"\x28\xb5")
    assert claims_more != small
    values = [stream(src=many, dst=many), stream(src=repeated, dst=repeated), claims_more]
    assert ["unpacks to more than" in reason for reason in decode(values).rejected["reason"].to_pylist()] == [True] * 3


ids = st.one_of(st.integers(), st.text(min_size=1))
events = st.fixed_dictionaries(
    {"src": ids, "dst": ids}, optional={"op": st.sampled_from(["insert", "delete"]), "time": st.integers(0, NOW)}
)


@given(st.lists(st.one_of(events, st.none())), st.booleans())
def test_json_decodes_as_the_standard_library_encodes(records, escaped):
    values = [json.dumps(record, ensure_ascii=escaped).encode() for record in records]
    expected = [(str(r["src"]), str(r["dst"]), r.get("op") == "delete", r.get("time", 7)) for r in records if r]
    assert rows(decode(values)) == expected
