"""What partitions promise after every batch, on the embedded pool."""

import itertools
from functools import partial

import numpy as np
import pytest

from gpu_worker import _native
from gpu_worker.lvcu import LvcuOptions, PaperOptions
from gpu_worker.pool.partitioned import MAX_CORE_ENDS, PartitionedPool
from gpu_worker.settings import ColoringSettings
from gpu_worker.workers import open_worker
from pipelines.generate.workloads.rmat import Rmat
from schemas.errors import InputError
from tests.gpu_worker.pool.streams import drawn_changes, edges_of, follow, graph_of, net, pool_for
from tests.gpu_worker.streams import Oracle, assert_same, changes_of, clique_edges, random_stream, using_threads

every_depth = pytest.mark.parametrize("ghost_layers", [1, 2])
both_algorithms = pytest.mark.parametrize("algorithm", ["lvcu", "lvcu-paper"])


def custom_pool(options, partitions, ghost_layers=1, resolves_conflicts=True, max_core_ends=MAX_CORE_ENDS, threads=1):
    # A grain of 1 makes even the smallest batches use the threads: one for each partition, and several within it.
    rank_worker = _native.RankWorker(
        _native.PartitionLayout(partitions, ghost_layers, resolves_conflicts), options.native(), None, threads, grain=1
    )
    for number in rank_worker.numbers:
        rank_worker.add(number, partial(_native.cpu_device, threads, 1))
    return PartitionedPool(options, rank_worker, max_core_ends)


def restored(pool, edges, colors, owners):
    """An oracle that has followed the pool into this graph."""
    pool.restore(graph_of(edges, dict(enumerate(colors))), np.array(owners, np.int32))
    oracle = Oracle()
    oracle.change([(a, b, True) for a, b in edges])
    oracle.colors = dict(enumerate(colors))
    return oracle


def recolored_by(pool, *inserts):
    colored = pool.color(changes_of([(a, b, True) for a, b in inserts]))
    return dict(zip(colored.vertex.tolist(), colored.new_color.tolist(), strict=True))


@every_depth
@both_algorithms
@pytest.mark.parametrize("partitions", [1, 2, 3, 4, 8])
@pytest.mark.parametrize("seed", range(3))
def test_random_streams_stay_proper_with_exact_regions_and_ghosts(seed, partitions, algorithm, ghost_layers):
    pool = pool_for(partitions, ghost_layers, algorithm)
    batches = net(random_stream(10 * partitions + seed, batches=20))
    assert follow(pool, batches, ghost_layers=ghost_layers if partitions > 1 else None).colors == {}


@pytest.mark.parametrize("algorithm", ["lvcu:effort=0", "lvcu:effort=8", "lvcu:rebuild=off", "lvcu-paper:itr_max=0"])
def test_every_option_works_with_the_most_partitions(algorithm):
    assert follow(pool_for(64, 1, algorithm), net(random_stream(3)), ghost_layers=1).colors == {}


@every_depth
@both_algorithms
def test_deltas_depend_neither_on_threads_nor_on_grouping(algorithm, ghost_layers):
    changes = drawn_changes(Rmat(vertices=2000, events=24_000, deletions=0.2), 6000)
    options = LvcuOptions() if algorithm == "lvcu" else PaperOptions()
    together = pool_for(4, ghost_layers, algorithm).color(changes)
    with using_threads():
        assert_same(together, custom_pool(options, 4, ghost_layers, threads=3).color(changes))

    pool = pool_for(4, ghost_layers, algorithm)
    apart = []
    for start, end in itertools.pairwise([0, *changes.ends]):
        rows = zip(changes.src[start:end], changes.dst[start:end], changes.insert[start:end], strict=True)
        apart.append(pool.color(changes_of(list(rows))))
        pool.partition_stats()
    for name in ("vertex", "new_color", "lower_bound"):
        assert np.concatenate([getattr(each, name) for each in apart]).tolist() == getattr(together, name).tolist()


def test_one_partition_is_the_single_worker():
    changes = changes_of(*net(random_stream(4)))
    assert_same(pool_for(1).color(changes), open_worker(ColoringSettings(device="cpu")).color(changes))


