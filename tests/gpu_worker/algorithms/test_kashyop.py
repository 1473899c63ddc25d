import math
import random
from collections import Counter
from itertools import combinations

import igraph
import pytest

from gpu_worker.algorithms.kashyop.connectivity import Connectivity
from gpu_worker.batches import UnsupportedGraphError
from tests.gpu_worker.algorithms.streams import algorithm_for, churn, inserts, mean_work, recolorings, update

TWO_COLORS = ["bipartite-incremental", "bipartite-incremental:explicit=on", "bipartite-dynamic"]


def merge_equal_halves(algorithm, size):
    """The adversary of section 2.1: it joins components of equal size at two vertices of one color, the highest."""
    components = [[vertex, vertex + 1] for vertex in range(0, size, 2)]
    for u, v in components:
        algorithm.insert(u, v)
    while len(components) > 1:
        first, second = components.pop(0), components.pop(0)
        algorithm.insert(*(max(half, key=algorithm.color.get) for half in (first, second)))
        components.append(first + second)
        yield


@pytest.mark.parametrize("spec", TWO_COLORS)
@pytest.mark.parametrize("seed", range(3))
def test_a_query_is_right_at_any_moment_and_agrees_with_the_deltas(spec, seed):
    algorithm, edges = algorithm_for(spec), set()
    deleting = 0.42 if spec == "bipartite-dynamic" else 0
    for step, change in enumerate(churn(seed, 60, 300, deleting=deleting, bipartite=True)):
        update(algorithm, change)
        edges ^= {change[:2]}
        answers = {end: algorithm.color_of(end) for edge in edges for end in edge}
        assert all({answers[u], answers[v]} == {0, 1} for u, v in edges)
        if step % 17 == 0:
            algorithm.settle()
            assert algorithm.color == answers


@pytest.mark.parametrize("spec", TWO_COLORS)
def test_a_vertex_flips_only_when_its_component_doubles(spec):
    algorithm, flips = algorithm_for(spec), Counter()
    for _ in merge_equal_halves(algorithm, 512):
        algorithm.settle()
        flips.update(algorithm.changed)
        algorithm.changed.clear()
    assert 5 <= max(flips.values()) <= 1 + math.log2(512)


def work_with_queries(spec, size):
    algorithm = algorithm_for(spec)
    for vertex in range(0, size, 2):
        algorithm.insert(vertex, vertex + 1)
    width = 2
    while width < size:
        for u in range(0, size, 2 * width):
            twin = u + width + (algorithm.color_of(u) != algorithm.color_of(u + width))
            algorithm.insert(u, twin)
        width *= 2
    for vertex in random.Random(0).sample(range(size), size):
        algorithm.color_of(vertex)
    return algorithm.work / size


def test_implicit_work_is_constant_where_explicit_work_is_logarithmic():
    implicit, explicit = (work_with_queries(spec, 2**13) / work_with_queries(spec, 2**6) for spec in TWO_COLORS[:2])
    assert implicit < 1.1
    assert 1.4 < explicit < 13 / 6


def test_bipartite_log_can_be_driven_up_to_its_bound_and_no_further():
    algorithm = algorithm_for("bipartite-log")
    for _ in merge_equal_halves(algorithm, 1024):
        algorithm.changed.clear()
    assert math.log2(1024) <= 1 + max(algorithm.color.values()) <= 1 + 2 * math.log2(1024)
    assert algorithm.work < 8 * algorithm.edges


@pytest.mark.parametrize("spec", ["bipartite-log", "one-recolor", "low-arboricity"])
def test_an_insert_recolors_one_vertex_at_most_and_a_delete_none(spec):
    bipartite = spec == "bipartite-log"
    changes = churn(0, 100, 1500, deleting=0 if bipartite else 0.3, skew=2, bipartite=bipartite)
    counts = recolorings(algorithm_for(spec), changes)
    assert {(insert, count) for (_, _, insert), count in zip(changes, counts, strict=True)} - {(False, 0)} == {
        (True, 0),
        (True, 1),
    }


