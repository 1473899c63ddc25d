"""Caps, lists, pins, starting colors, lone vertices and balance in a pool, against the plain model."""

import random
from collections import Counter
from itertools import combinations

import pytest

from gpu_worker.pool.protocol import UnsupportedEventsError, read_snapshot
from schemas.errors import InputError
from schemas.events import Op
from schemas.graph import COUNTERS, LOCAL_IDS, GraphSettings
from tests.gpu_worker.pool.events import Follower, cut
from tests.gpu_worker.pool.streams import PLAIN, open_test_pool
from tests.model import SECOND, declare, random_events, with_declarations

LAYOUTS = [(1, 1), (2, 1), (5, 1), (3, 2)]
every_layout = pytest.mark.parametrize("layout", LAYOUTS, ids=str)


def edges(pairs, op=Op.INSERT):
    return [(str(a), str(b), op, 0) for a, b in pairs]


def mixed_problem(seed, events=500):
    """A graph's settings, a pool's, and batches with all of the constraints."""
    draw = random.Random(seed)
    vertices, cap = draw.choice([8, 25, 70]), draw.choice([None, None, 1, 3, 5, 80])
    graph = GraphSettings(draw.choice([None, None, 150 * SECOND]), draw.random() < 0.2)
    settings = {"algorithm": f"lvcu:effort={draw.choice([0, 1, 3, 3, 6])}", "max_colors": cap}
    stream = random_events(seed, events, vertices, deletes=draw.choice([0.1, 0.35]))
    stream = with_declarations(stream, seed, vertices, cap or draw.choice([3, 7, 200]), draw.choice([0.02, 0.3]))
    return graph, settings | {"balance": draw.random() < 0.3}, cut(stream, seed, draw.choice([3, 40, 400]))


def copy_of(pool, clique, *arguments, leaves_out=(), **settings):
    copy = open_test_pool(*arguments, **settings)
    for table in read_snapshot(pool):
        if table.schema not in leaves_out:
            copy.restore(table)
    copy.finish_restore(clique)
    return copy


def colored(batches, layout=(1, 1), **settings):
    follower = Follower(PLAIN, settings.get("max_colors"))
    follower.color(open_test_pool(*layout, **settings), batches)
    return follower


def recolorings(deltas):
    return sum(-1 not in (row["old_color"], row["new_color"]) for row in deltas.to_pylist())


@every_layout
@pytest.mark.parametrize("seed", range(40))
def test_every_rule_holds_after_every_batch(seed, layout):
    graph, settings, batches = mixed_problem(seed)
    follower, pool = Follower(graph, settings["max_colors"]), open_test_pool(*layout, graph=graph, **settings)
    follower.color(pool, batches)
    follower.check_snapshot(pool)


