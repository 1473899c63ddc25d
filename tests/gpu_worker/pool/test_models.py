"""The shared, distance-2 and edge models in a pool, against an oracle that expands every group into pairs."""

import random
from collections import Counter, defaultdict
from itertools import combinations

import networkx as nx
import numpy as np
import pytest

from gpu_worker.pool.protocol import EventBatches, read_part, read_snapshot
from schemas.errors import InputError
from schemas.events import Op
from schemas.graph import COUNTERS, VERTICES, GraphSettings
from tests.gpu_worker.pool.events import Follower, cut
from tests.gpu_worker.pool.streams import open_test_pool
from tests.gpu_worker.pool.test_constraints import copy_of, edges, recolorings
from tests.model import SECOND, Model, as_table, declare, edge, random_events, with_declarations

every_model = pytest.mark.parametrize("model", ["shared", "distance-2", "edge"])


class Pairs(Model):
    """The pairs as they were given, under a pool's names."""

    def __init__(self, graph):
        super().__init__(graph.edge_ttl, graph.directed)
        self.name = graph.model

    @property
    def vertices(self):
        return {name for name in super().vertices if not name.startswith("R:") and "\0" not in name}

    def groups(self):
        groups = defaultdict(set)
        for a, b in self.edges:
            if self.name == "shared":
                groups[b].add(a)
            else:
                for end in a, b:
                    groups[end] |= {a, b} if self.name == "distance-2" else {f"{a}\0{b}"}
        return groups.values()

    def expanded(self):
        members = set().union(*self.groups()) if self.name == "edge" else self.vertices
        plain = Model()
        plain.arcs = {edge(*pair): 0 for group in self.groups() for pair in combinations(group, 2)}
        plain.declared = {member: self.declared.get(member, (None, None)) for member in members}
        return plain


class ModelFollower(Follower):
    def __init__(self, graph, cap=None):
        super().__init__(graph, cap)
        self.model = Pairs(graph)

    def _check_clique(self, pool, clique, lower_bound):
        witness = [name for table in read_part(pool, "clique") for name in table["name"].to_pylist()]
        assert len(set(witness)) == lower_bound and clique in ([], witness) and set(witness) <= self.colors.keys()
        assert {edge(*pair) for pair in combinations(witness, 2)} <= self.model.expanded().edges

    def _check_colors(self, deltas, model, counts):
        super()._check_colors(deltas, model.expanded(), counts)
        largest = max(map(len, model.groups()), default=0)
        assert largest <= counts["lower_bound"] <= counts["colors"]
        if model.name == "edge" and not (self.cap or any("\0" in name for name in model.declared)):
            assert counts["palette"] <= largest + 1


def in_model(model, events, seed=0):
    """Events of a plain graph, under the names that a pool has in this model."""
    draw, named, pairs = random.Random(seed), [], []
    for src, dst, op, time in events:
        if model == "shared":
            side = draw.choice("LR") if op == Op.DELETE_VERTEX else "L"
            src, dst = f"{side}:{src}", f"R:{dst}" if op in (Op.INSERT, Op.DELETE) else dst
        elif op == Op.INSERT and src != dst:
            pairs.append(edge(src, dst))
        elif model == "edge" and op == Op.INSERT_VERTEX and dst != ";":
            src = "\0".join(draw.choice([*pairs[-20:], edge(src, str(draw.randrange(8)) + "'" * (len(src) == 1))]))
        named.append((src, dst, op, time))
    return named


def random_problem(model, seed, is_constrained):
    draw = random.Random(seed)
    vertices, cap = draw.choice([7, 20, 60]), draw.choice([None, None, 1, 4, 9, 90]) if is_constrained else None
    graph = GraphSettings(draw.choice([None, 100 * SECOND]), draw.random() < 0.2, model)
    settings = {"algorithm": f"lvcu:effort={draw.choice([0, 1, 3, 3, 6])}", "max_colors": cap}
    stream = random_events(seed, 400, vertices, deletes=draw.choice([0.1, 0.4]))
    if is_constrained:
        stream = with_declarations(stream, seed, vertices, cap or draw.choice([3, 12, 200]), draw.choice([0.02, 0.3]))
    batches = cut(in_model(model, stream, seed), seed, draw.choice([4, 40, 300]))
    return graph, settings | {"balance": is_constrained and draw.random() < 0.3}, batches


