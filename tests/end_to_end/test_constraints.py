"""Constraints through the commands: from files, topics and ColorGraph, through a resume, and under `verify`."""

import json
from itertools import combinations
from pathlib import Path

import apache_beam as beam
import pytest

from operators import ColorGraph
from pipelines import replay, report, run, tail, verify
from pipelines.consumer import ColorView, read_changelog
from schemas.events import Op
from tests.model import SECOND, batches_of_log, random_events, with_declarations, write_log
from tests.runs import check_changelog, rows

PLAIN = [(*event[:3], row * SECOND) for row, event in enumerate(random_events(1, 400, 20, deletes=0.2))]
EVENTS = with_declarations(PLAIN, 1, 20, 3)
CLIQUE = [(str(a), str(b), Op.INSERT, 0) for a, b in combinations(range(6), 2)]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def summary_of(capsys):
    def summary_of(*flags, log="log.csv", output="out"):
        capsys.readouterr()
        assert run.main(["--input", log, "--output", output, "--batch-size=25", "--json", *flags]) == 0
        return json.loads(capsys.readouterr().out)

    return summary_of


def is_verified(*inputs, changelog="out"):
    return verify.main(["--input", *(inputs or ["log.csv"]), "--changelog", changelog]) == 0


@pytest.mark.parametrize("flags", [[], ["--partitions=3", "--balance"]], ids=str)
@pytest.mark.parametrize("cap", [None, 3])
def test_a_log_with_all_of_them(summary_of, cap, flags):
    write_log(Path("log.csv"), EVENTS)
    summary = summary_of("--edge-ttl=200s", *flags, *([f"--max-colors={cap}"] if cap else []))
    check_changelog(Path("out"), batches_of_log(EVENTS, 25), 200 * SECOND, cap=cap)
    assert is_verified() and summary["overflow"] > 0
    assert rows(Path("out"), "batches")[-1].get("overflow") == (summary["overflow"] if cap else None)
    assert report.main(["out", "--output=report.html"]) == 0
    assert f"<dt>Overflow</dt><dd>{summary['overflow']}</dd>" in Path("report.html").read_text()


@pytest.mark.parametrize("partitions", [1, 4])
def test_another_run_s_colors_are_a_plan_that_is_never_recolored(summary_of, capsys, partitions):
    write_log(Path("log.csv"), [event for event in PLAIN if event[2] == Op.INSERT])
    first = summary_of("--algorithm=lvcu-paper", output="first")
    assert tail.main(["first", "--colors", "--format=csv"]) == 0
    Path("plan.csv").write_text(capsys.readouterr().out)

    second = summary_of("--vertices=plan.csv", f"--partitions={partitions}", "--algorithm=lvcu:effort=8")

    assert first["recolored"] > 0 == second["recolored"] and dict(ColorView("out")) == dict(ColorView("first"))
    assert all(second[count] == first[count] for count in ("events", "ignored", "batches"))
    assert rows(Path("out"), "batches")[0]["overflow"] == 0 and is_verified()


def test_vertices_without_any_event_get_a_batch(summary_of):
    write_log(Path("log.csv"), [])
    Path("tasks.csv").write_text("vertex,allowed\na,\nb,2\n")
    assert summary_of("--vertices=tasks.csv", "--batch-window=1h")["events"] == 0
    assert dict(ColorView("out")) == {"a": 0, "b": 2} and is_verified()
    write_log(Path("more.csv"), [("a", "b", Op.INSERT, SECOND)])
    assert summary_of("--vertices=tasks.csv", log="more.csv")["batches"] == 2 and is_verified("log.csv", "more.csv")


def test_a_resume_takes_the_same_vertices_or_none(summary_of, capsys):
    Path("plan.csv").write_text("vertex,color\nlone,1\n")
    for day, flags in enumerate([["--vertices=plan.csv"], [], ["--vertices=plan.csv"]]):
        write_log(Path(f"{day}.csv"), PLAIN[day * 100 : day * 100 + 100])
        summary_of(*flags, log=f"{day}.csv")
    assert ColorView("out")["lone"] == 1 and is_verified("?.csv")
    assert all(row["overflow"] == 0 for row in rows(Path("out"), "batches"))

    Path("plan.csv").rename("moved.csv")
    Path("plan.csv").write_text("vertex,color\nlone,2\n")
    assert run.main(["--input=2.csv", "--output=out", "--vertices=plan.csv"]) == 2
    assert "--vertices takes effect in batch 0" in capsys.readouterr().err
    assert not is_verified("?.csv") and "differs from the --vertices" in capsys.readouterr().err
    assert is_verified("?.csv", "--vertices=moved.csv")


