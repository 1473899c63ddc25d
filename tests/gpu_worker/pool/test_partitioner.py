"""Where vertices go, and what that costs in cut, memory and colors."""

import numpy as np
import pytest

from gpu_worker.devices import open_device
from gpu_worker.lvcu import LvcuOptions, LvcuWorker
from pipelines.generate.workloads.communities import Communities
from pipelines.generate.workloads.rmat import Rmat
from tests.gpu_worker.pool.streams import check_partitions, drawn_changes, follow, graph_of, pool_for
from tests.gpu_worker.streams import Oracle, changes_of


def column(pool, name):
    return np.array([stats[name] for stats in pool.partition_stats()])


def path(vertices, insert=True):
    return [(a, a + 1, insert) for a in vertices]


def test_a_new_vertex_joins_the_partition_with_most_of_its_neighbors():
    pool = pool_for(2)
    edges = [(a, a + 1) for a in range(0, 200, 2)]
    pool.restore(graph_of(edges, {a: a % 2 for a in range(200)}), np.arange(200, dtype=np.int32) // 100)
    pool.color(changes_of([(200, 0, True), (200, 100, True), (102, 200, True), (201, 2, True)]))
    assert pool.owners()[200:].tolist() == [1, 0]


def test_the_cap_spreads_a_graph_that_grows_from_one_place():
    pool = pool_for(4)
    pool.color(changes_of(*([(0, leaf, True)] for leaf in range(1, 2000))))
    assert column(pool, "vertices").max() <= 1.2 * 2000 / 4


def test_communities_are_found_within_balance_and_memory():
    changes = drawn_changes(Communities(vertices=20_000, events=200_000), 2000)
    worker = LvcuWorker(LvcuOptions(), open_device("cpu", 1))
    pool = pool_for(8)
    assert pool.color(changes).palette.mean() <= 1.1 * worker.color(changes).palette.mean()
    cut_by_hashing = len(changes.src) * 7 / 8
    assert column(pool, "cut").sum() / 2 <= cut_by_hashing / 2
    assert column(pool, "vertices").max() <= 1.1 * column(pool, "vertices").mean()
    assert column(pool, "graph_bytes")[1:].max() <= 0.35 * worker.native.graph_bytes


@pytest.mark.parametrize("ghost_layers", [1, 2])
def test_moves_restore_the_balance_a_few_at_a_time_and_change_no_color(ghost_layers):
    pool, oracle = pool_for(4, ghost_layers), Oracle()
    oracle.change(path(range(1999)))
    oracle.colors = {vertex: vertex % 2 for vertex in range(2000)}
    owners = np.zeros(2000, np.int32)
    owners[-1] = 3
    # The ids end in a long run of unused ones, which a sweep must get past.
    pool.restore(graph_of([row[:2] for row in path(range(1999))], oracle.colors | {9000: -1}, [0, 1]), owners)
    moved = []
    for turn in range(30):
        # These edges join two colors, so only a move could change one.
        batch = [(a, a + 3, turn % 2 == 0) for a in range(0, 2000 - 3, 10)]
        colored = pool.color(changes_of(batch))
        assert len(colored.vertex) == 0
        oracle.check(batch, colored, pool.clique())
        check_partitions(pool, oracle, ghost_layers)
        moved.append(column(pool, "moved_in").sum())
    assert moved[0] > 0
    assert np.diff([0, *moved]).max() < 600
    assert column(pool, "vertices").max() <= 1.1 * 2000 / 4


@pytest.mark.parametrize("ghost_layers", [1, 2])
def test_memory_comes_back_after_deletions(ghost_layers):
    pool = pool_for(4, ghost_layers)
    oracle = follow(pool, [path(range(20_000))])
    full = column(pool, "graph_bytes")[1:].max()
    follow(pool, [path(range(100, 20_000), insert=False), path(range(100, 300))], oracle, ghost_layers)
    assert column(pool, "graph_bytes")[1:].max() < full / 10


def test_a_star_is_torn_down_without_sending_its_center_again_and_again():
    def bytes_per_leaf(leaves):
        pool = pool_for(4)
        starts = range(1, leaves, 500)
        batches = ([(0, leaf, up) for leaf in range(at, at + 500)] for up in (True, False) for at in starts)
        pool.color(changes_of(*batches))
        return column(pool, "bytes_sent").sum() / leaves

    assert bytes_per_leaf(120_000) < 2 * bytes_per_leaf(12_000)


def test_the_rules_fetch_their_rows_in_bulk():
    changes = drawn_changes(Rmat(vertices=2**14, events=100_000), 10_000)
    pool = pool_for(4)
    pool.color(changes)
    assert column(pool, "steps")[0] < len(changes.src) / 20
