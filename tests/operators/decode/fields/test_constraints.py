"""`color` and `allowed`, in every way that an insert_vertex can come."""

import json

import pyarrow as pa
import pyarrow.parquet
import pytest
from apache_beam.utils.timestamp import Timestamp

from operators.beam.user_events import as_records, decode
from operators.decode.logs import find_files, read_log
from operators.decode.records import decode_records
from schemas.errors import InputError
from schemas.events import Op
from schemas.log_settings import LogSettings

GOOD = [
    ({}, ";"),
    ({"color": 5, "allowed": [10, 0, 5, 5]}, "5;0 5 10"),
    ({"color": "07", "allowed": " 3  1 "}, "7;1 3"),
    ({"color": 2.0, "allowed": "[1,2]"}, "2;1 2"),
    ({"color": "1.2000e+01", "allowed": "2E+00 1.2e+01"}, "12;2 12"),
    ({"color": None, "allowed": 65_535}, ";65535"),
    ({"color": "", "allowed": ""}, ";"),
]
BAD = [
    ({"allowed": []}, "allowed is an empty list"),
    ({"allowed": ["a"]}, "allowed is .* but it must be whole numbers"),
    ({"allowed": "1,000"}, "allowed is '1,000', but it must be whole numbers"),
    ({"allowed": [1.5]}, "allowed is .* but it must be whole numbers"),
    ({"allowed": [1, None]}, "allowed is .* but it must be whole numbers"),
    ({"allowed": {"a": 1}}, "allowed is"),
    ({"allowed": [1, 2_000_000_000]}, "allowed has 2000000000, but the limit is 0 to 65,535"),
    ({"allowed": [-1]}, "allowed has -1, but the limit"),
    ({"color": 65_536}, "color is 65536, but the limit"),
    ({"color": "9" * 400}, r"color is '9+\.\.\.', but the limit"),
    ({"color": "1.25e+01"}, r"color is 1.25e\+01, but a color is a whole number"),
    ({"color": "red"}, "color is 'red', but it must be a whole number"),
    ({"color": True}, "color is 'true', but it must be a whole number"),
    ({"color": [1]}, "color is .* but it must be a whole number"),
]
EDGE = {"src": "a", "dst": "b", "op": "insert"}


def stream_of(table):
    with pa.ipc.new_stream(sink := pa.BufferOutputStream(), table.schema) as writer:
        writer.write(table)
    return sink.getvalue().to_pybytes()


def from_records(values, **settings):
    return decode_records(
        values, [0] * len(values), LogSettings(on_error="fail", **settings), clock=None, place="record {}".format
    ).events


def from_file(path, **settings):
    return pa.concat_tables(chunk.events for chunk in read_log(find_files([str(path)]), LogSettings(**settings)))


def read(way, fields, folder, **settings):
    """The events of an edge, and then of an insert_vertex with these fields."""
    rows, path = [EDGE, {"src": "v", "op": "insert_vertex", **fields}], folder / "log"
    if way == "json":
        return from_records([json.dumps(row).encode() for row in rows], **settings)
    if way == "connect":
        return from_records([json.dumps({"schema": {}, "payload": row}).encode() for row in rows], **settings)
    if way == "json lines":
        path.write_text("".join(json.dumps(row) + "\n" for row in rows))
        return from_file(path, **settings)
    table = pa.table({name: [row.get(name) for row in rows] for name in [*EDGE, *fields]})
    if way == "arrow":
        return from_records([stream_of(table)], **settings)
    pa.parquet.write_table(table, path)
    return from_file(path, **settings)


every_way = pytest.mark.parametrize("way", ["json", "connect", "json lines", "arrow", "parquet"])


@every_way
@pytest.mark.parametrize(("fields", "constraints"), GOOD, ids=str)
def test_constraints_are_read(way, fields, constraints, tmp_path):
    assert read(way, fields, tmp_path).select([0, 1, 2]).to_pylist() == [
        {"src": "a", "dst": "b", "op": Op.INSERT},
        {"src": "v", "dst": constraints, "op": Op.INSERT_VERTEX},
    ]


@every_way
@pytest.mark.parametrize(("fields", "cause"), BAD, ids=lambda value: str(value)[:40])
def test_a_bad_constraint_names_its_row(way, fields, cause, tmp_path):
    with pytest.raises(InputError, match=f"(record 1|line 2|row 2): {cause}"):
        read(way, fields, tmp_path)


@every_way
@pytest.mark.parametrize("fields", [{"color": 11}, {"allowed": [0, 11]}], ids=str)
def test_a_color_outside_the_cap_names_its_row(way, fields, tmp_path):
    with pytest.raises(
        InputError, match=r"(record 1|line 2|row 2): \w+ \w+ 11, but --max-colors 11 allows only 0 to 10"
    ):
        read(way, fields, tmp_path, max_colors=11)


@every_way
def test_columns_names_other_fields(way, tmp_path):
    columns = "src=src,dst=dst,op=op,color=channel,allowed=licensed"
    assert read(way, {"channel": 1, "licensed": [1, 6]}, tmp_path, columns=columns)["dst"][1].as_py() == "1;1 6"


def test_an_edge_s_color_is_ignored_like_any_field(tmp_path):
    (tmp_path / "log.csv").write_text("src,dst,op,Color,allowed\na,b,insert,red,no\nv,,insert_vertex,3,3 4\n")
    assert from_file(tmp_path / "log.csv")["dst"].to_pylist() == ["b", "3;3 4"]
    values = [EDGE | {"color": {"r": 1}, "allowed": []}, {"src": "v", "op": "add_vertex"}]
    assert from_records([json.dumps(row).encode() for row in values])["dst"].to_pylist() == ["b", ";"]


def test_a_log_without_a_header_declares_vertices(tmp_path):
    (tmp_path / "log").write_text("insert a b\ninsert b c\ndelete c d\ninsert_vertex v\n")
    assert from_file(tmp_path / "log")["op"].to_pylist() == [0, 0, 1, 3]
    (tmp_path / "log").write_text("a,b,+,,\nv,,insert_vertex,2,1 2\n")
    assert from_file(tmp_path / "log", columns="src,dst,op,color,allowed")["dst"].to_pylist() == ["b", "2;1 2"]


def test_a_key_may_first_come_late_in_json_lines(tmp_path):
    rows = [EDGE] * 3000 + [{"src": "v", "op": "insert_vertex", "allowed": [2]}]
    (tmp_path / "log").write_text("".join(json.dumps(row) + "\n" for row in rows))
    assert from_file(tmp_path / "log")["dst"][-1].as_py() == ";2"


def test_a_right_hand_vertex_is_named_in_dst():
    events = from_records([b'{"dst": 7, "op": "insert_vertex", "color": 1}'], bipartite=True)
    assert (events["src"][0].as_py(), events["dst"][0].as_py()) == ("R:7", "1;")


def test_a_pipeline_may_give_a_set_or_a_range():
    events = [{"src": "v", "op": "insert_vertex", "allowed": allowed} for allowed in ({2, 1}, range(2), (4,))]
    records = [record for event in events for record in as_records(event, Timestamp(1))]
    assert decode(records, LogSettings(), str).events["dst"].to_pylist() == [";1 2", ";0 1", ";4"]
