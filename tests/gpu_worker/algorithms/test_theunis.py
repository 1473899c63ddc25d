import math
from statistics import mean

import pytest

from tests.gpu_worker.algorithms.streams import (
    algorithm_for,
    churn,
    colors_in_use,
    highest_degree,
    mean_work,
    recolorings,
)

VERTICES = 256
GROWTH = churn(0, VERTICES, 3000, deleting=0)
# Largest-first needs two colors for any part of a complete bipartite graph, so C is 2 throughout.
BICLIQUE = [(u, v, True) for u in range(0, 64, 2) for v in range(1, 64, 2)]


def trade_off(spec, changes=GROWTH):
    """The mean colors and the mean recolorings."""
    algorithm = algorithm_for(spec)
    steps = [(count, colors_in_use(algorithm)) for count in recolorings(algorithm, changes)]
    return mean(colors for _, colors in steps), mean(count for count, _ in steps)


@pytest.mark.parametrize("spec", ["random-warmup", "dc-random:p=1"])
def test_a_random_step_recolors_one_endpoint_within_its_degree(spec):
    algorithm, changes = algorithm_for(spec), churn(1, 50, 1500)
    for (u, v, insert), count in zip(changes, recolorings(algorithm, changes), strict=True):
        assert count <= insert
        assert all(
            algorithm.color[end] <= len(algorithm.neighbors[end]) for end in algorithm.changed & {u, v} if insert
        )


def test_a_random_step_reads_one_neighborhood():
    algorithm, work = algorithm_for("random-warmup"), 0
    for _ in recolorings(algorithm, churn(1, 50, 1500)):
        assert algorithm.work - work <= 1 + highest_degree(algorithm)
        work = algorithm.work


@pytest.mark.parametrize("d", [1, 2, 3, 4])
def test_small_bucket_recolors_once_a_level(d):
    algorithm, counts = algorithm_for(f"small-bucket:d={d}"), []
    for count in recolorings(algorithm, BICLIQUE):
        counts.append(count)
        assert colors_in_use(algorithm) <= 2 * (d * math.ceil(64 ** (1 / d)) + 1)
    assert mean(counts) <= d + 2
    assert trade_off(f"small-bucket:d={d}")[1] <= d + 2


@pytest.mark.parametrize("d", [1, 2, 3, 4])
def test_big_bucket_uses_one_set_of_colors_a_level(d):
    algorithm = algorithm_for(f"big-bucket:d={d}")
    counts = []
    for count in recolorings(algorithm, BICLIQUE):
        counts.append(count)
        assert colors_in_use(algorithm) <= 2 * (d + 1)
    assert mean(counts) <= d * 64 ** (1 / d)


def test_the_buckets_trade_in_opposite_directions_and_meet_at_log_n():
    (small_colors, small_moves), (big_colors, big_moves) = (
        trade_off(f"{size}-bucket:d=2") for size in ("small", "big")
    )
    assert big_colors < small_colors / 2 and small_moves < big_moves / 2
    assert trade_off("small-bucket:d=8") == trade_off("small-bucket:d=30")


@pytest.mark.parametrize(("spec", "least", "most"), [("small-bucket:d=2", 0.5, 1.5), ("big-bucket:d=2", 2, 5)])
def test_bucket_work_on_a_graph_sixteen_times_the_size(spec, least, most):
    """Constant for small buckets, and n^(1/d) for big ones."""
    small, large = (mean_work(spec, churn(0, size, 4 * size, deleting=0)) for size in (200, 3200))
    assert least < large / small < most


@pytest.mark.parametrize("name", ["static-dynamic", "static-simple"])
@pytest.mark.parametrize("segment", [1, 4, 16])
def test_static_recolorings_are_log_n_over_l(name, segment):
    algorithm = algorithm_for(f"{name}:l={segment}")
    counts = list(recolorings(algorithm, GROWTH))
    assert mean(counts) <= 1 + math.log2(VERTICES) / segment
    assert algorithm.work / len(GROWTH) <= highest_degree(algorithm) * (1 + math.log2(VERTICES) / segment)


def test_the_static_colors_are_one_set_for_each_level():
    algorithm = algorithm_for("static-dynamic:l=1")
    for _ in recolorings(algorithm, BICLIQUE):
        assert len({label[:2] for label in algorithm._label.values()}) <= 2 * (1 + math.log2(64))
        assert max(map(len, algorithm._sparse.values())) <= 2 * math.log2(64)


def test_the_reset_and_the_single_coloring_each_save_colors():
    plain, reset, simple = (
        trade_off(spec)[0] for spec in ("static-dynamic:l=2", "static-dynamic:l=2,reset=on", "static-simple:l=2")
    )
    assert plain > reset > simple


def test_dc_random_trades_colors_for_recolorings():
    dense = churn(0, 60, 1000, deleting=0)
    colors, moves = zip(*(trade_off(f"dc-random:p={p}", dense) for p in (0, 0.8, 1)), strict=True)
    assert list(colors) == sorted(colors)
    assert list(moves) == sorted(moves, reverse=True)
