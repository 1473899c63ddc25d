"""`verify` in the models whose members differ by groups, on changelogs that the pipeline had no part in."""

import random
import re
import tracemalloc
from itertools import combinations

import numpy as np
import pytest

from chromastream_client.tables import BATCHES
from pipelines.verify.arrays import highest
from pipelines.verify.groups import Groups, Memberships
from schemas.events import Op
from schemas.graph import GraphSettings
from tests.model import SECOND, declare
from tests.pipelines.verify.group_changelogs import GROUP_MODELS, GroupRun, events_for

each_model = pytest.mark.parametrize("model", GROUP_MODELS)


@pytest.fixture
def run_of(tmp_path):
    def run_of(model, events, size=10, ttl=None, directed=False, **fields):
        return GroupRun(GraphSettings(ttl, directed, model), **fields).read(tmp_path / "log.csv", events, size)

    return run_of


def inserts(*pairs):
    return [(*pair, Op.INSERT, 0) for pair in pairs]


def snapshot_of(run, batch, first):
    run.snapshot, run.clique = (
        (batch, sorted(run.colorings[batch].items(), key=lambda row: row[0] not in first)),
        len(first),
    )


@each_model
@pytest.mark.parametrize(
    ("seed", "ttl", "directed"), [(0, None, False), (1, 30 * SECOND, False), (2, 30 * SECOND, True)]
)
def test_a_right_run_passes_also_after_retention(any_spans, run_of, check, model, seed, ttl, directed):
    run = run_of(model, events_for(model, seed, 200, 14, disorder=4), ttl=ttl, directed=directed)
    snapshot_of(run, 12, max(run.groups[12].values(), key=len))
    printed = check(run, status=0)
    assert f"model    {model}: " in printed and "clique   batch 12 has as many" in printed
    assert ("palette  never above" in printed) == (model == "edge")
    for run.removed in 5, 13:
        printed = check(run, status=0)
        assert "OK: every batch that is left" in printed and "palette  never" not in printed


@each_model
def test_what_is_left_is_checked_without_the_removed_batches_input(run_of, check, tmp_path, model):
    events = events_for(model, 3, 200, 14)
    run = run_of(model, events[:100]).read(tmp_path / "more.csv", events[100:], 10)
    run.removed, run.snapshot = 10, (12, list(run.colorings[12].items()))
    assert "OK, in part" in check(run, status=0, inputs=[tmp_path / "more.csv"])


@each_model
@pytest.mark.parametrize(("colors", "cap"), [(None, None), (4, None), (None, 3), (3, 3)])
def test_it_agrees_with_the_oracle_on_any_change_of_color(any_spans, run_of, check, model, colors, cap):
    events, draw = events_for(model, 4, 70, 8, colors), random.Random(0)
    right, verdicts = run_of(model, events, ttl=40 * SECOND, cap=cap), set()
    assert right.first_broken is None and "OK" in check(right, status=0)
    for attempt in range(12):
        given, batch = dict(enumerate(map(dict, right.colorings))), draw.randrange(len(right.colorings))
        member = draw.choice(sorted(given[batch]))
        taken = {given[batch][one] for pair in right.pairs[batch] if member in pair for one in pair if one != member}
        choices = set(range(len(taken) + 2)) - taken if attempt % 4 else taken or {0}
        given[batch][member] = draw.choice(sorted(choices))
        run = run_of(model, events, ttl=40 * SECOND, cap=cap, given=given)
        verdicts.add(is_broken := run.first_broken is not None)
        printed = check(run, status=int(is_broken))
        assert not is_broken or re.match(rf"error: batch {run.first_broken}: (vertex|task|edge|`palette`) ", printed)
    assert verdicts == {True, False}


PATH = inserts("ab", "bc")
HOLDERS = inserts(("L:a", "R:a"), ("L:c", "R:a"))


@pytest.mark.parametrize(
    ("model", "events", "colors", "error"),
    [
        ("distance-2", PATH, {"a": 0, "b": 1, "c": 0}, "vertex 'a' and vertex 'c' share the neighbor 'b', and both"),
        (
            "distance-2",
            PATH,
            {"a": 0, "b": 0, "c": 1},
            "vertex 'a' and vertex 'b' are neighbors, and both have color 0",
        ),
        ("shared", HOLDERS, {"L:a": 1, "L:c": 1}, "task 'a' and task 'c' share resource 'a', and both have color 1"),
        ("edge", PATH, {"a\0b": 0, "b\0c": 0}, "edge 'a' - 'b' and edge 'b' - 'c' share vertex 'b', and both have"),
        ("edge", PATH, {"a\0b": 0, "b\0c": 3}, "`palette` is 4, but no vertex has had more than 2 edges"),
        ("edge", PATH, {"a\0b": 0, "b\0c": 1, "a\0c": 2}, "edge 'a' - 'c' has a color, but is not in the graph"),
        ("shared", HOLDERS, {"L:a": 0, "L:c": 1, "L:R:a": 2}, "task 'R:a' has a color, but no resource"),
        (
            "shared",
            [*HOLDERS, declare("L:c", None, [0])],
            {"L:a": 0, "L:c": 1},
            "task 'c' overflows, though it is pinned to color 0 and no conflicting task with that pin",
        ),
        (
            "edge",
            [*PATH, declare("a\0b", 2)],
            {"a\0b": 0, "b\0c": 1},
            "edge 'a' - 'b' has color 0, though no adjacent edge holds its starting color 2",
        ),
    ],
)
def test_each_fault_has_its_words(run_of, check, model, events, colors, error):
    assert f"batch 0: {error}" in check(run_of(model, events, given={0: colors}))


