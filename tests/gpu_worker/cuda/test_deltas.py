"""CUDA gives the CPU's deltas."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from gpu_worker import Engine
from gpu_worker.batches import ColoredGraph
from tests.gpu_worker.cuda.twins import Twins, college_messages, hub_churn
from tests.gpu_worker.streams import Oracle, assert_same, changes_of, clique_edges, random_stream, spread_rebuilds
from tests.gpu_worker.test_spread_rebuild import churning

both_algorithms = pytest.mark.parametrize("algorithm", ["lvcu", "lvcu-paper"])


@pytest.mark.parametrize("algorithm", ["lvcu", "lvcu:effort=0", "lvcu:effort=5", "lvcu-paper", "lvcu-paper:itr_max=0"])
@pytest.mark.parametrize("seed", range(8))
def test_random_streams(any_gpu, algorithm, seed):
    Twins(algorithm).follow(random_stream(seed))


def test_a_rebuild_that_is_spread_over_batches(any_gpu, monkeypatch):
    spread_rebuilds(monkeypatch, 1500)
    twins, ends_with_gain = Twins("lvcu:effort=1"), False
    for batch in churning(1, vertices=150, edges=1600, small_batches=20):
        was_rebuilding, palette = twins.cpu.native.is_rebuilding, twins.cpu.colors().max(initial=0)
        twins.follow([batch], validate=False)
        ends_with_gain |= was_rebuilding and not twins.cpu.native.is_rebuilding and twins.cpu.colors().max() < palette
    assert ends_with_gain


def test_the_deepest_searches(any_gpu):
    """One short stream, as the emulator takes a minute for the budgets that effort 8 has on a long one."""
    edges = np.random.default_rng(0).integers(60, size=(3, 120, 2)).tolist()
    Twins("lvcu:effort=8").follow([(a, b, True) for a, b in batch] for batch in edges)


@both_algorithms
def test_a_real_log(any_gpu, algorithm, datasets):
    Twins(algorithm).follow(college_messages(datasets))


@both_algorithms
def test_a_hub_grows_churns_and_is_torn_down(any_gpu, algorithm):
    assert (Twins(algorithm).follow(hub_churn()).cuda.colors() == -1).all()


@both_algorithms
def test_a_clique_wider_than_a_window(any_gpu, algorithm):
    grown = [[(new, old, True) for old in range(new)] for new in range(68, 72)]
    # These find all the colors of the first window taken.
    visitors = [(visitor, member, True) for visitor in (100, 101) for member in range(70)] + [(100, 101, True)]
    Twins(algorithm).follow([clique_edges(range(68)), *grown, visitors])


@both_algorithms
def test_only_the_last_change_to_an_edge_counts(any_gpu, algorithm):
    rows = np.random.default_rng(0).integers([6, 6, 2], size=(8, 500, 3))
    Twins(algorithm).follow(rows.tolist())


@both_algorithms
def test_batches_in_one_call(any_gpu, algorithm):
    twins, changes = Twins(algorithm), changes_of([], *random_stream(1), [], [(3, 3, True)])
    assert_same(twins.cuda.color(changes), twins.cpu.color(changes))


@both_algorithms
@pytest.mark.parametrize("cut", [0, 14])
def test_a_restored_worker_goes_on(any_gpu, algorithm, cut):
    batches, oracle = list(random_stream(4)), Oracle()
    first = Twins().cpu
    for batch in batches[:cut]:
        first.color(changes_of(batch))
        oracle.change(batch)
    edges = changes_of([(a, b, True) for a, around in oracle.neighbors.items() for b in around if a < b])
    twins = Twins(algorithm)
    for worker in (twins.cuda, twins.cpu):
        worker.restore(ColoredGraph(edges.src, edges.dst, first.colors(), first.clique()))
    twins.follow(batches[cut:])


def test_an_engine_may_move_between_threads(any_gpu):
    cuda, cpu = Engine(device="cuda"), Engine(device="cpu")
    for batch in random_stream(1):
        changes = changes_of(batch)
        with ThreadPoolExecutor(1) as new_thread:
            deltas = new_thread.submit(cuda.apply, changes.src, changes.dst, changes.insert).result()
        assert_same(deltas, cpu.apply(changes.src, changes.dst, changes.insert))
