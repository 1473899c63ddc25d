"""The closing summary's words for each model, and its hint at the shared model."""

import json
from dataclasses import replace

import pytest

from operators.commit import sides
from pipelines import run
from pipelines.run.summary import as_text, doubt_about, summarize
from schemas.events import Op
from schemas.stored.state import Progress
from tests.changelogs import run_record
from tests.runs import color_log

ENROLMENTS = [(f"exam{exam}", f"student{student}") for student in range(20) for exam in (student % 5, student % 3 + 5)]
PATH = [(f"v{number}", f"v{number + 1}") for number in range(40)]
CYCLE = [(f"v{number}", f"v{(number + 1) % 200}") for number in (*range(0, 200, 2), *range(1, 200, 2))]


def text_of(model, cap=None, **counts):
    record = run_record(model=model)
    start = Progress(replace(record, segments=(replace(record.segments[0], max_colors=cap),)))
    counts = {"events": 9, "vertices": 5, "edges": 9, "colors": 4, "palette": 4, "lower_bound": 4} | counts
    summary = summarize(start, replace(start, batches=1, counts=start.counts | counts), 1, "out")
    assert summary["model"] == model
    return as_text(summary)


def suggestion(output, pairs, more=(), **settings):
    events = [(src, dst, Op.INSERT, time) for time, (src, dst) in enumerate(pairs)]
    end = color_log(output, [*events, *more], **settings)
    return summarize(end, end, 1, "out")["suggested_model"]


@pytest.mark.parametrize(
    ("model", "graph", "bound", "colored"),
    [
        ("vertex", "5 vertices, 9 edges", "the graph has a clique of 4", "2 vertices"),
        ("distance-2", "5 vertices, 9 edges", "4 vertices are within two hops of each other", "2 vertices"),
        ("shared", "5 tasks, 9 pairs", "4 tasks all share resources with each other", "2 tasks"),
        ("edge", "5 vertices, 9 edges", "4 edges all touch each other", "2 edges"),
    ],
)
def test_the_words_fit_the_model(model, graph, bound, colored):
    text = text_of(model)
    assert graph in text and f"4 colors, which is optimal: {bound}" in text
    assert (f"model      {model}: " in text) == (model != "vertex")
    overflow = f"{colored} without an allowed color; the cap of 3 cannot be met, as {bound}"
    assert overflow in text_of(model, cap=3, overflow=2)


def test_vertices_without_edges_have_no_palette_in_the_edge_model():
    assert "palette" not in text_of("edge", edges=0, colors=0, palette=0, lower_bound=0)


@pytest.mark.parametrize("settings", [{"size": 1000}, {"size": 1, "batches_a_group": 1}], ids=["at once", "one by one"])
@pytest.mark.parametrize(
    ("pairs", "expected"),
    [(ENROLMENTS, "shared"), (PATH, None), (CYCLE, None), (PATH[::2], None), ([*ENROLMENTS, ("student0", "x")], None)],
    ids=["enrolments", "path", "even cycle", "matching", "one id in both"],
)
def test_only_two_sides_get_the_hint(tmp_path, pairs, expected, settings):
    assert suggestion(tmp_path, pairs, **settings) == expected


@pytest.mark.parametrize(("pairs", "expected"), [(ENROLMENTS, "shared"), (PATH[:2], None)])
def test_what_has_been_seen_survives_a_resume(tmp_path, pairs, expected):
    suggestion(tmp_path, pairs, size=1, batches_a_group=1, groups=1)
    assert suggestion(tmp_path, pairs, size=1, batches_a_group=1) == expected


def test_a_vertex_event_is_in_neither_column(tmp_path):
    assert suggestion(tmp_path, ENROLMENTS, [("student0", "", Op.DELETE_VERTEX, 99)]) == "shared"


def test_a_long_log_is_still_spot_checked(tmp_path, monkeypatch):
    monkeypatch.setattr(sides, "_STRIDE", 30)
    assert suggestion(tmp_path / "two", ENROLMENTS * 2) == "shared"
    assert suggestion(tmp_path / "one", ENROLMENTS + PATH) is None


def test_long_ids_do_not_swell_the_journal(tmp_path):
    end = color_log(tmp_path, [(f"{number}" * 500, "hub", Op.INSERT, number) for number in range(10)])
    assert end.sides == (("0" * 500, "1" * 500), ("hub",))


def test_a_state_that_did_not_watch_the_columns_gets_no_hint():
    header = json.loads(json.dumps(Progress(run_record()).to_header()))
    assert Progress.from_header(header, "here").sides == ((), ())
    del header["sides"]
    assert Progress.from_header(header, "here").sides is None


@pytest.mark.parametrize(
    ("name", "flags", "is_hinted"),
    [("rye-s-93.csv", [], True), ("yor-f-83.csv", [], True), ("yor-f-83.csv", ["--bipartite"], False)],
)
def test_a_real_enrolment_list_gets_the_hint_in_place_of_a_boast(datasets, tmp_path, capsys, name, flags, is_hinted):
    assert run.main([f"--input={datasets / name}", f"--output={tmp_path}", "--device=cpu", *flags]) == 0
    text = capsys.readouterr().out
    assert ("--model shared" in text) == is_hinted == ("optimal" not in text)


@pytest.mark.parametrize(
    ("events", "ignored", "dead_letters", "words"),
    [
        (30, 30, 0, "every event was ignored"),
        (6, 0, 18, "18 of 24 rows"),
        (30, 29, 3, ""),
        (0, 0, 0, ""),
        (2, 0, 1, ""),
    ],
)
def test_counts_that_suggest_a_misreading_get_a_warning(events, ignored, dead_letters, words):
    doubt = doubt_about({"events": events, "ignored": ignored, "dead_letters": dead_letters}) or ""
    assert words in doubt and bool(doubt) == bool(words)
