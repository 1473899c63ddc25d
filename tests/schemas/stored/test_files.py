import contextlib
import json

import pyarrow as pa
import pytest

from chromastream_client.directory.arrow_files import decode_table
from chromastream_client.errors import DamagedError
from chromastream_client.tables import COLORING, DELTAS, FORMAT_KEY
from schemas.batching import BatchSettings
from schemas.errors import InputError
from schemas.graph import GraphSettings
from schemas.log_settings import LogSettings
from schemas.stored import envelope
from schemas.stored.arrow_files import encode_tables
from schemas.stored.run_record import InputFile, InputFiles, InputSegment, InputTopic, RunRecord

TABLE = pa.table([["ann", "crc32c=00000000", "chromastream.checksum"], [0, 1, 2]], schema=COLORING)
INPUTS = (InputFiles((InputFile("día.csv", "ab"),), 0, 5, 1), InputTopic("events", "7"), None)
RECORD = RunRecord(
    "id",
    GraphSettings(edge_ttl=5),
    tuple(InputSegment(3, read, LogSettings(time_unit="s"), BatchSettings(7), "lvcu") for read in INPUTS),
    ({"cut": 1},),
)


def with_each_byte_changed(data):
    return (data[:at] + bytes([data[at] ^ 0x10]) + data[at + 1 :] for at in range(len(data)))


def plain_file(table):
    with pa.ipc.new_file(stream := pa.BufferOutputStream(), table.schema) as writer:
        writer.write(table)
    return stream.getvalue().to_pybytes()


def test_an_envelope_comes_back_whole():
    tables = [TABLE, DELTAS.empty_table(), TABLE.slice(1)]
    assert envelope.unpack(b"".join(envelope.pack({"a": [1]}, tables)), "here") == ({"a": [1]}, tables)


def test_no_change_to_an_envelope_goes_unnoticed_or_passes_for_a_truncated_end():
    data = b"".join(envelope.pack({"a": 1}, [TABLE]))
    for changed in [*with_each_byte_changed(data), data + b"\0"]:
        with pytest.raises(InputError, match=r"^here ") as refusal:
            envelope.unpack(changed, "here")
        assert not isinstance(refusal.value, envelope.TruncatedError)
    for size in range(len(data)):
        with pytest.raises(envelope.TruncatedError):
            envelope.unpack(data[:size], "here")


def test_an_arrow_file_opens_with_plain_pyarrow_and_with_ours():
    data = b"".join(encode_tables([TABLE], COLORING))
    assert pa.ipc.open_file(data).read_all().equals(TABLE, check_metadata=True)
    assert decode_table(data, COLORING, "here") == TABLE


def test_no_change_to_an_arrow_file_is_read_as_other_rows():
    table = TABLE.take([0])
    data = b"".join(encode_tables([table], COLORING))
    for changed in [*with_each_byte_changed(data), *(data[:size] for size in range(0, len(data), 7))]:
        with contextlib.suppress(DamagedError):
            assert decode_table(changed, COLORING, "here") == table


def test_an_arrow_file_of_another_program_is_read_if_it_fits():
    table = TABLE.take([0])
    assert decode_table(plain_file(table), COLORING, "here") == table
    with pytest.raises(DamagedError, match="its columns"):
        decode_table(plain_file(table), DELTAS, "here")
    with pytest.raises(InputError, match="has format 3"):
        decode_table(plain_file(table.replace_schema_metadata({FORMAT_KEY: "3"})), COLORING, "here")


def test_a_record_comes_back_whole():
    assert RunRecord.from_json(RECORD.to_json(), "here") == RECORD


def test_a_record_that_is_changed_or_newer_is_refused():
    for text in (RECORD.to_json().replace(b'"edge_ttl": 5', b'"edge_ttl": 6'), b"", b"[]", b"\xff", b'{"format":"x"}'):
        with pytest.raises(DamagedError):
            RunRecord.from_json(text, "here")
    with pytest.raises(InputError, match="has format 2"):
        RunRecord.from_json(json.dumps({"format": 2}), "here")
