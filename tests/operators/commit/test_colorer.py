import dataclasses
import os
import random
import shutil
import signal
from contextlib import closing

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from chromastream_client.directory.layout import ChangelogDirectory
from gpu_worker.pool import open_pool
from gpu_worker.pool.protocol import PoolLostError
from operators.batching.batcher import Batcher
from operators.batching.groups import BatchGroup
from operators.commit import colorer as coloring
from operators.commit import journal, pool_client
from operators.commit.colorer import Colorer
from operators.commit.pool_ahead import PoolAhead
from operators.commit.sink import FencedError
from operators.files.directory_sink import DirectorySink
from pipelines import run
from schemas.errors import ChromastreamError, InputError
from schemas.events import Op
from schemas.stored.run_record import InputTopic
from tests.model import SECOND, batches_of_log, random_events, write_log
from tests.operators.record_ranges import bad_places, events_of, merge, random_topic, read_topic, rebuild
from tests.runs import check_changelog, color, color_log, files_in, groups_of, job_on, rows

EVENTS = random_events(1, 200, 15)
BATCHES = batches_of_log(EVENTS, 10)


@pytest.fixture(autouse=True)
def frequent_snapshots(monkeypatch):
    monkeypatch.setattr(journal, "_MIN_SNAPSHOT_WEIGHT", 3 * journal._MIN_ENTRY_WEIGHT)


@settings(max_examples=15)
@given(st.integers(0, 999), st.integers(1, 20), st.sampled_from([None, 9]), st.sampled_from([None, 25]), st.booleans())
def test_the_changelog_is_right_however_often_the_run_dies(tmp_path_factory, seed, size, window, ttl, directed):
    output, events = tmp_path_factory.mktemp("out"), random_events(seed, 12 * size, 12, disorder=9)
    window, ttl = window and window * SECOND, ttl and ttl * SECOND
    draw, options = random.Random(seed), {"size": size, "window": window, "ttl": ttl, "directed": directed}
    while not color_log(output, events, groups=draw.randint(0, 5), dead_letters=3, **options).finished:
        pass
    colors = check_changelog(output, batches_of_log(events, size, window), ttl, directed)
    assert [row["place"] for row in rows(output, "rejected")] == ["line 0", "line 1", "line 2"]
    _, snapshot = ChangelogDirectory(output).snapshot()
    assert dict(zip(*snapshot.to_pydict().values(), strict=True)) == colors


@pytest.mark.parametrize(
    "coloring",
    [
        {},
        {"partitions": 3},
        {"partitions": 2, "ghost_layers": 2},
        {"algorithm": "levels"},
        {"algorithm": "dc-random:p=0.5"},
    ],
    ids=str,
)
def test_a_run_that_stops_again_and_again_gives_the_deltas_of_one_that_never_did(tmp_path, coloring):
    events, draw = random_events(2, 1500, 60, deletes=0.15), random.Random(1)
    options = {"size": 30, "ttl": 600 * SECOND, **coloring}
    color_log(tmp_path / "unbroken", events, **options)
    while not color_log(tmp_path / "stopped", events, groups=draw.randint(0, 4), **options).finished:
        pass
    for folder in ("deltas", "batches"):
        assert rows(tmp_path / "stopped", folder) == rows(tmp_path / "unbroken", folder)


@pytest.mark.parametrize("surprise", ["other groups", "an early end", "stored batches"])
def test_a_pool_that_is_ahead_of_other_batches_than_come_is_filled_anew(tmp_path, surprise):
    job = job_on(tmp_path)
    groups = groups_of(job, EVENTS)
    ahead = PoolAhead(job, groups[:6])
    ahead._thread.join()
    if surprise == "other groups":
        groups = groups[:2] + groups_of(job, EVENTS, batches_a_group=3)
    elif surprise == "an early end":
        groups = [groups[0], dataclasses.replace(groups[1], backlog=False, last=True)]
    else:
        color(job, groups[:3])
    with closing(Colorer(job, ahead)) as colorer:
        for group in groups:
            colorer.take(group)
    colors = check_changelog(tmp_path, BATCHES[:4] if surprise == "an early end" else BATCHES)
    _, snapshot = ChangelogDirectory(tmp_path).snapshot()
    assert dict(zip(*snapshot.to_pydict().values(), strict=True)) == colors


