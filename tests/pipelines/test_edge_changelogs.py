"""The edge model's changelog, format 2, from the sinks to every reader."""

import json
import signal
import subprocess
from contextlib import closing

import pyarrow as pa
import pyarrow.dataset
import pytest

from chromastream_client.errors import DamagedError
from chromastream_client.locations import open_changelog
from chromastream_client.tables import DELTAS, FORMAT_KEY, coloring_schema, deltas_schema
from operators.files.locations import locate
from pipelines import report, tail
from pipelines.consumer import ColorView, read_changelog
from schemas.models import MODELS
from schemas.stored.arrow_files import encode_tables
from schemas.stored.run_record import RunRecord
from tests import topics
from tests.changelogs import Writer, run_record
from tests.commands import command_line
from tests.pipelines.test_report import Page

BATCHES = [{("a", "b"): 0, ("10", "9"): 0, ("a", "色"): 1}, {}, {("a", "b"): 2, ("a", "色"): None}]


@pytest.fixture(params=["directory", "topic"])
def location(request, tmp_path):
    return tmp_path / "out" if request.param == "directory" else request.getfixturevalue("new_topic")()


@pytest.fixture
def out(tmp_path):
    with Writer(tmp_path / "out", model="edge") as writer:
        writer.write(*BATCHES)
    return tmp_path / "out"


@pytest.mark.parametrize("model", MODELS)
def test_a_directory_has_its_columns_and_format_even_before_its_record(tmp_path, model):
    with closing(locate(str(tmp_path), None, None)[0]) as sink:
        sink.truncate(sink.open(1, discard=False), model)
    deltas, batches = (
        pyarrow.dataset.dataset(tmp_path / name, format="arrow").schema for name in ("deltas", "batches")
    )
    if model == "edge":
        assert deltas.names == ["batch_id", "event_time", "vertex", "other", "old_color", "new_color"]
    else:
        assert deltas == DELTAS
    assert deltas.metadata == batches.metadata == {FORMAT_KEY.encode(): b"2" if model == "edge" else b"1"}


@pytest.mark.parametrize("model", MODELS)
def test_the_record_keeps_its_model_where_the_first_release_passes_over_it(model):
    record = run_record(model=model)
    stored = json.loads(record.to_json())["run"]
    assert set(stored["graph"]) == {"edge_ttl", "directed"} and ("model" in stored) == (model != "vertex")
    assert RunRecord.from_json(record.to_json(), "here") == record


@pytest.mark.parametrize(("model", "expected"), [("edge", b"2"), ("shared", b"1")])
def test_a_topic_says_its_format(new_topic, model, expected):
    with Writer(url := new_topic(), model=model) as writer:
        writer.write({})
        writer.snapshot()
    assert {dict(record.headers)[FORMAT_KEY] for record in topics.consume(url + ".run")} == {expected}
    for record in *topics.consume(url), *topics.consume(url + ".snapshots"):
        assert pa.ipc.open_stream(record.value).schema.metadata == {FORMAT_KEY.encode(): expected}


def test_batches_and_the_snapshot_come_back_as_they_were_written(location):
    with Writer(location, model="edge") as writer:
        chunk = writer.write(*BATCHES)
        writer.snapshot()
    deltas = pa.concat_tables(batch.deltas for batch in read_changelog(location))
    assert deltas == chunk.deltas and deltas.schema.equals(deltas_schema("edge"), check_metadata=True)
    with open_changelog(location) as changelog:
        assert changelog.snapshot()[1].to_pydict() == {"vertex": ["a", "10"], "other": ["b", "9"], "color": [2, 0]}
    with ColorView(location) as view:
        assert view == writer.history[-1]


def test_a_view_that_was_opened_before_the_run_takes_pairs_in_either_order(location):
    with ColorView(location) as view, Writer(location, model="edge") as writer:
        writer.write(BATCHES[0])
        topics.eventually(lambda: view.poll(0.2))
        assert view.members(0) == {("a", "b"), ("10", "9")}
        writer.write(*BATCHES[1:])
        topics.eventually(lambda: view.poll(0.2))
    assert view["a", "b"] == view["b", "a"] == view[frozenset("ab")] == 2 and view[9, 10] == 0
    assert not any(key in view for key in ("a", "ab", ("a", "色"), ("a", "b", "c"), 7))
    assert set(view) == {("a", "b"), ("10", "9")} and view.members(0) == {("10", "9")}
    assert view.to_arrow().to_pydict() == {"vertex": ["10", "a"], "other": ["9", "b"], "color": [0, 2]}
    assert "2 edges" in repr(view)


