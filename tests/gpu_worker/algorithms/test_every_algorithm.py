"""What must hold for every algorithm, behind the worker that runs it."""

import math
import random
from itertools import combinations

import numpy as np
import pytest

from gpu_worker import Engine
from gpu_worker.algorithms import ALGORITHMS
from gpu_worker.batches import ColoredGraph, UnsupportedGraphError
from gpu_worker.settings import ColoringSettings
from gpu_worker.workers import check_settings
from schemas.errors import InputError
from tests.gpu_worker.algorithms.streams import churn, inserts, worker_for
from tests.gpu_worker.streams import Oracle, changes_of, random_stream

VARIANTS = [
    "levels:max_degree=600",
    "small-bucket:d=1",
    "small-bucket:d=2",
    "big-bucket:d=1",
    "big-bucket:d=30",
    "static-dynamic:l=1",
    "static-dynamic:l=2,reset=on",
    "static-simple:l=1",
    "dc-random:p=0.6",
    "bipartite-incremental:explicit=on",
    "low-arboricity:arboricity=40",
]
every_algorithm = pytest.mark.parametrize("spec", [*ALGORITHMS, *VARIANTS])
ABOVE_THE_DEGREE = ("small-bucket", "big-bucket", "static-", "levels:", "bipartite-log")


def fitting_batches(spec, seed):
    """A random stream, less what the algorithm refuses."""
    bipartite = spec.startswith("bipartite")
    deletes = not bipartite or spec == "bipartite-dynamic"
    batches = (batch[:400] for batch in random_stream(seed))
    return [
        [(u, v, insert) for u, v, insert in batch if (insert or deletes) and (not bipartite or u == v or (u + v) % 2)]
        for batch in batches
    ]


class Consumer(Oracle):
    def __init__(self, within_degree=True):
        super().__init__()
        self.highest_degree = 0 if within_degree else math.inf

    def feed(self, worker, batch):
        colored = worker.color(changes_of(batch))
        self.check(batch, colored, worker.clique())
        assert {vertex: color for vertex, color in enumerate(worker.colors().tolist()) if color != -1} == self.colors
        return colored

    def graph(self, clique=()):
        edges = [(u, v) for u, around in self.neighbors.items() for v in around if u < v]
        colors = [self.colors.get(vertex, -1) for vertex in range(max(self.colors, default=0) + 1)]
        src, dst = np.array(edges, np.int32).reshape(-1, 2).T
        return ColoredGraph(src, dst, np.array(colors, np.int32), np.array(clique, np.int32))


@every_algorithm
def test_the_coloring_is_proper_and_the_deltas_chain(spec):
    for seed in range(10):
        worker, consumer = worker_for(spec), Consumer(within_degree=not spec.startswith(ABOVE_THE_DEGREE))
        for batch in fitting_batches(spec, seed):
            consumer.feed(worker, batch)


@every_algorithm
def test_the_grouping_of_batches_into_calls_changes_nothing(spec):
    batches = fitting_batches(spec, 5)
    worker = worker_for(spec)
    apart = [worker.color(changes_of(batch)) for batch in batches]
    together = worker_for(spec).color(changes_of(*batches))
    assert together.ends.tolist() == np.cumsum([len(result.vertex) for result in apart]).tolist()
    for column in "vertex", "old_color", "new_color", "palette", "lower_bound":
        assert getattr(together, column).tolist() == [x for result in apart for x in getattr(result, column)]


@every_algorithm
@pytest.mark.parametrize("inherited", ["its own", "wasteful"])
def test_it_resumes_from_any_proper_coloring(spec, inherited):
    for seed in range(3):
        batches = fitting_batches(spec, seed)
        first, consumer = worker_for(spec), Consumer(within_degree=False)
        for batch in batches[:14]:
            consumer.feed(first, batch)
        if inherited == "wasteful":
            consumer.colors = {vertex: 3 * vertex + 1 for vertex in consumer.colors}
        second = worker_for(spec)
        second.restore(graph := consumer.graph(first.clique()))
        assert second.colors().tolist() == graph.colors.tolist()
        assert len(consumer.feed(second, []).vertex) == 0 or inherited == "wasteful"
        for batch in batches[14:]:
            consumer.feed(second, batch)


