from functools import partial

import pytest
from crc32c import crc32c
from hypothesis import given
from hypothesis import strategies as st
from kafka.codec import snappy_encode
from kafka.record.default_records import DefaultRecordBatchBuilder

from chromastream_client.kafka.record_batches import split_record_batches
from operators.kafka.record_columns import to_columns
from schemas.errors import ChromastreamError

# Sizes on both sides of the points where a varint grows by a byte.
blobs = st.none() | st.binary(max_size=70) | st.integers(8150, 8200).map(lambda size: b"\x81" * size)
records = st.tuples(st.integers(1, 300), st.integers(-1, 2**45), blobs, blobs, st.booleans())


def pack(start, rows, codec=0):
    builder = DefaultRecordBatchBuilder(2, codec, False, -1, -1, -1, batch_size=1 << 30)
    for offset, timestamp, key, value, headed in rows:
        builder.append(offset - start, timestamp, key, value, [("name", b"text")] if headed else [])
    return start.to_bytes(8) + bytes(builder.build())[8:]


@given(
    st.lists(st.tuples(st.integers(0, 4), st.lists(records, min_size=1, max_size=8)), max_size=4), st.integers(0, 80)
)
def test_columns_hold_what_kafka_pythons_builder_packed(batches, truncated):
    data, expected, all_keys, offset = b"", [], [], 0
    for codec, rows in batches:
        start, numbered = offset, []
        for gap, *rest in rows:
            numbered.append(((offset := offset + gap), *rest))
        data += pack(start, numbered, codec)
        expected += [(offset, timestamp, value) for offset, timestamp, _, value, _ in numbered]
        all_keys += [key for _, _, key, _, _ in numbered]
    data += pack(offset + 1, [(offset + 1, 0, None, b"cut short by the broker", False)])[:truncated]

    offsets, timestamps, values, keys = to_columns(list(split_record_batches(data, "here")))
    assert list(zip(offsets.tolist(), timestamps.tolist(), values.to_pylist(), strict=True)) == expected
    assert not values.null_count or keys.to_pylist() == all_keys


def test_a_flipped_bit_is_named():
    data = pack(7, [(7, 0, None, b"value", False)]).replace(b"value", b"valve")
    with pytest.raises(ChromastreamError, match="here, offset 7 is damaged"):
        list(split_record_batches(data, "here"))


@pytest.mark.parametrize("codec", range(5))
def test_records_that_make_no_sense_under_a_good_checksum_are_named(codec):
    data = bytearray(pack(7, [(7, 0, None, b"value" * 50, False)], codec))
    data[61:] = b"\x7e" * (len(data) - 61)
    data[17:21] = crc32c(data[21:]).to_bytes(4)
    with pytest.raises(ChromastreamError, match="here, offset 7 is damaged"):
        to_columns(list(split_record_batches(bytes(data), "here")))


@pytest.mark.parametrize("is_framed", [True, False])
def test_snappy_is_read_as_java_and_as_librdkafka_write_it(monkeypatch, is_framed):
    encode = partial(snappy_encode, xerial_compatible=is_framed)
    monkeypatch.setattr("kafka.record.default_records.snappy_encode", encode)
    (batch,) = split_record_batches(pack(7, [(7, 0, None, b"value" * 20_000, True)], codec=2), "here")
    assert len(batch.raw) < 20_000 and batch.records() == [(7, {"name": b"text"}, b"value" * 20_000, None)]
