"""What ids and vertex events name in each model, in logs, in records and in the table of --vertices."""

import csv
import io
import json

import pyarrow as pa
import pyarrow.parquet
import pytest

from operators.decode.logs.vertex_table import read_vertex_table
from operators.decode.records import decode_records
from schemas.errors import InputError
from schemas.events import Op
from schemas.log_settings import LogSettings
from tests.operators.decode.logs.reading import brief, log_file, tables
from tests.operators.decode.records.test_records import decode, stream

FIELDS = ("src", "dst", "op", "color", "allowed")


def triples(events):
    return list(zip(*(events[name].to_pylist() for name in ("src", "dst", "op")), strict=True))


def columns_of(rows):
    return {name: pa.array([row.get(name) for row in rows], pa.string()) for name in FIELDS}


def from_csv(rows, **settings):
    writer = csv.DictWriter(text := io.StringIO(), FIELDS)
    writer.writeheader()
    writer.writerows(rows)
    return tables(text.getvalue(), on_error="skip", **settings)


def from_json_lines(rows, **settings):
    return tables("\n".join(map(json.dumps, rows)), on_error="skip", **settings)


def from_parquet(rows, **settings):
    categories = {name: column.dictionary_encode() for name, column in columns_of(rows).items()}
    pyarrow.parquet.write_table(pa.table(categories), file := io.BytesIO())
    return tables(file.getvalue(), on_error="skip", **settings)


def from_json_records(rows, **settings):
    decoded = decode([json.dumps(row).encode() for row in rows], **settings)
    return decoded.events, decoded.rejected


def from_arrow_records(rows, **settings):
    decoded = decode([stream(**columns_of(rows))], **settings)
    return decoded.events, decoded.rejected


@pytest.fixture(params=[from_csv, from_json_lines, from_parquet, from_json_records, from_arrow_records])
def read(request):
    def read(*rows, **settings):
        given = [{name: value for name, value in zip(FIELDS, row, strict=False) if value} for row in rows]
        events, rejected = request.param(given, **settings)
        return triples(events), " ".join(rejected["reason"].to_pylist())

    return read


@pytest.mark.parametrize("bipartite", [False, True])
def test_the_shared_model_keeps_tasks_and_resources_apart(read, bipartite):
    assert read(
        ("a", "a", "insert"),
        ("R:b", "L:c", "delete"),
        ("a", "", "insert_vertex", "1", "1 2"),
        ("a", "x", "delete_vertex"),
        ("", "a", "delete_vertex"),
        model="shared",
        bipartite=bipartite,
    ) == (
        [
            ("L:a", "R:a", Op.INSERT),
            ("L:R:b", "R:L:c", Op.DELETE),
            ("L:a", "1;1 2", Op.INSERT_VERTEX),
            ("L:a", "", Op.DELETE_VERTEX),
            ("R:a", "", Op.DELETE_VERTEX),
        ],
        "",
    )


def test_the_edge_model_declares_an_edge_by_both_ends_and_a_vertex_by_one(read):
    assert read(
        ("b", "a", "insert"),
        ("é", "z", "insert_vertex", "1", "1 2"),
        ("a", "b", "insert_vertex"),
        ("c", "", "insert_vertex"),
        ("a", "b", "delete_vertex"),
        ("a", "a", "insert"),
        model="edge",
    ) == (
        [
            ("b", "a", Op.INSERT),
            ("z\0é", "1;1 2", Op.INSERT_VERTEX),
            ("a\0b", ";", Op.INSERT_VERTEX),
            ("c", ";", Op.INSERT_VERTEX),
            ("a", "", Op.DELETE_VERTEX),
            ("a", "a", Op.INSERT),
        ],
        "",
    )


def test_the_ends_of_a_declared_edge_get_their_sides_first(read):
    assert read(("7", "7", "insert_vertex", "3"), ("", "7", "insert_vertex"), model="edge", bipartite=True) == (
        [("L:7\0R:7", "3;", Op.INSERT_VERTEX), ("R:7", ";", Op.INSERT_VERTEX)],
        "",
    )


def test_distance_2_reads_as_the_default_model_does(read):
    rows = ("a", "b", "insert"), ("a", "b", "insert_vertex", "1"), ("", "b", "delete_vertex")
    assert read(*rows, model="distance-2") == read(*rows)


@pytest.mark.parametrize(
    ("model", "row", "reason"),
    [
        ("shared", ("", "r", "insert_vertex"), "a resource has no color"),
        ("shared", ("", "", "delete_vertex"), "src is "),
        ("edge", ("a", "a", "insert_vertex"), "both ends are 'a'"),
        ("edge", ("a", "", "insert_vertex", "0"), "dst must name its other end"),
        ("edge", ("a", "", "insert_vertex", "", "0 1"), "vertices have no colors"),
        ("edge", ("", "a", "insert_vertex"), "src is "),
        ("edge", ("a", "b", "insert_vertex", "red"), "color is 'red'"),
        ("edge", ("a", "b" * 17_000, "insert_vertex"), "dst is longer than"),
        ("edge", ("a\0b", "", "insert_vertex"), "byte"),
        ("edge", ("a", "b\0", "insert_vertex"), "byte"),
        ("edge", ("a", "\0b", "insert"), "byte"),
        ("edge", ("a\0b", "", "delete_vertex"), "byte"),
    ],
)
def test_a_malformed_row_is_set_aside_with_its_cause(read, model, row, reason):
    good = [("x", "y", "insert")] * 30
    events, reasons = read(*good, row, *good, model=model)
    assert len(events) == 60 and reason in reasons


