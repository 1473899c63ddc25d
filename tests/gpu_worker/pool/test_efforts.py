"""The order of the efforts on a first load, and the long searches of the highest, in every model and layout."""

import itertools
import random

import networkx as nx
import numpy as np
import pytest

from benchmarks.dimacs import planted
from benchmarks.static_peers import from_scratch
from gpu_worker import Engine
from schemas.events import Op
from tests.gpu_worker.pool import test_models
from tests.gpu_worker.pool.events import Follower, cut
from tests.gpu_worker.pool.streams import PLAIN, open_test_pool
from tests.gpu_worker.pool.test_constraints import LAYOUTS, colored, copy_of, edges
from tests.model import declare


def small_graph(seed, vertices):
    draw = random.Random(seed)
    return [
        lambda: nx.gnp_random_graph(vertices, draw.uniform(0.15, 0.7), seed),
        lambda: nx.random_geometric_graph(vertices, draw.uniform(0.3, 0.6), seed=seed),
        lambda: nx.barabasi_albert_graph(vertices, draw.randint(4, 12), seed),
    ][seed % 3]()


def palette_of(follower):
    return max(follower.colors.values()) + 1


def never_rises(costs):
    return costs == sorted(costs, reverse=True)


def planted_edges(*arguments):
    graph = planted(*arguments, seed=2)
    return edges(zip(graph.src, graph.dst, strict=True))


def load(src, dst, effort):
    engine = Engine(f"lvcu:effort={effort}", device="cpu", threads=1)
    engine.apply(src, dst, np.ones(len(src), bool))
    colors = engine.colors()
    assert (colors[src] != colors[dst]).all()
    return colors


@pytest.mark.parametrize("seed", range(12))
def test_a_higher_effort_never_takes_more_colors_for_a_first_load(seed):
    src, dst = np.array(small_graph(seed, 200).edges, np.int32).T
    palettes = [load(src, dst, effort).max() for effort in range(9)]
    assert never_rises(palettes)
    assert palettes[-1] < palettes[0] or palettes[0] + 1 == from_scratch(src, dst).clique


@pytest.mark.parametrize("seed", range(8))
def test_the_same_holds_up_to_the_highest_in_every_layout_and_for_the_overflow(seed):
    batch, layout = edges(small_graph(seed, 30).edges), LAYOUTS[seed % 4]
    palettes = [palette_of(colored([batch], layout, algorithm=f"lvcu:effort={effort}")) for effort in range(11)]
    assert never_rises(palettes)
    batch += [declare(vertex, allowed=[vertex % 2]) for vertex in range(3 * (seed // 4))]
    cap = max(palettes[-1] - 1 - seed % 2, 2)
    runs = [colored([batch], layout, algorithm=f"lvcu:effort={effort}", max_colors=cap) for effort in range(11)]
    assert never_rises([run.overflow for run in runs])


@pytest.mark.parametrize("seed", range(3))
@test_models.every_model
def test_the_same_holds_in_every_model(model, seed):
    batch = edges(nx.gnm_random_graph(24, 60, seed).edges)

    def runs(**settings):
        return [test_models.colored(model, [batch], algorithm=f"lvcu:effort={each}", **settings) for each in range(11)]

    palettes = [done.counts["palette"][-1].as_py() for _, done in runs()]
    assert never_rises(palettes)
    assert never_rises([follower.overflow for follower, _ in runs(max_colors=palettes[-1] - 1)])


@pytest.mark.parametrize("layout", LAYOUTS[::3], ids=str)
@pytest.mark.parametrize("cap", [None, 12])
def test_a_long_search_finds_a_planted_coloring_that_dsatur_is_far_from(layout, cap):
    # The clique proves the optimum, so the search ends there.
    batch = planted_edges(240, 12, 0.35) + edges(itertools.combinations(range(300, 312), 2))
    assert from_scratch(*np.array([event[:2] for event in batch], np.int32).T).dsatur >= 20
    assert palette_of(colored([batch], layout, algorithm="lvcu:effort=10", max_colors=cap)) == 12


def test_the_classes_of_a_large_dense_graph_are_found_one_by_one():
    graph = planted(800, 40, 0.5, seed=3)
    clique = np.array(list(itertools.combinations(range(800, 840), 2)), np.int32)
    assert load(np.append(graph.src, clique[:, 0]), np.append(graph.dst, clique[:, 1]), 9).max() + 1 == 40


@pytest.mark.parametrize("cap", [None, 8])
@pytest.mark.parametrize("layout", LAYOUTS[:2], ids=str)
def test_a_stream_at_the_highest_effort_goes_on_alike_after_a_restore(layout, cap):
    pairs = list(nx.gnp_random_graph(50, 0.5, 1).edges)
    random.Random(1).shuffle(pairs)
    arguments, settings = (*layout, "lvcu:effort=10"), {"max_colors": cap}
    follower, pool, unbroken = Follower(PLAIN, cap), *(open_test_pool(*arguments, **settings) for _ in range(2))
    for batch in cut(edges(pairs) + edges(pairs[:200], Op.DELETE), 1, 80):
        taken, done = follower.color(pool, [batch])
        assert done.deltas == unbroken.color(taken).deltas
        pool = copy_of(pool, done.clique, *arguments, **settings)