@every_layout
@pytest.mark.parametrize("seed", range(40, 55))
def test_a_restored_pool_gives_the_same_deltas(seed, layout):
    graph, settings, batches = mixed_problem(seed)
    follower, first = Follower(graph, settings["max_colors"]), open_test_pool(*layout, graph=graph, **settings)
    _, last = follower.color(first, batches[: len(batches) // 2])
    second = copy_of(first, last.clique, *layout, graph=graph, threads=2, **settings)
    taken, expected = follower.color(first, batches[len(batches) // 2 :])
    again = second.color(taken)
    assert again.deltas == expected.deltas and again.counts == expected.counts


@pytest.mark.parametrize("seed", range(55, 85))
def test_another_cap_and_layout_take_effect_in_the_next_batch(seed):
    graph, settings, batches = mixed_problem(seed)
    follower, pool = Follower(graph, settings["max_colors"]), open_test_pool(1, graph=graph, **settings)
    draw = random.Random(seed)
    for some in cut(batches, seed, len(batches) // 3 + 1):
        _, last = follower.color(pool, some)
        follower.cap = settings["max_colors"] = draw.choice([None, 2, 4, 9])
        leaves_out = draw.choice([(), (COUNTERS, LOCAL_IDS)])
        pool = copy_of(pool, last.clique, *draw.choice(LAYOUTS), leaves_out=leaves_out, graph=graph, **settings)


@every_layout
@pytest.mark.parametrize("seed", range(85, 92))
def test_a_pool_adopts_batches_with_declarations(seed, layout):
    graph, settings, batches = mixed_problem(seed)
    follower, half = Follower(graph, settings["max_colors"]), len(batches) // 2
    taken, done = follower.color(open_test_pool(1, graph=graph, **settings), batches[:half])
    pool = open_test_pool(*layout, graph=graph, **settings)
    pool.adopt(taken, done.deltas)
    pool.finish_restore(done.clique)
    follower.color(pool, batches[half:])


@every_layout
def test_lone_vertices_move_between_partitions_with_their_constraints(layout):
    lone = [declare(f"lone{number}", number % 3, [0, 1, 2]) for number in range(600)]
    rest = with_declarations(random_events(1, 6000, 300, deletes=0.1), 1, 300, 9, 0.05)
    follower = colored([lone, *cut(rest, 1, 600)], layout, max_colors=9)
    assert all(follower.colors[f"lone{number}"] == number % 3 for number in range(600))


@every_layout
@pytest.mark.parametrize("options", [{}, {"balance": True}, {"max_colors": 40}])
def test_a_proper_plan_is_never_recolored(layout, options):
    stream = random_events(2, 1500, 60, deletes=0.3, vertex_deletes=0)
    every_edge = [event for event in stream if event[2] == Op.INSERT]
    plan = colored(cut(every_edge, 2, 20), algorithm="lvcu-paper").colors  # which leaves much to shrink
    batches = [[declare(vertex, color) for vertex, color in plan.items()], *cut(stream, 3, 50)]
    follower, pool = Follower(PLAIN, options.get("max_colors")), open_test_pool(*layout, "lvcu:effort=6", **options)
    assert recolorings(follower.color(pool, batches)[1].deltas) == 0 and follower.colors == plan


def test_a_held_vertex_moves_to_keep_another_from_overflowing_but_not_from_opening_a_color():
    batches = [[declare("a", 0), declare("b", 1)], edges([("a", "c"), ("b", "c")])]
    assert colored(batches).colors == {"a": 0, "b": 1, "c": 2}
    assert colored(batches, max_colors=2).overflow == 0


@every_layout
def test_without_a_cap_a_list_evicts_those_that_can_open_a_color(layout):
    clique = edges(combinations("abc", 2))
    follower = colored([clique, [declare("d", allowed=[0, 1]), *edges((end, "d") for end in "abc")]], layout)
    assert follower.overflow == 0 and sorted(follower.colors.values()) == [0, 1, 2, 3]


@every_layout
def test_a_far_pin_does_not_spread_the_others(layout):
    stream = random_events(3, 1500, 100, deletes=0.2, vertex_deletes=0)
    colors = colored([[declare("far", allowed=[65_535])], *cut(stream, 3, 30)], layout).colors
    assert colors.pop("far") == 65_535 and max(colors.values()) < 16


@every_layout
def test_a_pin_that_is_lifted_gives_its_color_back(layout):
    batches = [[declare("far", allowed=[65_535]), declare("near", allowed=[1]), *edges(["ab"])], [declare("far")]]
    assert max(colored(batches, layout).colors.values()) == 1


@every_layout
def test_nothing_is_recolored_to_use_fewer_colors_of_a_cap(layout):
    pairs, follower = list(combinations(range(12), 2)), Follower(PLAIN, 12)
    follower.color(pool := open_test_pool(*layout, "lvcu:effort=8", max_colors=12), [edges(pairs)])
    _, done = follower.color(pool, cut(edges(pairs[11:], Op.DELETE), 0, 5))
    assert done.deltas.num_rows == 0


@pytest.mark.parametrize("layout", LAYOUTS[:2], ids=str)
def test_effort_buys_less_overflow(layout):
    batches = cut(random_events(4, 3000, 200, deletes=0.1, vertex_deletes=0), 4, 300)
    overflow = [colored(batches, layout, algorithm=f"lvcu:effort={each}", max_colors=5).overflow for each in (0, 3, 8)]
    assert overflow[0] > overflow[1] > overflow[2] > 0


def test_a_sudoku_is_solved():
    given = "53..7....6..195....98....6.8...6...34..8.3..17...2...6.6....28....419..5....8..79"
    pins = [declare(cell, allowed=[int(digit) - 1]) for cell, digit in enumerate(given) if digit != "."]
    units = [(cell // 9, cell % 9, cell // 27 * 3 + cell % 9 // 3) for cell in range(81)]
    pairs = [(a, b) for a, b in combinations(range(81), 2) if any(map(int.__eq__, units[a], units[b]))]
    assert colored([pins + edges(pairs)], algorithm="lvcu:effort=8", max_colors=9).overflow == 0


@every_layout
@pytest.mark.parametrize("cap", [None, 12, 100])
def test_balance_evens_the_classes_without_another_color(layout, cap):
    draw = random.Random(5)
    pairs = [(int(1000 * draw.random() ** 3), draw.randrange(1000)) for _ in range(3000)]
    plain, even = (colored(cut(edges(pairs), 5, 600), layout, max_colors=cap, balance=on) for on in (False, True))
    sizes = Counter(even.colors.values())
    assert max(sizes.values()) <= 1.1 * len(even.colors) / len(sizes) + 1
    assert len(sizes) == cap if cap else len(sizes) <= len(set(plain.colors.values())) + 1


@every_layout
def test_the_paper_s_kernels_color_lone_vertices(layout):
    stream = with_declarations(random_events(6, 400, 30), 6, 30, 1)
    plain = [(src, ";" if op == Op.INSERT_VERTEX else dst, op, time) for src, dst, op, time in stream]
    follower = colored(cut(plain, 6, 20), layout, algorithm="lvcu-paper")
    assert follower.colors.keys() > {end for pair in follower.model.edges for end in pair}


@pytest.mark.parametrize(
    ("algorithm", "event", "refused"),
    [
        ("dc-star", declare("a"), "insert_vertex"),
        ("lvcu-paper", declare("a", color=1), "`color`"),
        ("lvcu-paper", declare("a", allowed=[1]), "`allowed`"),
    ],
)
def test_the_papers_algorithms_refuse_events_by_name(algorithm, event, refused):
    with pytest.raises(UnsupportedEventsError, match=f"algorithm {algorithm} cannot honor.* {refused}"):
        colored([[event]], algorithm=algorithm)


@pytest.mark.parametrize("algorithm", ["lvcu-paper", "levels"])
@pytest.mark.parametrize(("setting", "flag"), [("max_colors", "--max-colors"), ("balance", "--balance")])
def test_they_refuse_flags_by_name(algorithm, setting, flag):
    with pytest.raises(InputError, match=f"algorithm {algorithm} cannot honor {flag}"):
        open_test_pool(1, algorithm=algorithm, **{setting: 1})


@pytest.mark.parametrize("partitions", [1, 2])
@pytest.mark.parametrize("text", ["-1;", "65536;", ";1 99999999999", "1;2;3", ";1  2"])
def test_a_pool_refuses_malformed_constraints(partitions, text):
    follower = Follower(PLAIN)
    follower.model._changes = lambda *_: True
    with pytest.raises(InputError, match="malformed"):
        follower.color(open_test_pool(partitions), [[("a", text, Op.INSERT_VERTEX, 0)]])