def test_debezium_changes_and_tombstones_get_their_sides():
    update = {"op": "u", "before": {"src": 1, "dst": 1}, "after": {"src": 1, "dst": 2}}
    keys = pa.array([None, b'{"src": 1, "dst": 2}'], pa.large_binary())
    values, settings = [json.dumps(update).encode(), None], LogSettings(model="shared")
    decoded = decode_records(values, [1, 2], settings, clock=None, place=str, keys=keys)
    assert triples(decoded.events) == [("L:1", "R:1", Op.DELETE), ("L:1", "R:2", Op.INSERT), ("L:1", "R:2", Op.DELETE)]


@pytest.mark.parametrize("header", ["task,resource", "Course,Teacher", "job_id,machine_id", "exam,student"])
def test_a_header_of_tasks_and_resources_is_no_pair(header):
    assert brief(f"{header}\nbuild,ann\ndeploy,ann\n", model="shared") == "L:build+R:ann@0 L:deploy+R:ann@1"


def test_the_names_tell_the_task_from_the_resource_in_the_shared_model_only():
    text = "resource,remarks,task\ncpu,slow,build\ncpu,fine,deploy\n"
    assert brief(text, model="shared") == "L:build+R:cpu@0 L:deploy+R:cpu@1"
    assert brief(text, model="shared", columns="src=resource,dst=task") == "L:cpu+R:build@0 L:cpu+R:deploy@1"
    assert brief("student,exam\nann,1\nbo,1\n", bipartite=True) == "L:ann+R:1@0 L:bo+R:1@1"


def test_ids_that_are_spelled_like_such_a_header_stay_ids():
    assert brief("task1,room1\ntask2,room1\n") == "task1+room1@0 task2+room1@1"


def test_a_file_that_declares_two_sides_gets_them_once():
    assert brief("% bip unweighted\n1 1\n", model="shared") == "L:1+R:1@0"


@pytest.mark.parametrize(("kind", "warns"), [("symmetric", True), ("general", False)])
def test_half_a_matrix_is_not_shared_silently(caplog, kind, warns):
    brief(f"%%MatrixMarket matrix coordinate pattern {kind}\n2 2 1\n2 1\n", model="shared")
    assert ("only one triangle" in caplog.text) == warns


@pytest.mark.parametrize(("name", "exams", "students"), [("rye-s-93.csv", 486, 11_483), ("yor-f-83.csv", 181, 941)])
def test_enrolment_lists_are_exams_and_their_students(datasets, name, exams, students):
    text = (datasets / name).read_text()
    events, _ = tables(text, model="shared")
    assert triples(events) == [(f"L:{e}", f"R:{s}", Op.INSERT) for e, s in list(csv.reader(text.splitlines()))[1:]]
    assert (len(events["src"].unique()), len(events["dst"].unique())) == (exams, students)


def plan(text, **settings):
    return dict(zip(*read_vertex_table(log_file(text), LogSettings(**settings)).to_pydict().values(), strict=True))


@pytest.mark.parametrize(
    ("text", "settings", "rows"),
    [
        ("vertex,color\na,1\nR:a,2\nL:a,\n", {"model": "shared"}, {"L:a": "1;", "L:R:a": "2;", "L:L:a": ";"}),
        ("vertex\nR:a\n", {"model": "shared", "bipartite": True}, {"L:R:a": ";"}),
        ("vertex,other,color\nb,a,1\n'=x,'-y,2\nc\n", {"model": "edge"}, {"a\0b": "1;", "-y\0=x": "2;", "c": ";"}),
        ("Other;allowed;Vertex\n1;0 1;2\n", {"model": "edge"}, {"1\x002": ";0 1"}),
        ('{"vertex": "c"}\n{"vertex": 2, "other": 1, "color": 0}\n', {"model": "edge"}, {"c": ";", "1\x002": "0;"}),
        ("vertex\na\n", {"model": "edge"}, {"a": ";"}),
        ("vertex,other\n7,7\nR:1,L:2\n", {"model": "edge", "bipartite": True}, {"L:7\0R:7": ";", "L:2\0R:1": ";"}),
    ],
)
def test_a_plan_names_what_the_model_colors(text, settings, rows):
    assert plan(text, **settings) == rows


@pytest.mark.parametrize(
    ("text", "model", "message"),
    [
        ("vertex\na\na\n", "shared", "line 3: the vertex 'a' is already in line 2"),
        ("vertex,other\na,b\nb,a\n", "edge", "line 3: the edge between 'a' and 'b' is already in line 2"),
        ("vertex,other\na,a\n", "edge", "line 2: both ends are 'a'"),
        ("vertex,color\na,1\n", "edge", "line 2: vertices have no colors .* a column `other` must name"),
        ('{"vertex": "a", "other": "b\\u0000"}', "edge", "line 1: other has a zero byte"),
        ("vertex,other,other\na,b,c\n", "edge", "as in vertex,other,color,allowed"),
        *[("vertex,other,color\na,b,1\n", model, "only --model edge") for model in ("vertex", "distance-2", "shared")],
    ],
)
def test_a_plan_that_does_not_fit_the_model_is_refused(text, model, message):
    with pytest.raises(InputError, match=message):
        plan(text, model=model)