@pytest.mark.parametrize(
    ("model", "events", "error"),
    [
        ("distance-2", PATH, "vertex 'c' has an edge, but has no color"),
        ("shared", HOLDERS, "task 'c' holds a resource, but has no color"),
        ("shared", [*HOLDERS, declare("L:d")], "task 'd' has been declared, but has no color"),
        ("edge", [*PATH, declare("b\0c", 1)], "edge 'b' - 'c' is in the graph, but has no color"),
        ("edge", PATH, "edge 'b' - 'c' is in the graph, but has no color"),
    ],
)
@pytest.mark.parametrize("cap", [None, 1])
def test_a_member_without_a_color_is_named(run_of, check, model, events, error, cap):
    run = run_of(model, events[:2] if cap and model == "edge" else events, cap=cap)
    del run.deltas[-1]
    assert f"batch 0: {error}" in check(run)


@each_model
def test_every_figure_is_checked(run_of, check, model):
    run = run_of(model, events_for(model, 5, 100, 10, 3), cap=3)
    for column in "ignored", "inserted", "deleted", "vertices", "edges", "colors", "palette", "recolored", "overflow":
        run.batches[7][column] += 1
        assert f"batch 7: `{column}` is " in check(run)
        run.batches[7][column] -= 1
    bound = run.batches[7]["lower_bound"]
    run.batches[7]["lower_bound"] -= 1
    assert re.search(rf"batch 7: `lower_bound` is \d+, but \w+ '\d+' alone needs {bound} colors", check(run))


def test_an_edge_is_given_with_its_lesser_end_first(run_of, check):
    run = run_of("edge", inserts("zé"))
    run.snapshot = 0, [("é\0z", 0)]
    assert "batch 0: its snapshot gives edge 'z' - 'é' the greater end first" in check(run)
    run.deltas[0] |= {"vertex": "é", "other": "z"}
    assert "batch 0: its delta of edge 'é' - 'z' has the greater end first" in check(run)
    run.deltas[0]["other"] = None
    assert "batch 0: its delta of edge 'é' - None has no other" in check(run)


def test_a_clique_need_not_lie_in_one_group(run_of, check):
    run = run_of("edge", inserts("ab", "bc", "ac", "de"), given={0: {"a\0b": 0, "a\0c": 1, "b\0c": 2, "d\0e": 0}})
    run.batches[0]["lower_bound"] = 3
    snapshot_of(run, 0, {"a\0b", "a\0c", "b\0c"})
    assert "so the palette is optimal" in check(run, status=0)
    snapshot_of(run, 0, {"a\0b", "a\0c", "d\0e"})
    assert "clique has edge 'a' - 'b' and edge 'd' - 'e', which do not conflict" in check(run)
    run.snapshot[1][0] = "a\0b", 7
    assert "its snapshot gives edge 'a' - 'b' color 7, but the deltas give it color 0" in check(run)


@pytest.mark.parametrize("missing", [None, (0, 1), (3, 149), (70, 140), (148, 149)])
def test_the_one_pair_of_a_large_set_that_shares_nothing_is_found(missing):
    member = np.array([pair for pair in combinations(range(150), 2) if pair != missing]).ravel()
    groups = Groups(Memberships(member, np.arange(len(member)) // 2, 0 * member, 0 * member + 1), 1)
    assert [tuple(sorted(pair)) for pair in groups.free_pairs(0, np.arange(150))] == ([missing] if missing else [])


def test_the_highest_of_intervals():
    draw = np.random.default_rng(0)
    start, value = draw.integers(0, 64, (2, 12))
    end = draw.integers(start + 1, 65)
    right = [value[(start <= batch) & (batch < end)].max(initial=0) for batch in range(64)]
    assert highest(start, end, value, 64).tolist() == right


def test_a_large_group_with_a_cap_takes_linear_memory(check, tmp_path):
    """Its overflowed members times the colors of the cap would be 100 million."""
    size, cap = 20_000, 10_000
    events = inserts(*((f"L:{task}", "R:r") for task in range(size)))
    run = GroupRun(GraphSettings(model="shared"), cap=cap)
    run.take_input(tmp_path / "log.csv", events, size)  # the oracle would expand the pairs
    counts = "events", "inserted", "vertices", "edges", "colors", "palette", "lower_bound"
    row = dict.fromkeys(BATCHES.names, 0)
    run.batches = [row | dict.fromkeys(counts, size) | {"overflow": size - cap}]
    run.deltas = [row | {"vertex": str(task), "new_color": task} for task in range(size)]
    run.snapshot, run.clique = (0, [(f"L:{task}", task) for task in range(size)]), size
    tracemalloc.start()
    try:
        assert "so the palette is optimal" in check(run, status=0)
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()
