"""A rebuild that is spread over batches: the coloring is proper meanwhile, and nothing but the input decides it."""

import numpy as np
import pyarrow as pa
import pytest

from gpu_worker import _native
from gpu_worker.lvcu import LvcuOptions, LvcuWorker
from gpu_worker.pool.protocol import read_part, read_snapshot
from schemas.errors import InputError
from schemas.events import Op
from tests.gpu_worker.pool.events import Follower
from tests.gpu_worker.pool.streams import PLAIN, follow, open_test_pool, pool_for
from tests.gpu_worker.pool.test_snapshots import refilled
from tests.gpu_worker.streams import Oracle, assert_same, changes_of, random_stream, spread_rebuilds, using_threads
from tests.gpu_worker.test_heuristics import cut, deleting, skewed_edges
from tests.gpu_worker.test_lvcu import worker_for

# From effort 3 on, the local search leaves a rebuild little to gain on a small graph.
ALGORITHM = "lvcu:effort=1"


def churning(seed, vertices=1000, edges=12_000, small_batches=40):
    """Each of four large batches earns a try, which small ones then carry on.

    Those insert and delete, also leaves, whose ids a pool gives to others.
    """
    rows, leaves, batches = skewed_edges(seed, vertices, edges), [], []
    for part in cut(rows, len(rows) // 4 + 1):
        batches.append(part[8 * small_batches :])
        for new, old in zip(cut(part[: 8 * small_batches], 8), cut(batches[-1], 2), strict=False):
            leaves.append((new[0][0], vertices + len(leaves), True))
            batches.append(new + leaves[-1:] + deleting(old + leaves[-4:-3]))
    return batches


def counters_of(pool):
    return pa.concat_tables(read_part(pool, "counters"))


def is_rebuilding(pool):
    """A try adds ten counters and one for each id. The number of the others varies by four."""
    return counters_of(pool).num_rows > counters_of(open_test_pool(1)).num_rows + 10


@pytest.mark.parametrize("work", [12_000, 10**6])
@pytest.mark.parametrize("seed", range(3))
def test_every_batch_is_proper_and_the_palette_falls(monkeypatch, seed, work):
    spread_rebuilds(monkeypatch, work)
    batches, worker, oracle = churning(seed), worker_for(ALGORITHM), Oracle()
    palettes, busy = [], 0
    for batch in batches:
        colored = worker.color(changes_of(batch))
        oracle.check(batch, colored, worker.clique())
        palettes.append(colored.palette[0])
        busy += worker.native.is_rebuilding
    assert bool(busy) == (work < 10**6)
    without = worker_for(f"{ALGORITHM},rebuild=off").color(changes_of(*batches)).palette
    assert np.mean(palettes) < without.mean()


@pytest.mark.parametrize("algorithm", [ALGORITHM, "lvcu"])
@pytest.mark.parametrize("work", [40, 1500])
def test_streams_that_swell_and_ebb(monkeypatch, algorithm, work):
    spread_rebuilds(monkeypatch, work)
    busy = 0
    for seed in range(12):
        worker, oracle = worker_for(algorithm), Oracle()
        for batch in random_stream(seed):
            oracle.check(batch, worker.color(changes_of(batch)), worker.clique())
            busy += worker.native.is_rebuilding
    assert busy


def test_threads_and_the_order_within_a_batch_change_nothing(monkeypatch):
    spread_rebuilds(monkeypatch, 12_000)
    options, batches = LvcuOptions(effort=1), churning(2)
    expected = LvcuWorker(options, _native.cpu_device(1, 1)).color(changes_of(*batches))
    with using_threads():
        got = LvcuWorker(options, _native.cpu_device(3, 1)).color(changes_of(*(batch[::-1] for batch in batches)))
    assert_same(got, expected)


@pytest.mark.parametrize("work", [1500, 12_000])
def test_a_pool_that_is_restored_after_every_batch_gives_the_same_deltas(monkeypatch, work):
    spread_rebuilds(monkeypatch, work)
    monkeypatch.setattr("gpu_worker.pool.in_process._COUNTERS_PER_READ", 300)
    unbroken, pool, busy = pool_for(1, 1, ALGORITHM), pool_for(1, 1, ALGORITHM), 0
    without = pool_for(1, 1, f"{ALGORITHM},rebuild=off")
    without.color(*churning(0))
    for batch in churning(0):
        assert_same(pool.color(batch), unbroken.color(batch))
        pool = pool_for(1, 1, ALGORITHM).copy_from(pool)
        assert counters_of(pool) == counters_of(unbroken)
        busy += is_rebuilding(pool)
    assert busy > 10
    assert pool.vertices() != without.vertices()


def test_a_stored_rebuild_with_a_wrong_value_is_refused_or_harmless(monkeypatch):
    spread_rebuilds(monkeypatch, 1000)
    random, batches = np.random.default_rng(0), churning(1, vertices=150, edges=1600, small_batches=20)
    pool, oracle, complaints = pool_for(1, 1, ALGORITHM), Oracle(), set()
    first = counters_of(pool).num_rows - 1  # about where those of a try begin
    for done, batch in enumerate(batches, 1):
        follow(pool, [batch], oracle)
        if not is_rebuilding(pool):
            continue
        layout, counters, *rest = read_snapshot(pool)
        for at in [*random.integers(first, first + 16, 4), *random.integers(first, counters.num_rows, 4)]:
            values = counters["value"].to_pylist()
            values[at] = int(random.choice([-1, 0, 2**62, values[at] + 1, values[at] + 2**17, values[at] - 2**17]))
            tables = [layout, counters.set_column(1, "value", [values]), *rest]
            restored = pool_for(1, 1, ALGORITHM)
            try:
                restored.pool = refilled(tables, pool.last_clique, 1, 1, ALGORITHM)
            except InputError as error:
                complaints.add(str(error))
                continue
            restored.color(*batches[done : done + 25])
            # A restore checks that the coloring is proper.
            pool_for(1, 1, ALGORITHM).copy_from(restored)
    assert {"a stored counter is out of range", "a stored rebuild is not proper"} <= complaints


def test_counters_from_before_rebuilds_were_spread_still_load():
    pool = pool_for(1)
    pool.color(*churning(0)[:5])
    layout, counters, *rest = read_snapshot(pool)
    assert counters_of(refilled([layout, counters[:-1], *rest], pool.last_clique, 1)) == counters


def test_a_constraint_ends_the_try(monkeypatch):
    spread_rebuilds(monkeypatch, 300)
    pool, follower = open_test_pool(1, 1, ALGORITHM), Follower(PLAIN)
    batches = ([(str(a), str(b), Op.INSERT, 0) for a, b, _ in batch] for batch in cut(skewed_edges(0, 100, 1500), 30))
    while not is_rebuilding(pool):
        follower.color(pool, [next(batches)])
    follower.color(pool, [[("0", ";2", Op.INSERT_VERTEX, 0)]])
    assert not is_rebuilding(pool)
    follower.color(pool, list(batches))


@pytest.mark.parametrize(("last_id", "is_spread"), [(2000, False), (2**19, True)])
def test_only_a_large_graph_spreads_its_rebuilds(last_id, is_spread):
    worker, busy = worker_for("lvcu"), False
    worker.color(changes_of([(0, last_id, True)]))
    first = worker.native.rebuilds
    for batch in cut(skewed_edges(0, 2000, 90_000), 1000):
        worker.color(changes_of(batch))
        busy |= worker.native.is_rebuilding
    assert worker.native.rebuilds > first
    assert busy == is_spread