def test_a_state_resumes_with_any_other_number_of_partitions(tmp_path):
    for partitions in (1, 4, 2, 70, 1, 3):
        color_log(tmp_path, EVENTS, groups=3, batches_a_group=1, partitions=partitions, ttl=90 * SECOND)
    color_log(tmp_path, EVENTS, ttl=90 * SECOND)
    check_changelog(tmp_path, BATCHES, 90 * SECOND)


def test_deltas_do_not_depend_on_how_batches_are_grouped(tmp_path):
    for count in (1, 3, 100):
        color_log(tmp_path / str(count), EVENTS, batches_a_group=count, ttl=40 * SECOND)
    for folder in ("deltas", "batches"):
        assert rows(tmp_path / "1", folder) == rows(tmp_path / "3", folder) == rows(tmp_path / "100", folder)


@pytest.mark.parametrize("seed", range(6))
def test_a_topic_that_is_read_and_cut_again_counts_once(tmp_path, seed):
    topic, draw = random_topic(seed), random.Random(seed)
    job = job_on(tmp_path, size=8)
    segment = dataclasses.replace(job.segment, input=InputTopic("events", "1"))
    job = dataclasses.replace(
        job, start=dataclasses.replace(job.start, run=dataclasses.replace(job.start.run, segments=(segment,)))
    )
    for share in (0.3, 0.6, 1):
        batcher = Batcher.starting(segment.batching, True, {}, range(len(topic)), 0)
        groups = list(filter(None, map(batcher.add, read_topic(topic, {}, draw, clock_step=30_000))))
        color(job, groups[: int(share * len(groups))])
    batches = rebuild(topic, rows(tmp_path, "ranges"))
    assert sorted(event for batch in batches for event in batch) == sorted(merge(map(events_of, topic)))
    check_changelog(tmp_path, batches)
    assert sorted(row["place"] for row in rows(tmp_path, "rejected")) == bad_places(topic)


def test_a_sink_that_is_behind_is_caught_up_with_the_deltas_of_the_journal(tmp_path, monkeypatch):
    color_log(tmp_path / "whole", EVENTS, groups=1)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(DirectorySink, "write", lambda *_: 1 / 0)
        color_log(tmp_path / "out", EVENTS)
    assert rows(tmp_path / "out", "batches") == []
    color_log(tmp_path / "out", EVENTS, groups=0, algorithm="levels")
    assert rows(tmp_path / "out", "deltas") == rows(tmp_path / "whole", "deltas")


def test_a_run_resumes_with_another_algorithm(tmp_path):
    color_log(tmp_path, EVENTS, groups=3)
    color_log(tmp_path, EVENTS, groups=4, algorithm="dc-star")
    progress = color_log(tmp_path, EVENTS, algorithm="lvcu-paper")
    check_changelog(tmp_path, BATCHES)
    segments = [(segment.first_batch, segment.algorithm) for segment in progress.run.segments]
    assert segments == [(0, "lvcu"), (6, "dc-star"), (14, "lvcu-paper")]


def test_old_state_and_snapshots_are_removed(tmp_path):
    color_log(tmp_path, EVENTS, size=2)
    assert len(files_in(tmp_path / "state")) <= 6
    assert len(files_in(tmp_path / "snapshots")) == 2


def test_a_fenced_colorer_writes_nothing_more(tmp_path):
    job = job_on(tmp_path)
    first, second, *_ = groups_of(job, EVENTS)
    with closing(Colorer(job)) as old:
        old.take(first)
        old.settle()
        color_log(tmp_path, EVENTS, groups=2)
        before = files_in(tmp_path)
        with pytest.raises(FencedError, match="a newer run has taken over"):
            old.take(second)
            old.settle()
    with pytest.raises(FencedError):
        Colorer(job)
    assert files_in(tmp_path) == before


def test_an_old_copy_of_the_state_is_refused(tmp_path):
    output, state, copy = tmp_path / "out", tmp_path / "state", tmp_path / "copy"
    color_log(output, EVENTS, groups=1, state_dir=state)
    shutil.copytree(state, copy)
    color_log(output, EVENTS, groups=1, state_dir=state)
    with pytest.raises(InputError, match=r"holds 4 batches .* knows of only 2"):
        color_log(output, EVENTS, state_dir=copy)
    check_changelog(output, BATCHES[:4])


def test_a_changelog_that_has_lost_batches_is_refused(tmp_path):
    color_log(tmp_path, EVENTS, groups=7)
    shutil.rmtree(tmp_path / "batches")
    with pytest.raises(InputError, match="the journal no longer reaches back"):
        color_log(tmp_path, EVENTS)


