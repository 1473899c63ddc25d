"""`run` on logs of many parts. Each file is one part here, and a group is two batches."""

import json
import random
import signal
import threading
from functools import partial

import pytest

from chromastream_client.directory.layout import ChangelogDirectory
from operators.commit import journal, pool_ahead, refill
from operators.commit.pool_ahead import PoolAhead
from operators.commit.publisher import Publisher
from operators.decode.logs import SortedEvents
from operators.files import coloring_ahead, log_source
from operators.files.directory_sink import DirectorySink
from pipelines import run
from pipelines.run import in_process
from schemas.errors import ChromastreamError
from schemas.events import Op
from tests.model import SECOND, batches_of_log, declare, random_events, write_log
from tests.runs import check_changelog, files_in, rows

EVENTS = random_events(3, 600, 40, deletes=0.15)
PART = 50
ORDERS = {
    "sorted": EVENTS,
    "shuffled": random.Random(1).sample(EVENTS, len(EVENTS)),
    "shuffled within each part": [event for at in range(0, 600, PART) for event in EVENTS[at : at + PART][::-1]],
    "unsorted at its end": [*EVENTS[:-1], ("1", "2", Op.INSERT, 0)],
}


class Runs:
    """Runs the command, and counts the pools that colored ahead, the answers taken from them, and the refills."""

    def __init__(self, folder, capsys, monkeypatch):
        self.pools, self.answers, self.refills, self.waits = [], 0, 0, True
        self._folder, self._capsys, self._monkeypatch = folder, capsys, monkeypatch
        runs, replay = self, refill.replay

        class Watched(PoolAhead):
            def __init__(self, *arguments):
                super().__init__(*arguments)
                runs.pools.append(self)

            def take(self, batches):
                if runs.waits:  # as if coloring were much faster than reading
                    self._thread.join()
                answer = super().take(batches)
                runs.answers += answer is not None
                return answer

        def counted_replay(*arguments):
            self.refills += 1
            return replay(*arguments)

        monkeypatch.setattr(coloring_ahead, "PoolAhead", Watched)
        monkeypatch.setattr(refill, "replay", counted_replay)

    def write(self, events):
        for number, start in enumerate(range(0, len(events), PART)):
            last = write_log(self._folder / f"log{number}.csv", events[start : start + PART])
        return last

    def __call__(self, *flags, output="out", status=0):
        found = run.main(
            ["--input=log*.csv", f"--output={output}", "--batch-size=10", "--device=cpu", "--json", *flags]
        )
        printed = self._capsys.readouterr()
        assert found == status, printed.err
        assert "color-ahead" not in [thread.name for thread in threading.enumerate()]
        assert all(ahead.pool.native is None for ahead in self.pools)
        return printed.err if status in (1, 2) else json.loads(printed.out) | {"output": None, "this_run": None}

    def plainly(self, *flags, status=0):
        with self._monkeypatch.context() as patch:
            patch.setattr(in_process, "can_color_ahead", lambda _job: False)
            return self(*flags, output="plain", status=status)

    def assert_same_changelogs(self):
        out, plain = self._folder / "out", self._folder / "plain"
        for table in ("deltas", "batches", "rejected"):
            assert (out / table).exists() == (plain / table).exists()
            assert not (out / table).exists() or rows(out, table) == rows(plain, table)