def test_an_empty_view_has_the_columns_of_its_run(location):
    with Writer(location, model="edge"), ColorView(location) as view:
        assert view.to_arrow().schema == coloring_schema("edge")


def test_overwriting_may_change_the_model(out):
    with Writer(out, "two", discard=True) as writer:
        writer.write({"a": 0})
    assert ColorView(out) == {"a": 0}
    with Writer(out, "three", discard=True, model="edge") as writer:
        writer.write(*BATCHES)
    assert ColorView(out) == writer.history[-1]


@pytest.mark.parametrize(
    ("change", "message"),
    [(lambda deltas: deltas.drop_columns("other"), "its columns"), (lambda deltas: deltas[1:], "lacks deltas")],
)
def test_deltas_that_have_lost_a_column_or_a_row_are_damage(out, change, message):
    (path,) = (out / "deltas").iterdir()
    deltas = change(pa.ipc.open_file(path.read_bytes()).read_all())
    path.write_bytes(b"".join(encode_tables([deltas], deltas.schema)))
    with pytest.raises(DamagedError, match=message):
        ColorView(out)


@pytest.mark.parametrize(
    ("flags", "lines"),
    [
        ("--colors", ["vertex  other  color", "10      9          0", "a       b          2"]),
        ("--colors --format=csv", ["vertex,other,color", "10,9,0", "a,b,2"]),
        ("--from-batch=3 --format=csv", ["batch_id,event_time,vertex,other,old_color,new_color"]),
        (
            "--colors --format=jsonl",
            ['{"vertex": "10", "other": "9", "color": 0}', '{"vertex": "a", "other": "b", "color": 2}'],
        ),
        (
            "--from-batch=2",
            [
                "batch_id  event_time            vertex  other  old_color  new_color",
                "       2  1970-01-01T00:00:03Z  a       b              0          2",
                "       2  1970-01-01T00:00:03Z  a       色             1          -",
            ],
        ),
    ],
)
def test_tail_prints_both_ends(out, capsys, flags, lines):
    assert tail.main([str(out), *flags.split()]) == 0
    assert capsys.readouterr().out.splitlines() == lines


def test_tail_waits_with_its_header_until_a_run_has_settled_the_columns(tmp_path):
    arguments = command_line("tail", tmp_path, "--follow", "--colors", "--format=csv")
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert "waiting for a run" in process.stderr.readline()
            with Writer(tmp_path, model="edge") as writer:
                writer.write({("a", "b"): 0})
                assert [process.stdout.readline() for _ in range(2)] == ["vertex,other,color\n", "a,b,0\n"]
                writer.write({("a", "b"): None})
                assert process.stdout.readline() == "a,b,\n"
        finally:
            process.send_signal(signal.SIGINT)


@pytest.mark.parametrize(
    ("model", "key", "texts"),
    [
        ("edge", ("<b>", "L:z"), {"Most recolored edges", "other", "<b>", "L:z"}),
        ("shared", "L:<b>", {"Most recolored tasks", "task", "L:<b>", "Pairs", "on 1 tasks"}),
    ],
)
def test_the_report_says_what_is_colored(tmp_path, capsys, model, key, texts):
    with Writer(tmp_path, model=model) as writer:
        writer.write({key: 0}, {key: 1}, {})
    assert report.main([str(tmp_path), "--output", "-"]) == 0
    page = Page(capsys.readouterr().out)
    assert texts <= set(page.texts) and not page.tags["b"]
    assert any(f"the {model} model" in text for text in page.texts)


def test_a_table_topic_keys_an_edge_by_the_array_of_its_ends(new_topic):
    url, table = new_topic(), new_topic()
    with Writer(url, model="edge") as writer:
        writer.write({("a,b", "c"): 0, ("a", "b,c"): 1})
        writer.sink.close()
        writer.sink, _ = locate(url, "unused", None, table_topic=topics.name_of(table))
        writer.sink.open(2, discard=False)
        writer.snapshot()
        writer.write({("a,b", "c"): None})
    assert [(record.key, record.value and json.loads(record.value)) for record in topics.consume(table)] == [
        (b'["a,b","c"]', {"vertex": "a,b", "other": "c", "color": 0, "batch_id": 0}),
        (b'["a","b,c"]', {"vertex": "a", "other": "b,c", "color": 1, "batch_id": 0}),
        (b'["a,b","c"]', None),
    ]