def test_an_overwrite_that_the_runner_retries_discards_only_once(tmp_path):
    color_log(tmp_path, random_events(2, 400, 9), dead_letters=2)
    job = job_on(tmp_path, overwrite=True)
    groups = groups_of(job, EVENTS)
    color(job, groups[:4])
    color(job, groups[4:])
    check_changelog(tmp_path, BATCHES)
    assert not files_in(tmp_path / "rejected")


@pytest.mark.parametrize("partitions", [1, 3])
def test_a_lost_pool_is_waited_for_and_gives_the_same_deltas(tmp_path, monkeypatch, partitions):
    color_log(tmp_path / "unbroken", EVENTS, partitions=partitions)
    opened = []

    def open_failing_pool(settings, graph, job):
        opened.append(pool := open_pool(settings, graph, job))
        if len(opened) % 3 == 2:
            raise PoolLostError("not back yet")
        lives, color_batches = iter(range(6)), pool.color

        def color_until_lost(changes):
            colored = color_batches(changes)
            if next(lives, None) is None:
                raise PoolLostError("gone")
            return colored

        pool.color = color_until_lost
        return pool

    monkeypatch.setattr(pool_client, "open_pool", open_failing_pool)
    monkeypatch.setattr(pool_client, "_FIRST_PAUSE", 0)
    color_log(tmp_path / "out", EVENTS, partitions=partitions)
    assert len(opened) > 2
    assert rows(tmp_path / "out", "deltas") == rows(tmp_path / "unbroken", "deltas")


@pytest.fixture
def pool_that_dies(monkeypatch):
    """Every request to color loses the pool. Set `comes_back` to say whether it can be opened again."""

    def open_dying_pool(settings, graph, job):
        if open_dying_pool.opened and not open_dying_pool.comes_back:
            raise PoolLostError("nothing listens")
        open_dying_pool.opened += 1
        (pool := open_pool(settings, graph, job)).color = lose
        return pool

    def lose(_changes):
        raise PoolLostError("gone")

    open_dying_pool.opened, open_dying_pool.comes_back = 0, False
    monkeypatch.setattr(pool_client, "open_pool", open_dying_pool)
    monkeypatch.setattr(pool_client, "_FIRST_PAUSE", 0.001)
    return open_dying_pool


def test_a_pool_that_stays_away_ends_the_run(tmp_path, pool_that_dies):
    with pytest.raises(ChromastreamError, match="has not come back within --pool-timeout 20ms"):
        color_log(tmp_path, EVENTS, pool_timeout=20_000)


def test_batches_that_kill_every_pool_end_the_run(tmp_path, pool_that_dies):
    pool_that_dies.comes_back = True
    with pytest.raises(ChromastreamError, match="lost 5 times over the same batches"):
        color_log(tmp_path, EVENTS)


def test_a_stop_ends_the_wait_for_the_pool(tmp_path, pool_that_dies, monkeypatch, capsys):
    monkeypatch.setattr(pool_client.LOGGER, "warning", lambda *_: os.kill(os.getpid(), signal.SIGTERM))
    log = write_log(tmp_path / "log.csv", EVENTS)
    assert run.main([f"--input={log}", f"--output={tmp_path / 'out'}"]) == 128 + signal.SIGTERM
    assert capsys.readouterr().out.startswith("Stopped after 0 events")


def test_an_idle_run_still_gives_consumers_a_snapshot(tmp_path, monkeypatch):
    job = job_on(tmp_path)
    with closing(Colorer(job)) as colorer:
        colorer.take(groups_of(job, EVENTS)[0])
        assert ChangelogDirectory(tmp_path).snapshot() is None
        monkeypatch.setattr(coloring, "_LONGEST_WITHOUT_SNAPSHOT", 0)
        colorer.take(BatchGroup(colorer.position, colorer.position))
    assert ChangelogDirectory(tmp_path).snapshot()[0] == 1


def test_an_edge_that_does_not_fit_the_algorithm_is_named(tmp_path):
    triangle = [(src, dst, Op.INSERT, 0) for src, dst in ("ab", "bc", "ca")]
    with pytest.raises(InputError, match=r"batch 2, edge '[ac]' - '[ac]': .*odd cycle"):
        color_log(tmp_path, triangle, size=1, algorithm="bipartite-log")
    color_log(tmp_path, triangle, size=1)
    with pytest.raises(InputError, match=r"the stored graph, edge '[abc]' - '[abc]': .*odd cycle"):
        color_log(tmp_path, triangle, size=1, algorithm="bipartite-log")
