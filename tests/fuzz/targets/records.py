"""Kafka records. Each is taken or is a dead letter, and is decoded the same beside others as alone."""

import pyarrow as pa

from tests.operators.decode.records.test_records import BAD, decode, stream

NEIGHBORS = [b'{"src": 1, "dst": "\\u00e9", "time": "5 Mar 2024"}', stream(src=["a"], dst=["b"])]


def seeds():
    times = [b"5", b"1.5e9", b'"2024-03-25T10:15:30.5+01:00"', b'"2024-03-25"', b'"3/25/24 1:05 PM"', b'"1,700,000.5"']
    typed = {"op": pa.array(["add"]).dictionary_encode(), "time": pa.array([5], pa.timestamp("ms", "UTC"))}
    return [
        *(b'{"src": "a\\n", "dst": 7, "op": "delete", "time": %s}' % time for time in times),
        *(stream(codec, src=pa.array(["a"], pa.string_view()), dst=[7.0], **typed) for codec in (None, "lz4", "zstd")),
        stream(src=pa.RunEndEncodedArray.from_arrays([2], ["a"]), dst=[1, 2], time=["5", None]),
        *(record for record in BAD.values() if record and len(record) < 2000),
    ]


def parse(data):
    alone, among = decode([data]), decode([data, *NEIGHBORS])
    alone.events.validate(full=True)
    assert among.event_records.tolist()[-2:] == [1, 2]
    assert among.events[:-2].to_pylist() == alone.events.to_pylist()
    assert among.rejected == alone.rejected
