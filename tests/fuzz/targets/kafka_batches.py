"""A record batch as a broker hands it out. Its producer wrote the checksum, so the checksum is always right."""

import struct
from contextlib import suppress

from crc32c import crc32c
from kafka.record.default_records import DefaultRecordBatchBuilder

from chromastream_client.kafka.record_batches import split_record_batches
from operators.kafka.record_columns import to_columns
from schemas.errors import ChromastreamError


def seeds():
    for codec in range(5):
        builder = DefaultRecordBatchBuilder(2, codec, False, -1, -1, -1, 1 << 20)
        for offset, value in enumerate([b"a" * 200, None, b""]):
            builder.append(offset, 1000 + offset, b"key", value, [("name", b"value")])
        yield bytes(builder.build())


def parse(data):
    checked = data[21:]
    sealed = data[:8] + struct.pack(">i", len(data) - 12) + data[12:17] + struct.pack(">I", crc32c(checked)) + checked
    with suppress(ChromastreamError):
        packed = [each for each in split_record_batches(sealed, "topic") if each.body is not None]
        to_columns(packed).values.validate(full=True)
        for each in packed:
            each.records()
