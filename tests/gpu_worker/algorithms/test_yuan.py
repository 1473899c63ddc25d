import random
from itertools import combinations

import pytest

from tests.gpu_worker.algorithms.streams import algorithm_for, churn, inserts, mean_work, update

EXACT = ["global", "dc-orient", "dc-pri", "dc-star", "dc-random:p=0"]


def by_definition(edges):
    """Definition 4.1, word for word."""
    around = {end: [u + v - end for u, v in edges if end in (u, v)] for edge in edges for end in edge}
    colors = {}
    for vertex in sorted(around, key=lambda vertex: (-len(around[vertex]), vertex)):
        colors[vertex] = min(set(range(len(around))) - {colors.get(neighbor) for neighbor in around[vertex]})
    return colors


@pytest.mark.parametrize("seed", range(12))
def test_the_coloring_is_global_after_every_update(seed):
    algorithms, edges = [algorithm_for(spec) for spec in EXACT], set()
    for change in churn(seed, 26, 250, deleting=[0.1, 0.3, 0.5][seed % 3], skew=1 + seed % 4 / 2):
        edges ^= {change[:2]}
        expected = by_definition(edges)
        for algorithm in algorithms:
            update(algorithm, change)
            algorithm.settle()
            assert algorithm.color == expected


@pytest.mark.parametrize("spec", EXACT)
def test_the_order_of_the_updates_does_not_matter(spec):
    kept = [change[:2] for change in churn(0, 40, 250, deleting=0, skew=2)]
    passing = sorted(set(combinations(range(12), 2)) - set(kept))
    for seed in range(3):
        algorithm, chance = algorithm_for(spec), random.Random(seed)
        for edges, insert in (kept + passing, True), (passing, False):
            for edge in chance.sample(edges, len(edges)):
                update(algorithm, (*edge, insert))
        assert {vertex: algorithm.color_of(vertex) for vertex in by_definition(kept)} == by_definition(kept)


def test_each_refinement_does_less_work():
    changes = churn(0, 80, 1200, deleting=0.2)
    orient, pri, star = (mean_work(spec, changes) for spec in ("dc-orient", "dc-pri", "dc-star"))
    assert orient > 1.5 * pri > 3 * star


def test_dc_star_reads_only_the_neighbors_of_what_changed():
    algorithm, allowed = algorithm_for("dc-star"), 0
    for change in churn(1, 80, 1200):
        algorithm.changed.clear()
        update(algorithm, change)
        allowed += sum(1 + len(algorithm.neighbors[vertex]) for vertex in {*algorithm.changed, *change[:2]})
    assert algorithm.work <= 2 * allowed


def test_the_index_stays_linear_in_the_graph():
    algorithm = algorithm_for("dc-star")
    for change in inserts([*combinations(range(40), 2), *((39, leaf) for leaf in range(40, 2000))]):
        update(algorithm, change)
    assert sum(map(len, algorithm._counts.values())) <= 4 * algorithm.edges


def test_global_works_in_proportion_to_the_graph():
    algorithm = algorithm_for("global")
    for change in churn(0, 500, 1000, deleting=0):
        update(algorithm, change)
    before = algorithm.work
    algorithm.settle()
    assert algorithm.edges <= algorithm.work - before <= 3 * algorithm.edges


def test_dc_local_stays_near_the_update():
    algorithm = algorithm_for("dc-local")
    for u, v, insert in churn(2, 60, 1500):
        before = algorithm.work
        algorithm.changed.clear()
        update(algorithm, (u, v, insert))
        assert algorithm.changed <= {u, v} | algorithm.neighbors[u] | algorithm.neighbors[v]
        assert algorithm.work - before <= 4 * (1 + max(map(len, algorithm.neighbors.values()))) ** 2


def test_dc_local_evicts_a_leaf_sooner_than_open_a_color():
    algorithm = algorithm_for("dc-local")
    colors = {0: 0, 1: 0, 2: 1, 3: 2, 4: 3, 5: 1, 6: 2, 7: 3}
    algorithm.restore([(0, 2), (0, 3), (0, 4), (1, 5), (1, 6), (1, 7)], colors)
    algorithm.insert(0, 1)
    assert max(algorithm.color.values()) == 3
    assert algorithm.color[0] != algorithm.color[1]
