"""`--model` on the commands that read events, and on `ColorGraph`."""

import json

import apache_beam as beam
import pyarrow as pa
import pytest
from apache_beam.runners.portability.fn_api_runner import FnApiRunner
from apache_beam.testing.util import assert_that, equal_to

from chromastream_client.tables import deltas_schema
from operators import ColorGraph
from operators.commit.resume import refuse_other_meaning
from pipelines import compare, replay, run
from schemas.batching import BatchSettings
from schemas.errors import InputError
from schemas.graph import GraphSettings
from schemas.log_settings import LogSettings
from schemas.stored.run_record import InputSegment, RunRecord
from schemas.stored.state import Progress
from tests import topics
from tests.operators.decode.logs.reading import tables
from tests.operators.decode.records.test_records import decode
from tests.runs import files_in, rows

HEADER = "src,dst,op,color,allowed\n"
LOGS = {
    "shared": HEADER + "a,a,insert,,\nR:b,a,insert,,\nc,,insert_vertex,1,1 2\n,a,delete_vertex,,\na,,delete_vertex,,\n",
    "edge": HEADER + "b,a,insert,,\nb,a,insert_vertex,1,1 2\nc,,insert_vertex,,\na,,delete_vertex,,\n",
}


@pytest.fixture(autouse=True)
def star(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "star.csv").write_text("src,dst\na,x\nb,x\nc,x\n")


def record_in(model, **log):
    segment = InputSegment(0, None, LogSettings(model=model, **log), BatchSettings(), "lvcu")
    return RunRecord("id", GraphSettings(model=model), (segment,))


def test_a_run_in_the_default_model_stores_no_word_of_it():
    text = record_in("vertex").to_json()
    assert b"model" not in text and RunRecord.from_json(text, "run.json") == record_in("vertex")


def test_a_run_stores_the_model_in_which_its_input_was_read():
    assert RunRecord.from_json(record_in("edge").to_json(), "run.json") == record_in("edge")


def test_a_resumed_run_may_add_bipartite_only_where_that_changes_nothing():
    def resume(model):
        refuse_other_meaning(Progress(record_in(model)), GraphSettings(model=model), LogSettings(bipartite=True))

    resume("shared")
    with pytest.raises(InputError, match="made without --bipartite"):
        resume("edge")


@pytest.mark.parametrize(("first", "second"), [("vertex", "edge"), ("shared", "vertex")])
def test_a_resumed_run_cannot_change_the_model(tmp_path, capsys, first, second):
    command = ["--input", "star.csv", "--output", "out", "--model"]
    assert run.main([*command, first]) == 0
    before = files_in(tmp_path)
    assert run.main([*command, second]) == 2
    assert f"made with --model {first}, and would mean something else with --model {second}" in capsys.readouterr().err
    assert files_in(tmp_path) == before


@pytest.mark.parametrize("flag", ["--partitions=2", "--device=cuda", "--algorithm=dc-star"])
def test_what_cannot_color_a_model_is_refused_before_anything_is_written(tmp_path, capsys, flag):
    assert run.main(["--input", "star.csv", "--output", "out", "--model", "shared", flag]) == 2
    assert "--model" in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_color_graph_refuses_that_at_once():
    with pytest.raises(InputError, match="--model"):
        ColorGraph(model="edge", partitions=2)


@pytest.mark.parametrize(
    ("model", "pinned", "keys"),
    [
        ("shared", {"src": "a"}, [("a",), ("b",)]),
        ("distance-2", {"src": "a"}, [("a",), ("b",), ("x",)]),
        ("edge", {"src": "x", "dst": "a"}, [("a", "x"), ("b", "x")]),
    ],
)
def test_color_graph_hands_on_the_deltas_of_the_model(tmp_path, model, pinned, keys):
    def check(batches):
        (batch,) = batches
        assert batch.deltas.schema == deltas_schema(model)
        colors = {tuple(row.values())[2:-2]: row["new_color"] for row in batch.deltas.to_pylist()}
        assert sorted(colors) == keys and len(set(colors.values())) == len(keys) and colors[keys[0]] == 5

    events = [("a", "x"), pa.table({"src": ["b"], "dst": ["x"]}), {"op": "insert_vertex", "allowed": [5], **pinned}]
    with beam.Pipeline(FnApiRunner()) as pipeline:
        batches = pipeline | beam.Create(events).with_output_types(object) | ColorGraph(tmp_path / "out", model=model)
        assert_that(batches | beam.Reshuffle(), check)
        assert_that(batches | beam.Map(lambda batch: batch.stats["edges"]), equal_to([2]), label="Edges")


def test_a_plan_gives_edges_their_colors(tmp_path):
    (tmp_path / "plan.csv").write_text("vertex,other,color\nx,a,7\nb,x,4\nc,x,2\ny,z,1\n")
    assert run.main(["--input", "star.csv", "--vertices", "plan.csv", "--model", "edge", "--output", "out"]) == 0
    colors = {(row["vertex"], row["other"]): row["new_color"] for row in rows(tmp_path / "out", "deltas")}
    assert colors == {("a", "x"): 7, ("b", "x"): 4, ("c", "x"): 2}


@pytest.mark.parametrize(("model", "palette"), [("shared", 3), ("distance-2", 4), ("edge", 3)])
def test_compare_tries_the_efforts_of_lvcu(capsys, model, palette):
    assert compare.main(["star.csv", "--model", model, "--json"]) == 0
    trials = json.loads(capsys.readouterr().out)["algorithms"]
    assert {trial["algorithm"]: trial["final_palette"] for trial in trials} == dict.fromkeys(
        ["lvcu:effort=0", "lvcu", "lvcu:effort=8"], palette
    )


def test_compare_names_an_algorithm_that_cannot_color_the_model(capsys):
    assert compare.main(["star.csv", "--model", "edge", "--algorithm", "lvcu", "--algorithm", "dc-star"]) == 2
    assert "dc-star" in capsys.readouterr().err


@pytest.mark.parametrize("encoding", ["json", "arrow"])
@pytest.mark.parametrize("model", LOGS)
def test_a_replayed_topic_reads_as_its_log_does(new_topic, tmp_path, model, encoding):
    (tmp_path / "log.csv").write_text(LOGS[model])
    url = new_topic()
    assert replay.main(["log.csv", "--to", url, "--model", model, "--encoding", encoding]) == 0
    decoded = decode([record.value for record in topics.consume(url)], model=model, on_error="fail")
    assert decoded.events == tables(LOGS[model], model=model)[0]