@every_depth
@both_algorithms
def test_the_lower_region_is_recolored(algorithm, ghost_layers):
    # 0 - 1 - 2 | 3 puts 2 in R2 and 1 in R3. The hub 4 is in R1, and would win by degree and by id in one piece.
    edges = [(0, 1), (1, 2), (2, 3), *((4, leaf) for leaf in (5, 6, 7)), (8, 9), (9, 10), (8, 10), (9, 3)]
    colors, owners = [0, 1, 0, 2, 1, 0, 0, 0, 0, 1, 2], [0, 0, 0, 1, 0, 0, 0, 0, 1, 1, 1]
    pool = pool_for(2, ghost_layers, algorithm)
    restored(pool, edges, colors, owners)
    assert recolored_by(pool, (1, 4)) == {4: 2}


@pytest.mark.parametrize(("resolves_conflicts", "conflicts"), [(False, [(0, 3), (1, 2)]), (True, [])])
def test_three_partitions_are_improper_without_conflict_resolution(resolves_conflicts, conflicts):
    # To the owners of 2 and 3, the other of the two is in R4 and stands still. In truth both move.
    edges, inserts, colors = [(0, 3), (1, 2)], [(0, 2), (1, 3)], [0, 2, 0, 2]
    pool = custom_pool(PaperOptions(itr_max=0), 3, ghost_layers=2, resolves_conflicts=resolves_conflicts)
    restored(pool, edges, colors, owners=[1, 1, 0, 2])
    now = dict(enumerate(colors)) | recolored_by(pool, *inserts)
    assert [(a, b) for a, b in edges + inserts if now[a] == now[b]] == conflicts


@pytest.mark.parametrize("options", [LvcuOptions(), PaperOptions()])
@pytest.mark.parametrize("seed", range(3))
def test_two_partitions_with_two_layers_agree_without_it_as_the_paper_says(seed, options):
    pool = custom_pool(options, 2, ghost_layers=2, resolves_conflicts=False)
    assert follow(pool, net(random_stream(seed))).colors == {}


@every_depth
@both_algorithms
def test_a_conflict_that_outlasts_conflict_resolution_is_finished_by_the_coordinator(algorithm, ghost_layers):
    pool = pool_for(32, ghost_layers, algorithm)
    oracle = follow(pool, [clique_edges(range(40)), [(a, a + 1, True) for a in range(100, 180, 2)]])
    joined = [(a, b, True) for a, b, _ in clique_edges(range(100, 180)) if not (a % 2 == 0 and b == a + 1)]
    follow(pool, [joined], oracle, ghost_layers)
    assert max(stats["rounds"] for stats in pool.partition_stats()) <= 3 * 10


@every_depth
@pytest.mark.parametrize(("before", "after"), [(4, 4), (4, 8), (8, 3), (1, 4)])
def test_a_restore_changes_no_color_and_keeps_owners_that_fit(before, after, ghost_layers):
    batches = list(net(random_stream(4)))
    first = pool_for(before, ghost_layers)
    oracle = follow(first, batches[:12])
    # Owners come from a snapshot, which may be older than the graph.
    owners = first.owners()
    oracle = follow(first, batches[12:15], oracle)

    second = pool_for(after, ghost_layers)
    second.restore(graph_of(edges_of(oracle), oracle.colors, first.clique()), owners)
    if before == after:
        known = [vertex for vertex in oracle.colors if vertex < len(owners) and owners[vertex] >= 0]
        assert second.owners()[known].tolist() == owners[known].tolist()
    assert all(stats["vertices"] for stats in second.partition_stats())
    assert follow(second, [[], *batches[15:]], oracle, ghost_layers).colors == {}


def test_a_core_over_the_cap_is_not_gathered():
    changes = drawn_changes(Rmat(vertices=500, events=20_000), 20_000)
    capped, free = (custom_pool(LvcuOptions(), 4, max_core_ends=cap).color(changes) for cap in (100, MAX_CORE_ENDS))
    assert free.palette[0] < capped.palette[0]


@every_depth
@pytest.mark.parametrize(
    "idle", [(0, 1, True), (1, 0, True), (0, 2, False), (7, 8, False), (0, 7, False), (1, 1, True)]
)
def test_a_change_without_effect_is_refused(idle, ghost_layers):
    pool = pool_for(2, ghost_layers)
    restored(pool, [(0, 1), (1, 2), (2, 3)], [0, 1, 0, 1], [0, 1, 0, 1])
    with pytest.raises(InputError, match="only changes that have an effect"):
        pool.color(changes_of([(0, 3, True), idle]))


def test_the_algorithms_in_python_are_refused_for_several_partitions():
    with pytest.raises(InputError, match="dc-star cannot be partitioned"):
        pool_for(2, algorithm="dc-star")