@pytest.mark.parametrize("seed", range(4))
def test_connectivity_agrees_with_igraph(seed):
    components, edges, chance = Connectivity(lambda steps: None), set(), random.Random(seed)
    for u, v, _ in churn(seed, 40, 50 + 20 * seed, deleting=0):
        components.insert(u, v)
        edges.add((u, v))
    for _ in range(400):
        gone = chance.choice(sorted(edges))
        edges.remove(gone)
        components.delete(*gone)
        component = igraph.Graph(40, list(edges)).connected_components().membership
        for u, v in [gone, *(chance.sample(range(40), 2) for _ in range(5))]:
            assert components.forest.connected(u, v) == (component[u] == component[v])
        new = chance.choice(sorted(set(combinations(range(40), 2)) - edges))
        edges.add(new)
        components.insert(*new)
    assert 2 < len(components._forests) <= 2 + math.log2(40)


def test_bipartite_dynamic_is_polylogarithmic_where_a_search_would_be_linear():
    def work(size):
        """Two ladders, with the bridge between them cut and mended over and over."""
        rails = [(vertex, vertex + 2) for vertex in range(size - 2)]
        rungs = [(vertex, vertex + 1) for vertex in range(0, size, 2)]
        bridge = (size // 2 - 2, size // 2)
        edges = [edge for edge in rails + rungs if edge != (size // 2 - 1, size // 2 + 1)]
        return mean_work("bipartite-dynamic", inserts(edges) + [(*bridge, False), (*bridge, True)] * size)

    assert work(2**11) / work(2**6) < (11 / 6) ** 2


def test_a_dynamic_query_is_logarithmic():
    assert work_with_queries("bipartite-dynamic", 2**12) < 3 * work_with_queries("bipartite-dynamic", 2**6)


def clashing_hubs(spec, hubs, leaves):
    """The work of each insert between two hubs of one color. Neither is the cheap one to recolor."""
    algorithm = algorithm_for(spec)
    stars = [(hub, hubs + hub * leaves + leaf) for hub in range(hubs) for leaf in range(leaves)]
    algorithm.restore(stars, dict.fromkeys(range(hubs), 0) | {leaf: 1 for _, leaf in stars})
    costs = []
    for u, v in combinations(range(hubs), 2):
        before = algorithm.work
        algorithm.insert(u, v)
        costs.append(algorithm.work - before)
    assert len({algorithm.color[hub] for hub in range(hubs)}) == hubs
    return costs


@pytest.mark.parametrize("spec", ["one-recolor", "low-arboricity"])
def test_a_hub_is_recolored_without_reading_its_neighbors(spec):
    assert max(clashing_hubs(spec, 6, 1000)) < 20 < 1000 < max(clashing_hubs("random-warmup", 6, 1000))


def test_no_single_update_of_one_recolor_exceeds_root_m():
    algorithm, work, max_edges = algorithm_for("one-recolor"), 0, 0
    for change in churn(0, 3000, 8000, skew=4):
        update(algorithm, change)
        max_edges = max(max_edges, algorithm.edges)
        assert algorithm.work - work <= 4 * math.sqrt(2 * max_edges)
        work = algorithm.work


def union_of_trees(trees, size):
    chance = random.Random(size)
    edges = {(int(vertex * chance.random() ** 3), vertex) for _ in range(trees) for vertex in range(1, size)}
    return inserts(chance.sample(sorted(edges), len(edges)))


@pytest.mark.parametrize("trees", [1, 3])
def test_low_arboricity_keeps_few_edges_out_and_refuses_no_graph_within_its_bound(trees):
    algorithm = algorithm_for(f"low-arboricity:arboricity={trees}")
    changes = union_of_trees(trees, 3000)
    for change in changes:
        update(algorithm, change)
    assert max(map(len, algorithm._out.values())) <= 4 * trees
    assert algorithm.work / len(changes) <= trees + math.log2(3000)


def test_the_arboricity_is_doubled_only_on_proof():
    guessing, fixed = algorithm_for("low-arboricity"), algorithm_for("low-arboricity:arboricity=2")
    for change in inserts(combinations(range(40), 2)):
        update(guessing, change)
    assert max(map(len, guessing._out.values())) <= 4 * guessing._arboricity < 4 * 2 * 20
    with pytest.raises(UnsupportedGraphError):
        fixed.restore(combinations(range(40), 2), {})
