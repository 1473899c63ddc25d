"""`verify` passes right changelogs of files, and finds the inputs and options of their runs."""

import gzip
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipelines import verify
from pipelines.verify import names
from pipelines.verify.arrays import stable_order
from schemas.batching import BatchSettings
from schemas.graph import GraphSettings
from tests.model import SECOND, random_events, small_events_at
from tests.pipelines.verify.changelogs import EVENTS, ModelRun

small_logs = st.lists(
    small_events_at(st.integers(-3, 9).map(SECOND.__mul__)),
    max_size=12,
)


@settings(max_examples=40)
@given(
    graph=st.builds(GraphSettings, st.none() | st.integers(1, 6).map(SECOND.__mul__), st.booleans()),
    days=st.lists(
        st.tuples(small_logs, st.integers(1, 5), st.none() | st.just(3 * SECOND)),
        min_size=1,
        max_size=3,
        unique_by=lambda day: str(day[0]),
    ),
)
def test_small_runs_pass(any_spans, check, tmp_path, graph, days):
    run, logs = ModelRun(graph), [tmp_path / f"{day}.csv" for day in range(len(days))]
    for log, (events, size, window) in zip(logs, days, strict=True):
        run.read(log, events, size, window)
    assert f"batches {len(run.batches)}," in check(run, status=0, inputs=logs)


@pytest.mark.parametrize("ttl", [None, 50 * SECOND])
@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize(("size", "window"), [(1, None), (9, 7 * SECOND), (1000, None)])
def test_longer_runs_pass_with_a_second_log_that_comes_late(any_spans, check, tmp_path, ttl, directed, size, window):
    run = ModelRun(GraphSettings(ttl, directed)).read(tmp_path / "1.csv", EVENTS[:300], size, window)
    run.read(tmp_path / "2.csv", random_events(8, 400, 30)[200:], size, window)
    run.snapshot = len(run.batches) // 2, list(run.colorings[len(run.batches) // 2].items())
    assert f"events 500, deltas {len(run.deltas):,}" in check(run, status=0)


@pytest.mark.parametrize("directed", [False, True])
def test_a_graph_that_grows_is_renewed_and_expires_at_once_passes(any_spans, check, tmp_path, directed):
    growth = random_events(3, 300, 40, deletes=0.05, vertex_deletes=0.01)
    later = [(src, dst, op, time + 10_000 * SECOND) for src, dst, op, time in random_events(4, 50, 60)]
    run = ModelRun(GraphSettings(1000 * SECOND, directed)).read(tmp_path / "log.csv", growth + later, size=10)
    assert run.batches[30]["deleted"] > 100
    assert "OK: every batch is" in check(run, status=0)


@pytest.mark.parametrize("snapshot", [19, 30])
def test_the_batches_that_retention_has_left_are_checked_in_full(run, any_spans, check, snapshot):
    run.removed, run.snapshot = 20, (snapshot, list(run.colorings[snapshot].items()))
    assert "OK: every batch that is left" in check(run, status=0)
    run.batches[25]["edges"] += 1
    assert "batch 25: `edges`" in check(run)


def test_the_options_come_from_the_changelog(run, check):
    run.graph = GraphSettings(edge_ttl=30 * SECOND)
    assert "batch 3: " in check(run)
    run.segments[0] = replace(run.segments[0], batching=BatchSettings(10, 15 * SECOND))
    assert "batch 0: `events` is 10, but should be" in check(run)


def test_one_log_may_be_given_in_another_form_but_not_cut_short(run, check, tmp_path):
    text = (tmp_path / "log.csv").read_bytes()
    (tmp_path / "log.gz").write_bytes(gzip.compress(text))
    assert "OK" in check(run, status=0, inputs=[tmp_path / "log.gz"])
    (tmp_path / "log.csv").write_bytes(b"".join(text.splitlines(keepends=True)[:-3]))
    assert "batch 39: `events` is 10, but" in check(run)


def test_daily_logs_must_all_be_given_and_all_be_read(run, check, tmp_path):
    run.read(tmp_path / "next.csv", random_events(9, 30, 30), size=7)
    assert "the run read " in check(run, status=2, inputs=[tmp_path / "next.csv"])
    (tmp_path / "unread.csv").write_text("src,dst\na,b\n")
    assert "ends without the events of " in check(run)
    run.segments[1] = replace(run.segments[1], first_batch=39)
    assert "batch 39: it begins another input, but no batch has the last 10 events" in check(run)


def test_a_folder_without_a_changelog_is_refused(tmp_path, capsys):
    assert verify.main(["--input", "log.csv", "--changelog", str(tmp_path / "none")]) == 2
    assert "there is no changelog at" in capsys.readouterr().err


@pytest.mark.parametrize("bits", [1, 20, 62])
def test_stable_order_is_a_stable_argsort(bits):
    draw = np.random.default_rng(bits)
    keys = draw.choice(draw.integers(0, 2**bits, 300), 5000)
    assert np.array_equal(stable_order(keys), np.argsort(keys, kind="stable"))


@settings(max_examples=40)
@given(st.lists(st.lists(st.text("aé", max_size=3) | st.text("ab", min_size=7, max_size=30)), min_size=2, max_size=4))
def test_names_keep_their_numbers_and_new_ones_follow(monkeypatch, lists):
    monkeypatch.setattr(names, "_BLOCK", 5)
    monkeypatch.setattr(names, "_NAMES_PER_BUCKET", 3)
    known, columns = list(dict.fromkeys(lists[0])), lists[1:]
    chunked = [pa.chunked_array([column[:2], column[2:]], pa.string()) for column in columns]
    found, numbers = names.number(pa.array(known, pa.string()), chunked)
    assert found.to_pylist()[: len(known)] == known
    assert sorted(found.to_pylist()) == sorted(set().union(*lists))
    assert [found.take(column).to_pylist() for column in numbers] == columns
