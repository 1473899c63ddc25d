"""Where vertices go, and what that costs in cut, memory and colors."""

import numpy as np
import pytest

from pipelines.generate.workloads.communities import Communities
from pipelines.generate.workloads.rmat import Rmat
from tests.gpu_worker.pool.streams import check_partitions, drawn_batches, follow, pool_for


def path(vertices, insert=True):
    return [(a, a + 1, insert) for a in vertices]


def test_a_new_vertex_joins_the_partition_with_most_of_its_neighbors():
    pool = pool_for(2)
    pool.fill([(a, a + 1) for a in range(0, 200, 2)], [a % 2 for a in range(200)], [a // 100 for a in range(200)])
    pool.color([(200, 0, True), (200, 100, True), (102, 200, True), (201, 2, True)])
    assert (pool.owners()[200], pool.owners()[201]) == (1, 0)


def test_the_cap_spreads_a_graph_that_grows_from_one_place():
    pool = pool_for(4)
    pool.color(*([(0, leaf, True)] for leaf in range(1, 2000)))
    assert pool.column("vertices").max() <= 1.2 * 2000 / 4


def test_communities_are_found_within_balance_and_memory():
    batches = drawn_batches(Communities(vertices=20_000, events=200_000), 2000)
    single, pool = pool_for(1), pool_for(8)
    assert pool.color(*batches).palette.mean() <= 1.1 * single.color(*batches).palette.mean()
    cut_by_hashing = 200_000 * 7 / 8
    assert pool.column("cut").sum() / 2 <= cut_by_hashing / 2
    assert pool.column("vertices").max() <= 1.1 * pool.column("vertices").mean()
    assert pool.column("graph_bytes").max() <= 0.35 * single.native.graph_bytes


@pytest.mark.parametrize("ghost_layers", [1, 2])
def test_moves_restore_the_balance_a_few_at_a_time_and_change_no_color(ghost_layers):
    pool = pool_for(4, ghost_layers)
    oracle = pool.fill([row[:2] for row in path(range(1999))], [a % 2 for a in range(2000)], [0] * 1999 + [3])
    moved = []
    for turn in range(60):
        # These edges join two colors, so only a move could change one.
        batch = [(a, a + 3, turn % 2 == 0) for a in range(0, 2000 - 3, 10)]
        colored = pool.color(batch)
        assert len(colored.vertex) == 0
        oracle.check(batch, colored, pool.clique())
        check_partitions(pool, oracle, ghost_layers)
        moved.append(pool.column("moved_in").sum())
    assert moved[0] > 0
    assert np.diff([0, *moved]).max() < 600
    assert pool.column("vertices").max() <= 1.1 * 2000 / 4


@pytest.mark.parametrize("ghost_layers", [1, 2])
def test_memory_comes_back_after_deletions(ghost_layers):
    pool = pool_for(4, ghost_layers)
    oracle = follow(pool, [path(range(20_000))])
    full = pool.column("graph_bytes").max()
    follow(pool, [path(range(100, 20_000), insert=False), path(range(100, 300))], oracle, ghost_layers)
    assert pool.column("graph_bytes").max() < full / 10


def test_a_star_is_torn_down_without_sending_its_center_again_and_again():
    def bytes_per_leaf(leaves):
        pool = pool_for(4)
        starts = range(1, leaves, 500)
        pool.color(*([(0, leaf, up) for leaf in range(at, at + 500)] for up in (True, False) for at in starts))
        return pool.column("bytes_sent").sum() / leaves

    assert bytes_per_leaf(120_000) < 2 * bytes_per_leaf(12_000)


def test_a_leader_fetches_its_rows_in_bulk():
    pool = pool_for(4)
    pool.color(*drawn_batches(Rmat(vertices=2**14, events=100_000), 10_000))
    assert pool.column("steps")[0] < 100_000 / 20


def test_the_first_partition_gets_no_more_messages_than_its_share():
    pool = pool_for(8)
    pool.color(*drawn_batches(Communities(vertices=20_000, events=200_000), 5000))
    received = pool.column("bytes_received")
    assert received[0] < 1.5 * received.mean()