def colored(model, batches, **settings):
    graph = GraphSettings(model=model)
    follower = ModelFollower(graph, settings.get("max_colors"))
    _, done = follower.color(open_test_pool(1, graph=graph, **settings), [in_model(model, batch) for batch in batches])
    return follower, done


@every_model
@pytest.mark.parametrize("seed", range(60))
def test_every_rule_holds_after_every_batch(model, seed):
    graph, settings, batches = random_problem(model, seed, is_constrained=seed >= 20)
    follower, pool = ModelFollower(graph, settings["max_colors"]), open_test_pool(1, graph=graph, **settings)
    for some in cut(batches, seed, 8):
        follower.color(pool, some)
    rows = [row for table in read_part(pool, "vertices") for row in table.to_pylist()]
    assert {row["name"]: row["color"] for row in rows if row["color"] >= 0} == follower.colors
    pairs = follower.model
    assert {row["name"] for row in rows} == {
        *follower.colors,
        *pairs.declared,
        *(end for arc in pairs.arcs for end in arc),
    }


@every_model
@pytest.mark.parametrize("seed", range(60, 80))
def test_a_restored_pool_gives_the_same_deltas(model, seed):
    graph, settings, batches = random_problem(model, seed, is_constrained=seed % 2 == 1)
    follower, first = ModelFollower(graph, settings["max_colors"]), open_test_pool(1, graph=graph, **settings)
    _, last = follower.color(first, batches[: len(batches) // 2])
    second = copy_of(first, last.clique, 1, graph=graph, **settings)
    taken, expected = follower.color(first, batches[len(batches) // 2 :])
    again = second.color(taken)
    assert again.deltas == expected.deltas and again.counts == expected.counts


@every_model
@pytest.mark.parametrize("seed", range(80, 92))
def test_a_pool_adopts_batches_and_takes_another_cap(model, seed):
    graph, settings, batches = random_problem(model, seed, is_constrained=True)
    follower, (first, second, third) = (
        ModelFollower(graph, settings["max_colors"]),
        np.array_split(range(len(batches)), 3),
    )
    pool = open_test_pool(1, graph=graph, **settings)
    follower.color(pool, [batches[at] for at in first])
    snapshot = [table for table in read_snapshot(pool) if table.schema != COUNTERS]
    taken, done = follower.color(pool, [batches[at] for at in second])
    follower.cap = settings["max_colors"] = random.Random(seed).choice([2, 6, 15])
    pool = open_test_pool(1, graph=graph, **settings)
    for table in snapshot:
        pool.restore(table)
    pool.adopt(taken, done.deltas)
    pool.finish_restore(done.clique)
    follower.color(pool, [batches[at] for at in third])


def test_two_tasks_conflict_until_their_last_shared_resource_goes():
    holds = [(task, resource) for task in "ab" for resource in "xy"]
    _, done = colored("shared", [edges(holds), edges([("a", "x")], Op.DELETE), edges([("b", "y")], Op.DELETE)])
    assert done.counts["palette"].to_pylist() == done.counts["lower_bound"].to_pylist() == [2, 2, 1]


@pytest.mark.parametrize("effort", [0, 3])
@pytest.mark.parametrize("size", [9, 10, 31])
def test_the_edges_of_a_complete_graph_come_and_go_within_vizing_s_bound(effort, size):
    pairs = list(combinations(range(size), 2))
    batches = cut(edges(random.Random(size).sample(pairs, len(pairs))), 0, size) + cut(edges(pairs, Op.DELETE), 0, size)
    _, done = colored("edge", batches, algorithm=f"lvcu:effort={effort}")
    assert max(done.counts["palette"].to_pylist()) in (size - 1, size)


@pytest.mark.parametrize(("model", "bound"), [("distance-2", 10), ("edge", 3)])
def test_the_lower_bound_finds_a_clique_across_groups(model, bound):
    graph = nx.petersen_graph() if model == "distance-2" else nx.cycle_graph(3)
    assert colored(model, [edges(graph.edges)])[1].counts["lower_bound"].to_pylist() == [bound]


@every_model
def test_one_large_group_is_built_and_torn_down_in_linear_memory(model):
    size, pool = 20_000, open_test_pool(1, graph=GraphSettings(model=model))
    pairs, ends = [(leaf, "hub") for leaf in range(size)], np.arange(1000, size + 1, 1000)
    for op in Op.INSERT, Op.DELETE:
        events = as_table(in_model(model, edges(pairs, op))).drop(["time"])
        counts = pool.color(EventBatches(0, events, ends, np.zeros_like(ends))).counts
        assert counts["palette"] == counts["lower_bound"]
        assert counts["palette"][-1].as_py() == (size + (model == "distance-2") if op == Op.INSERT else 0)
        assert pool.native.graph_bytes < 1000 * size
    assert list(read_part(pool, "vertices")) == []


@every_model
def test_a_large_group_that_goes_takes_few_other_colors_with_it(model):
    hub = [(f"leaf{leaf}", "hub") for leaf in range(200)]
    rest = random_events(1, 600, 600, deletes=0, vertex_deletes=0)
    follower, _ = colored(model, [edges(hub), rest])
    assert max(color for name, color in follower.colors.items() if "leaf" not in name and "hub" not in name) < 40


@every_model
def test_effort_buys_colors_and_less_overflow(model):
    batches = cut(edges(nx.random_regular_graph(6, 120, seed=1).edges), 1, 60)
    plain, best = (
        colored(model, batches, algorithm=f"lvcu:effort={each}")[1].counts["palette"][-1].as_py() for each in (0, 8)
    )
    overflow = [
        colored(model, batches, algorithm=f"lvcu:effort={each}", max_colors=best)[0].overflow for each in (0, 8)
    ]
    assert best < plain + (model == "shared") and overflow[1] <= overflow[0] // 2


@every_model
def test_a_proper_plan_is_never_recolored(model):
    stream = random_events(2, 500, 40, deletes=0.3, vertex_deletes=0)
    plan = colored(model, cut([event for event in stream if event[2] == Op.INSERT], 2, 20), algorithm="lvcu:effort=0")[
        0
    ]
    graph = GraphSettings(model=model)
    batches = [[declare(member, color) for member, color in plan.colors.items()], *cut(in_model(model, stream), 3, 50)]
    follower = ModelFollower(graph)
    assert recolorings(follower.color(open_test_pool(1, graph=graph), batches)[1].deltas) == 0
    assert follower.colors.items() <= plan.colors.items()


@every_model
def test_a_pin_that_is_lifted_gives_its_color_back(model):
    graph, member = GraphSettings(model=model), {"shared": "L:a", "distance-2": "a", "edge": "a\0x"}[model]
    batches = [[declare(member, allowed=[65_535]), *in_model(model, edges(["ax", "bx"]))], [declare(member)]]
    counts = ModelFollower(graph).color(open_test_pool(1, graph=graph), batches)[1].counts
    assert counts["palette"].to_pylist() == [65_536, counts["lower_bound"][1].as_py()]


@every_model
def test_balance_evens_the_classes(model):
    follower, _ = colored(model, cut(random_events(5, 900, 500, deletes=0, vertex_deletes=0), 5, 200), balance=True)
    sizes = Counter(follower.colors.values())
    assert max(sizes.values()) <= 1.15 * len(follower.colors) / len(sizes) + 1


@every_model
def test_an_improper_snapshot_is_refused(model):
    graph = GraphSettings(model=model)
    ModelFollower(graph).color(pool := open_test_pool(1, graph=graph), [in_model(model, edges(["ax", "bx"]))])
    copy = open_test_pool(1, graph=graph)
    for table in read_snapshot(pool):
        is_colors = table.schema == VERTICES
        copy.restore(table.set_column(2, "color", [np.minimum(table["color"], 0)]) if is_colors else table)
    with pytest.raises(InputError, match="not proper"):
        copy.finish_restore(VERTICES.empty_table())


@pytest.mark.parametrize(
    ("model", "event", "cause"),
    [
        ("shared", ("a", "b", Op.INSERT, 0), "a task and a resource"),
        ("shared", declare("R:a"), "does not color"),
        ("edge", ("a\0b", "c", Op.INSERT, 0), "zero byte"),
        ("edge", declare("a", color=1), "does not color"),
    ],
)
def test_names_that_do_not_fit_the_model_are_refused(model, event, cause):
    graph = GraphSettings(model=model)
    with pytest.raises(InputError, match=cause):
        Follower(graph).color(open_test_pool(1, graph=graph), [[event]])


@every_model
@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"partitions": 2}, "cannot be partitioned"),
        ({"partitions": 1, "device": "cuda"}, "no CUDA kernels"),
        ({"partitions": 1, "algorithm": "lvcu-paper"}, "lvcu-paper cannot honor --model"),
    ],
)
def test_what_a_model_cannot_do_is_refused(model, settings, cause):
    with pytest.raises(InputError, match=cause):
        open_test_pool(graph=GraphSettings(model=model), **settings)