@pytest.mark.parametrize("on_kafka", [False, True])
def test_a_changed_cap_takes_effect_in_the_next_batch(summary_of, request, on_kafka):
    output = request.getfixturevalue("broker").url("changed-cap") if on_kafka else "out"
    write_log(Path("0.csv"), CLIQUE)
    summary_of("--state-dir=state", log="0.csv", output=output)
    for day, (cap, overflow) in enumerate([(4, 2), (2, 4), (5, 1), (None, 0)], 1):
        write_log(Path(f"{day}.csv"), [("x", f"y{day}", Op.INSERT, day * SECOND)])
        flags = [f"--max-colors={cap}"] if cap else []
        summary = summary_of("--state-dir=state", *flags, log=f"{day}.csv", output=output)
        assert (summary["overflow"], summary["cap_cannot_be_met"]) == (overflow, bool(cap))
    assert [batch.stats.get("overflow", "none") for batch in read_changelog(output)] == ["none", 2, 4, 1, 0]
    assert is_verified("?.csv", changelog=output) and report.main([output, "--output=report.html"]) == 0


def test_the_summary_says_when_the_cap_cannot_be_met(capsys):
    write_log(Path("log.csv"), CLIQUE)
    assert run.main(["--input=log.csv", "--output=out", "--max-colors=4"]) == 0
    proof = "2 vertices without an allowed color; the cap of 4 cannot be met, as the graph has a clique of 6"
    assert proof in capsys.readouterr().out


def test_removed_batches_leave_their_constraints_to_verify(summary_of, capsys):
    Path("plan.csv").write_text("vertex,allowed\nlone,1\n")
    for day, events in enumerate([EVENTS[:300], EVENTS[300:]]):
        write_log(Path(f"{day}.csv"), events)
        summary_of("--vertices=plan.csv", "--max-colors=3", "--retain=60s", log=f"{day}.csv")
    assert is_verified("?.csv") and rows(Path("out"), "batches")[0]["batch_id"] > 0
    assert "starting colors hold" in capsys.readouterr().out


@pytest.mark.parametrize("encoding", ["json", "arrow"])
def test_a_replayed_topic(summary_of, broker, encoding):
    write_log(Path("log.csv"), EVENTS)
    topic = broker.url(f"constraints-{encoding}")
    assert replay.main(["log.csv", "--to", topic, "--encoding", encoding]) == 0
    summary_of("--stop-at-end", "--max-colors=3", "--max-wait=1m", log=topic)
    check_changelog(Path("out"), batches_of_log(EVENTS, 25), cap=3)
    assert is_verified(topic)


def test_color_graph_takes_them():
    Path("plan.csv").write_text("vertex,color\nlone,2\n")
    events = [("a", "b"), ("b", "c"), {"op": "insert_vertex", "src": "b", "allowed": [1]}]
    with beam.Pipeline() as pipeline:
        batches = pipeline | beam.Create(events) | ColorGraph("out", max_colors=3, vertices="plan.csv", balance=True)
        batches | beam.Map(lambda batch: batch.stats["overflow"])
    assert (ColorView("out")["b"], ColorView("out")["lone"]) == (1, 2)


@pytest.mark.parametrize(
    ("flags", "error"),
    [
        (["--max-colors=2000000000"], "expected a whole number from 1 to 65,536"),
        (["--vertices=plan.csv"], "plan.csv, line 2: allowed has 2000000000, but the limit is 0 to 65,535"),
        (["--vertices=lone.csv", "--algorithm=dc-star"], "algorithm dc-star cannot honor insert_vertex"),
        (["--vertices=absent.csv"], "cannot read absent.csv"),
    ],
)
def test_what_cannot_be_done_is_refused_before_anything_is_written(capsys, flags, error):
    write_log(Path("log.csv"), CLIQUE)
    Path("plan.csv").write_text("vertex,allowed\na,2000000000\n")
    Path("lone.csv").write_text("vertex\na\n")
    assert run.main(["--input=log.csv", "--output=out", *flags]) == 2
    assert error in capsys.readouterr().err and not Path("out").exists()