@pytest.mark.parametrize("name", [name for name, kind in ALGORITHMS.items() if hasattr(kind.Options, "seed")])
def test_the_seed_decides_the_random_choices(name):
    changes = changes_of(*([change] for change in churn(0, 30, 300)))
    first, again, other = (worker_for(f"{name}:seed={seed}").color(changes).new_color.tolist() for seed in (1, 1, 2))
    assert first == again != other


PATH = inserts([(0, 1), (1, 2)])


@pytest.mark.parametrize(
    ("spec", "batch", "reason"),
    [
        ("bipartite-incremental", [(0, 2, True)], "odd cycle"),
        ("bipartite-log", [(0, 2, True)], "odd cycle"),
        ("bipartite-dynamic", [(0, 1, False), (0, 3, True), (3, 4, True), (0, 4, True)], "odd cycle"),
        ("bipartite-incremental", [(0, 1, False)], "only takes inserts; use bipartite-dynamic"),
        ("bipartite-log", [(0, 1, False)], "only takes inserts"),
        ("levels:max_degree=2", [(1, 3, True)], "above levels:max_degree=2"),
        ("low-arboricity:arboricity=1", inserts(combinations(range(10, 22), 2)), "too dense"),
    ],
)
def test_a_unsupported_graph_is_named_and_the_call_is_undone(spec, batch, reason):
    worker, consumer = worker_for(spec), Consumer()
    consumer.feed(worker, PATH)
    with pytest.raises(UnsupportedGraphError, match=reason) as refusal:
        worker.color(changes_of([(7, 8, True)], batch))
    assert refusal.value.edge in {change[:2] for change in batch}
    consumer.feed(worker, [(2, 7, True)])


def test_a_restored_graph_that_does_not_fit_is_refused():
    consumer = Consumer()
    consumer.feed(worker_for("global"), [*PATH, (0, 2, True)])
    with pytest.raises(UnsupportedGraphError, match="odd cycle"):
        worker_for("bipartite-dynamic").restore(consumer.graph())


@pytest.mark.parametrize("spec", ["bipartite-dynamic", "levels:max_degree=2"])
def test_only_the_graph_at_the_end_of_a_batch_must_fit(spec):
    worker, consumer = worker_for(spec), Consumer()
    consumer.feed(worker, PATH)
    consumer.feed(worker, [(0, 2, True), (1, 3, True), (1, 2, False)])


def test_a_vertex_that_swaps_its_only_edge_keeps_its_color():
    worker, consumer = worker_for("one-recolor"), Consumer()
    consumer.feed(worker, [(0, 1, True)])
    assert 1 not in consumer.feed(worker, [(0, 1, False), (1, 2, True)]).vertex


def test_the_lower_bound_finds_a_planted_clique():
    edges = sorted({change[:2] for change in churn(1, 200, 1000, deleting=0)} | set(combinations(range(0, 200, 20), 2)))
    random.Random(0).shuffle(edges)
    assert worker_for("one-recolor").color(changes_of(inserts(edges))).lower_bound.tolist() == [10]


def test_the_engine_serves_them():
    engine = Engine(algorithm="dc-star")
    assert engine.apply([0, 1, 2], [1, 2, 0], [True] * 3).new_color.tolist() == [0, 1, 2]
    with pytest.raises(InputError, match="a vertex id must be"):
        engine.apply([-1], [0], [True])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"algorithm": "dc-star", "partitions": 2}, "dc-star cannot be partitioned"),
        ({"algorithm": "levels", "device": "cuda"}, "levels runs only on the CPU"),
        ({"algorithm": "dc-random:p=2"}, "from 0 to 1"),
        ({"algorithm": "small-bucket:d=0"}, "option d"),
    ],
)
def test_settings_that_cannot_work_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        check_settings(ColoringSettings(**settings))
