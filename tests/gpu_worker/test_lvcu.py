"""What both LVCU algorithms promise after every batch."""

import multiprocessing

import numpy as np
import pytest

from gpu_worker import _native
from gpu_worker.batches import ColoredGraph
from gpu_worker.lvcu import LvcuWorker
from gpu_worker.workers import parse_algorithm
from schemas.errors import InputError
from tests.gpu_worker.streams import (
    Oracle,
    assert_same,
    changes_of,
    clique_edges,
    deltas_of,
    random_stream,
    using_threads,
)

ALGORITHMS = [
    "lvcu",
    "lvcu:effort=0",
    "lvcu:effort=8",
    "lvcu:effort=5,rebuild=off",
    "lvcu-paper",
    "lvcu-paper:itr_max=0",
]
every_algorithm = pytest.mark.parametrize("algorithm", ALGORITHMS)


def worker_for(algorithm, threads=1):
    # A grain of 1 makes even the smallest batches use the threads.
    return LvcuWorker(parse_algorithm(algorithm)[1], _native.cpu_device(threads, 1))


def follow(worker, batches, oracle=None):
    oracle = oracle or Oracle()
    for batch in batches:
        colored = worker.color(changes_of(batch))
        oracle.check(batch, colored, worker.clique())
        worker.native.validate()
    return oracle


@every_algorithm
@pytest.mark.parametrize("seed", range(16))
def test_random_streams_keep_every_promise(algorithm, seed):
    assert follow(worker_for(algorithm), random_stream(seed)).colors == {}


@every_algorithm
@pytest.mark.parametrize("seed", range(6))
def test_deltas_do_not_depend_on_threads(algorithm, seed):
    changes = changes_of(*random_stream(seed))
    with using_threads():
        alone, *threaded = (worker_for(algorithm, threads).color(changes) for threads in (1, 2, 4))
    for result in threaded:
        assert_same(alone, result)


def test_a_large_batch_is_sorted_without_changing_the_order_of_an_edges_changes():
    rng = np.random.default_rng(0)
    edges = rng.integers(30_000, size=(12_000, 2))
    batches = [np.c_[edges[rng.integers(len(edges), size=40_000)], rng.integers(2, size=40_000)] for _ in range(2)]
    alone, threaded = (follow(worker_for("lvcu", threads), [rows.tolist() for rows in batches]) for threads in (1, 3))
    assert alone.colors == threaded.colors


def test_a_worker_goes_on_with_threads_after_a_fork():
    batches = list(random_stream(1))
    worker = worker_for("lvcu", threads=3)
    oracle = follow(worker, batches[:10])

    def go_on():
        with using_threads():
            follow(worker, batches[10:], oracle)

    child = multiprocessing.get_context("fork").Process(target=go_on, daemon=True)
    child.start()
    child.join(60)
    assert child.exitcode == 0


@every_algorithm
@pytest.mark.parametrize("seed", range(6))
def test_deltas_do_not_depend_on_the_order_of_neighbors(algorithm, seed):
    rng = np.random.default_rng(seed)
    net = [list({(min(a, b), max(a, b)): (a, b, up) for a, b, up in batch}.values()) for batch in random_stream(seed)]
    # Deletes keep their order: it decides which end of a broken clique is dropped first.
    inserts = [[row for row in batch if row[2]] for batch in net]
    deletes = [[row for row in batch if not row[2]] for batch in net]
    ordered = changes_of(*(up + down for up, down in zip(inserts, deletes, strict=True)))
    mixed = changes_of(*(down + rng.permutation(up).tolist() for up, down in zip(inserts, deletes, strict=True)))
    assert_same(worker_for(algorithm).color(ordered), worker_for(algorithm).color(mixed))


@every_algorithm
def test_deltas_do_not_depend_on_how_batches_are_grouped(algorithm):
    batches = list(random_stream(3))
    worker = worker_for(algorithm)
    singly = [deltas_of(worker.color(changes_of(batch))) for batch in batches]
    together = deltas_of(worker_for(algorithm).color(changes_of(*batches)))
    np.testing.assert_array_equal(np.hstack(singly), together)


@every_algorithm
def test_a_clique_wider_than_two_windows_takes_exactly_its_size(algorithm):
    grown = [[(new, old, True) for old in range(new)] for new in range(130, 140)]
    oracle = follow(worker_for(algorithm), [clique_edges(range(130)), *grown])
    assert sorted(oracle.colors.values()) == list(range(140))


@every_algorithm
def test_a_hub_grows_and_is_torn_down(algorithm):
    leaves = np.random.default_rng(0).permutation(np.arange(1, 20_001)).reshape(4, -1).tolist()
    batches = [[(0, leaf, insert) for leaf in part] for insert in (True, False) for part in leaves]
    assert follow(worker_for(algorithm, threads=2), batches).colors == {}


@every_algorithm
def test_a_long_path_numbered_in_order_is_colored_in_one_batch(algorithm):
    oracle = follow(worker_for(algorithm), [[(0, 1, True)], [(at, at + 1, True) for at in range(1, 20_000)]])
    assert max(oracle.colors.values()) <= 2


@every_algorithm
def test_an_edge_that_comes_and_goes_within_a_batch_leaves_no_trace(algorithm):
    worker = worker_for(algorithm)
    follow(worker, [[(0, 1, True), (2, 3, True)]])
    pairs = [(a, b, insert) for a, b in [(0, 2), (0, 3), (7, 8), (1, 9)] for insert in (True, False)]
    assert len(worker.color(changes_of([*pairs, (0, 1, False), (1, 0, True), (5, 5, True)])).vertex) == 0


@every_algorithm
@pytest.mark.parametrize("seed", range(4))
def test_a_restored_worker_goes_on_from_the_published_colors(algorithm, seed):
    batches = list(random_stream(seed))
    first = worker_for("lvcu-paper")
    oracle = follow(first, batches[:14])
    edges = changes_of([(a, b, True) for a, around in oracle.neighbors.items() for b in around if a < b])
    second = worker_for(algorithm)
    second.restore(ColoredGraph(edges.src, edges.dst, first.colors(), first.clique()))
    np.testing.assert_array_equal(second.colors(), first.colors())
    assert follow(second, batches[14:], oracle).colors == {}


@pytest.mark.parametrize(
    ("colors", "clique", "complaint"),
    [
        ([0, 0, 1], [], "not proper"),
        ([0, 1, -1], [], "must have a color"),
        ([0, 1, 0, 1], [], "must have a color"),
        ([0, 1], [], "must be from 0 to 1"),
        ([0, 1, 0], [0, 2], "clique is not one"),
    ],
)
def test_a_graph_that_makes_no_sense_is_not_restored(colors, clique, complaint):
    columns = (np.array(column, np.int32) for column in ([0, 1], [1, 2], colors, clique))
    with pytest.raises(InputError, match=complaint):
        worker_for("lvcu").restore(ColoredGraph(*columns))


def test_memory_is_given_back_after_deletions():
    worker = worker_for("lvcu:effort=0")
    edges = np.random.default_rng(0).integers(2000, size=(300_000, 2)).tolist()
    oracle = follow(worker, [[(a, b, True) for a, b in edges]])
    full = worker.native.graph_bytes
    follow(worker, [[(a, b, False) for a, b in edges[5000:]]], oracle)
    assert worker.native.graph_bytes < full / 10
