"""The search, the shrinking, the clique and the rebuild, against igraph and against graphs whose answer is known."""

import itertools

import igraph
import numpy as np
import pytest

from benchmarks.static_peers import from_scratch
from benchmarks.streams import REDDIT, in_batches, read_events
from tests.gpu_worker.streams import changes_of, clique_edges
from tests.gpu_worker.test_lvcu import follow, worker_for


def skewed_edges(seed, vertices=1500, edges=15_000):
    ends = (np.random.default_rng(seed).random((edges, 2)) ** 3 * vertices).astype(int).tolist()
    return [(a, b, True) for a, b in dict.fromkeys(map(tuple, map(sorted, ends))) if a != b]


def cut(rows, size):
    return [rows[at : at + size] for at in range(0, len(rows), size)]


def deleting(rows):
    return [(a, b, False) for a, b, _ in rows]


def peers_of(rows):
    changes = changes_of(rows)
    return from_scratch(changes.src, changes.dst)


@pytest.mark.parametrize("seed", range(3))
def test_more_effort_takes_fewer_colors(seed):
    edges = skewed_edges(seed)
    changes = changes_of(*cut(edges, 50))
    none, default, highest = (worker_for(f"lvcu:effort={effort}").color(changes).palette for effort in (0, 3, 8))
    assert none.mean() > default.mean() > highest.mean()
    assert highest[-1] <= peers_of(edges).dsatur


def test_a_conflict_moves_the_endpoint_of_lower_degree():
    worker = worker_for("lvcu:effort=0")
    oracle = follow(worker, [clique_edges(range(4)) + [(9, leaf, True) for leaf in range(10, 20)]])
    rival = next(vertex for vertex in range(4) if oracle.colors[vertex] == oracle.colors[9])
    assert oracle.neighbors[9] > {10, 11, 12, 13}
    assert worker.color(changes_of([(rival, 9, True)])).vertex.tolist() == [rival]


def test_the_search_avoids_a_color_that_the_first_rules_would_open():
    def palette_after_joining_two_edges(algorithm):
        worker = worker_for(algorithm)
        colors = follow(worker, [[(0, 1, True), (2, 3, True)]]).colors
        return worker.color(changes_of([(0, 2 if colors[2] == colors[0] else 3, True)])).palette[0]

    assert palette_after_joining_two_edges("lvcu:effort=0") == 3
    assert palette_after_joining_two_edges("lvcu:effort=1,rebuild=off") == 2


@pytest.mark.parametrize("algorithm", ["lvcu:effort=0", "lvcu:rebuild=off", "lvcu"])
@pytest.mark.parametrize("batch_size", [1, 10_000])
def test_the_palette_comes_down_when_a_clique_goes(algorithm, batch_size):
    clique = clique_edges(range(40))
    leaves = [(member, 100 + 5 * member + leaf, True) for member in range(40) for leaf in range(5)]
    worker = worker_for(algorithm)
    assert worker.color(changes_of(clique + leaves)).palette[-1] == 40
    thinned = worker.color(changes_of(*cut(deleting(clique), batch_size), *[[(0, 1, False)]] * 2000))
    # Without a search, a star's center can be hemmed in by its five leaves.
    assert thinned.palette[-1] <= (6 if algorithm == "lvcu:effort=0" else 2)


def test_a_deletion_that_saves_no_color_recolors_nothing():
    edges = clique_edges(range(30)) + [(a + 30, b + 30, True) for a, b, _ in skewed_edges(0, edges=3000)]
    worker = worker_for("lvcu")
    worker.color(changes_of(edges))
    thinned = worker.color(changes_of(*cut(deleting(edges[1000:]), 10)))
    assert (thinned.new_color == -1).all()


@pytest.mark.parametrize("seed", range(3))
def test_the_clique_follows_the_largest_one_up_and_down(seed):
    edges = skewed_edges(seed, edges=6000)
    worker = worker_for("lvcu")
    found, largest, oracle = 0, 0, None
    for part in cut(edges + deleting(edges[:-500]), 1000):
        oracle = follow(worker, cut(part, 250), oracle)
        found += len(worker.clique())
        largest += igraph.Graph([(a, b) for a, around in oracle.neighbors.items() for b in around if a < b]).omega()
    assert 0.9 * largest <= found <= largest


def test_the_clique_keeps_up_with_one_that_grows_very_large():
    joins = [[(new, old, True) for old in range(new)] for new in range(1, 500)]
    colored = worker_for("lvcu").color(changes_of(*joins))
    assert colored.lower_bound.tolist() == list(range(2, 501))


@pytest.mark.parametrize("algorithm", ["lvcu", "lvcu:rebuild=off"])
def test_a_first_load_is_colored_as_a_static_graph(algorithm):
    edges = skewed_edges(5, vertices=5000, edges=60_000)
    assert worker_for(algorithm).color(changes_of(edges)).palette[0] <= peers_of(edges).dsatur
    crown = [(2 * a, 2 * b + 1, True) for a, b in itertools.permutations(range(40), 2)]
    assert worker_for(algorithm).color(changes_of(crown)).palette[0] == 2


@pytest.mark.parametrize("batch_size", [1, 300])
def test_without_rebuilds_every_batch_keeps_to_its_budget(batch_size):
    rng = np.random.default_rng(0)
    pairs = np.column_stack(np.triu_indices(200, 1))
    worker = worker_for("lvcu:rebuild=off")
    worker.color(changes_of(np.column_stack([pairs, rng.random(len(pairs)) < 0.5]).tolist()))
    rebuilds, work = worker.native.rebuilds, [worker.native.counted_work]
    for _ in range(300):
        flips = np.column_stack([pairs[rng.integers(len(pairs), size=batch_size)], rng.random(batch_size) < 0.5])
        worker.color(changes_of(flips.tolist()))
        work.append(worker.native.counted_work)
    per_change, savings = 96, 2**18  # as docs/coloring.md states them for the default effort
    assert 0 < np.diff(work).max() <= savings + per_change * batch_size
    assert work[-1] - work[0] <= savings + per_change * batch_size * 300
    assert worker.native.rebuilds == rebuilds


def test_reddit_takes_fewer_colors_and_recolorings_than_the_best_published(datasets):
    reddit = in_batches(REDDIT, read_events(datasets / REDDIT), 1)
    colored = worker_for("lvcu").color(reddit.changes)
    assert colored.palette.mean() <= 23.05
    assert np.count_nonzero(colored.old_color >= 0) <= 0.11 * reddit.events
    assert colored.lower_bound[-1] == 34


@pytest.mark.parametrize("name", ["queen8_8.col", "le450_15a.col"])
def test_dimacs_graphs_take_no_more_colors_than_dsatur(datasets, name):
    graph = in_batches(name, read_events(datasets / name), 10**6)
    assert worker_for("lvcu:effort=8").color(graph.changes).palette[0] <= from_scratch(*graph.edges_after(0)).dsatur