@pytest.fixture
def runs(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(coloring_ahead, "SortedEvents", partial(SortedEvents, run_bytes=640))
    monkeypatch.setattr(log_source, "MAX_BATCHES", 2)
    monkeypatch.setattr(journal, "_MIN_SNAPSHOT_WEIGHT", 3 * journal._MIN_ENTRY_WEIGHT)
    return Runs(tmp_path, capsys, monkeypatch)


def check_snapshot(output, batches):
    """The newest snapshot is the coloring after the last of these batches."""
    batch_id, snapshot = ChangelogDirectory(output).snapshot()
    assert batch_id == len(batches) - 1
    assert dict(zip(*snapshot.to_pydict().values(), strict=True)) == check_changelog(output, batches)


@pytest.mark.parametrize(
    ("order", "pools", "is_used"),
    [
        ("sorted", 1, True),
        ("shuffled within each part", 1, True),
        ("shuffled", 0, False),
        ("unsorted at its end", 1, False),
    ],
)
def test_the_changelog_is_the_same_in_any_order(tmp_path, runs, order, pools, is_used):
    runs.write(ORDERS[order])
    summary = runs()
    assert (len(runs.pools), runs.answers > 20, runs.refills) == (pools, is_used, not is_used)
    assert summary == runs.plainly()
    runs.assert_same_changelogs()
    check_snapshot(tmp_path / "out", batches_of_log(ORDERS[order], 10))


@pytest.mark.parametrize(
    ("flags", "waits"),
    [
        (["--batch-size=17", "--batch-window=23s", "--edge-ttl=90s", "--directed"], True),
        (["--vertices=vertices.csv", "--max-colors=4", "--batch-size=33"], True),
        (["--model=edge", "--batch-size=20"], True),
        ([], False),
    ],
    ids=str,
)
def test_the_changelog_is_the_same_with_any_flags_and_dead_letters(tmp_path, runs, flags, waits):
    runs.write(EVENTS)
    with (tmp_path / "log3.csv").open("a") as log:
        log.write("a,b,shrug,5\n")
    (tmp_path / "vertices.csv").write_text("vertex,color\n1,3\nalone,2\n")
    runs.waits = waits
    summary = runs("--on-error=skip", *flags)
    assert (len(runs.pools), runs.refills, summary["dead_letters"]) == (1, 0, 1)
    assert runs.answers or not waits
    assert summary == runs.plainly("--on-error=skip", *flags)
    runs.assert_same_changelogs()


def test_a_bad_last_row_leaves_a_new_and_an_existing_output_untouched(tmp_path, runs):
    runs.write(EVENTS)
    runs()
    with runs.write(EVENTS).open("a") as log:
        log.write("a,,insert,9999\n")
    before, folders = files_in(tmp_path), set(tmp_path.rglob("*"))
    assert "log11.csv, line 52" in runs("--overwrite", status=2)
    assert "log11.csv, line 52" in runs(output="new", status=2)
    assert len(runs.pools) == 3
    assert (files_in(tmp_path), set(tmp_path.rglob("*"))) == (before, folders)


def test_an_overwrite_colors_ahead_but_a_stored_graph_does_not(tmp_path, runs):
    runs.write(EVENTS[:300])
    runs()
    runs.write(EVENTS)
    runs()
    assert len(runs.pools) == 1
    runs("--overwrite", "--batch-size=20")
    assert len(runs.pools) == 2
    check_snapshot(tmp_path / "out", batches_of_log(EVENTS, 20))


@pytest.mark.parametrize("flag", ["--partitions=2", "--algorithm=levels"])
def test_nothing_is_colored_ahead_where_the_places_of_snapshots_would_show(runs, flag):
    runs.write(EVENTS[:200])
    assert runs(flag)["finished"] and not runs.pools


@pytest.mark.parametrize(("limit", "value"), [("_MIN_EVENTS", 100), ("_MIN_BYTES", 2000)])
def test_the_lead_follows_the_live_graph_and_not_the_log(runs, monkeypatch, limit, value):
    monkeypatch.setattr(pool_ahead, limit, value)
    runs.write(EVENTS)
    runs("--edge-ttl=20s")
    assert 0 < runs.answers <= 5
    runs.plainly("--edge-ttl=20s")
    runs.assert_same_changelogs()


def test_a_stop_commits_what_was_colored_ahead_and_the_same_command_goes_on(tmp_path, runs, monkeypatch):
    monkeypatch.setattr(pool_ahead, "_MIN_EVENTS", 200)
    monkeypatch.setattr(pool_ahead, "_EVENTS_PER_EDGE", 0)
    runs.write(EVENTS)
    publish = Publisher.publish

    def interrupted(publisher, entry):
        monkeypatch.setattr(Publisher, "publish", publish)
        signal.raise_signal(signal.SIGINT)
        publish(publisher, entry)

    monkeypatch.setattr(Publisher, "publish", interrupted)
    stopped = runs(status=130)
    assert 20 <= stopped["batches"] < 30 and (runs.answers, runs.refills) == (10, 0)
    check_snapshot(tmp_path / "out", batches_of_log(EVENTS, 10)[: stopped["batches"]])
    assert runs() == runs.plainly()
    runs.assert_same_changelogs()


@pytest.mark.parametrize("failing", [2, 29])
def test_a_run_that_fails_before_or_after_the_commits_have_caught_up_goes_on(runs, monkeypatch, failing):
    runs.write(EVENTS)
    write = DirectorySink.write

    def write_until_full(sink, chunk):
        if chunk.batches["batch_id"][0].as_py() == 2 * failing:
            raise ChromastreamError("the disk is full")
        write(sink, chunk)

    with monkeypatch.context() as patch:
        patch.setattr(DirectorySink, "write", write_until_full)
        assert "the disk is full" in runs(status=1)
    assert runs() == runs.plainly()
    runs.assert_same_changelogs()


def test_what_the_algorithm_refuses_is_refused_after_the_same_batches(tmp_path, runs):
    events = [*EVENTS[:205], declare("1", color=2, time=204 * SECOND), *EVENTS[205:]]
    runs.write(events)
    refusal = runs("--algorithm=lvcu-paper", status=2)
    assert "cannot honor" in refusal and runs.answers == 10
    assert refusal.splitlines()[-1] == runs.plainly("--algorithm=lvcu-paper", status=2).splitlines()[-1]
    runs.assert_same_changelogs()


def test_a_bad_row_is_named_rather_than_what_was_refused_ahead(tmp_path, runs):
    with runs.write([declare("1", color=2, time=0), *EVENTS]).open("a") as log:
        log.write("a,,insert,9999\n")
    assert "log12.csv, line 3" in runs("--algorithm=lvcu-paper", status=2)
    assert not (tmp_path / "out").exists()
