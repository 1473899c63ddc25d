"""What partitions promise after every batch, on the embedded pool."""

import numpy as np
import pytest

from gpu_worker import _native
from gpu_worker.lvcu import LvcuOptions, PaperOptions
from gpu_worker.pool.in_process import MAX_CORE_ENDS
from gpu_worker.settings import ColoringSettings
from gpu_worker.workers import open_worker
from pipelines.generate.workloads.rmat import Rmat
from schemas.errors import InputError
from tests.gpu_worker.pool.streams import drawn_batches, follow, pool_for
from tests.gpu_worker.streams import assert_same, changes_of, clique_edges, random_stream, using_threads

every_depth = pytest.mark.parametrize("ghost_layers", [1, 2])
both_algorithms = pytest.mark.parametrize("algorithm", ["lvcu", "lvcu-paper"])


def custom_pool(options, partitions, ghost_layers=1, resolves_conflicts=True, max_core_ends=MAX_CORE_ENDS, threads=1):
    # A grain of 1 makes even the smallest batches use the threads: one for each partition, and several within it.
    layout, kind = (
        _native.PartitionLayout(partitions, ghost_layers, resolves_conflicts),
        _native.GraphKind(False, False),
    )
    pool = pool_for(partitions, ghost_layers)
    pool.pool.native = _native.PartitionedPool(
        layout, options.native(), kind, None, lambda *_: _native.cpu_device(threads, 1), threads, max_core_ends, grain=1
    )
    return pool


def recolored_by(pool, *inserts):
    colored = pool.color([(a, b, True) for a, b in inserts])
    return dict(zip(colored.vertex.tolist(), colored.new_color.tolist(), strict=True))


@every_depth
@both_algorithms
@pytest.mark.parametrize("partitions", range(1, 9))
@pytest.mark.parametrize("seed", range(2))
def test_random_streams_stay_proper_with_exact_regions_and_ghosts(seed, partitions, algorithm, ghost_layers):
    pool = pool_for(partitions, ghost_layers, algorithm)
    batches = random_stream(10 * partitions + seed, batches=20)
    assert follow(pool, batches, ghost_layers=ghost_layers if partitions > 1 else None).colors == {}


@pytest.mark.parametrize("algorithm", ["lvcu:effort=0", "lvcu:effort=8", "lvcu:rebuild=off", "lvcu-paper:itr_max=0"])
def test_every_option_works_with_hundreds_of_partitions(algorithm):
    assert follow(pool_for(300, 1, algorithm), random_stream(3), ghost_layers=1).colors == {}


@every_depth
@both_algorithms
def test_deltas_depend_neither_on_threads_nor_on_grouping(algorithm, ghost_layers):
    batches = drawn_batches(Rmat(vertices=2000, events=24_000, deletions=0.2), 6000)
    options = LvcuOptions() if algorithm == "lvcu" else PaperOptions()
    together = pool_for(4, ghost_layers, algorithm).color(*batches)
    with using_threads():
        assert_same(together, custom_pool(options, 4, ghost_layers, threads=3).color(*batches))

    pool = pool_for(4, ghost_layers, algorithm)
    apart = []
    for batch in batches:
        apart.append(pool.color(batch))
        pool.partition_stats()
    for name in ("vertex", "new_color", "lower_bound"):
        assert np.concatenate([getattr(each, name) for each in apart]).tolist() == getattr(together, name).tolist()


def test_one_partition_is_the_single_worker():
    # No edge repeats, and the vertices are numbered as they come, which is how a pool gives out its ids.
    rows = drawn_batches(Rmat(vertices=500, events=8000), 8000)[0]
    edges = dict.fromkeys((min(a, b), max(a, b)) for a, b, _ in rows if a != b)
    ids = {}
    rows = [(ids.setdefault(a, len(ids)), ids.setdefault(b, len(ids)), True) for a, b in edges]
    batches = [rows[at : at + 300] for at in range(0, len(rows), 300)]
    assert_same(pool_for(1).color(*batches), open_worker(ColoringSettings(device="cpu")).color(changes_of(*batches)))


@every_depth
@both_algorithms
def test_the_lower_region_is_recolored(algorithm, ghost_layers):
    # 0 - 1 - 2 | 3 puts 2 in R2 and 1 in R3. The hub 4 is in R1, and would win by degree and by id in one piece.
    edges = [(0, 1), (1, 2), (2, 3), *((4, leaf) for leaf in (5, 6, 7)), (8, 9), (9, 10), (8, 10), (9, 3)]
    colors, owners = [0, 1, 0, 2, 1, 0, 0, 0, 0, 1, 2], [0, 0, 0, 1, 0, 0, 0, 0, 1, 1, 1]
    pool = pool_for(2, ghost_layers, algorithm)
    pool.fill(edges, colors, owners)
    assert recolored_by(pool, (1, 4)) == {4: 2}


@pytest.mark.parametrize(("resolves_conflicts", "conflicts"), [(False, [(0, 3), (1, 2)]), (True, [])])
def test_three_partitions_are_improper_without_conflict_resolution(resolves_conflicts, conflicts):
    # To the owners of 2 and 3, the other of the two is in R4 and stands still. In truth both move.
    edges, inserts, colors = [(0, 3), (1, 2)], [(0, 2), (1, 3)], [0, 2, 0, 2]
    pool = custom_pool(PaperOptions(itr_max=0), 3, ghost_layers=2, resolves_conflicts=resolves_conflicts)
    pool.fill(edges, colors, owners=[1, 1, 0, 2])
    now = dict(enumerate(colors)) | recolored_by(pool, *inserts)
    assert [(a, b) for a, b in edges + inserts if now[a] == now[b]] == conflicts


@pytest.mark.parametrize("options", [LvcuOptions(), PaperOptions()])
@pytest.mark.parametrize("seed", range(3))
def test_two_partitions_with_two_layers_agree_without_it_as_the_paper_says(seed, options):
    pool = custom_pool(options, 2, ghost_layers=2, resolves_conflicts=False)
    assert follow(pool, random_stream(seed)).colors == {}


@every_depth
@both_algorithms
def test_a_conflict_that_outlasts_conflict_resolution_is_finished_by_a_leader(algorithm, ghost_layers):
    pool = pool_for(32, ghost_layers, algorithm)
    oracle = follow(pool, [clique_edges(range(40)), [(a, a + 1, True) for a in range(100, 180, 2)]])
    joined = [(a, b, True) for a, b, _ in clique_edges(range(100, 180)) if not (a % 2 == 0 and b == a + 1)]
    follow(pool, [joined], oracle, ghost_layers)
    assert max(stats["rounds"] for stats in pool.partition_stats()) <= 3 * 10


def test_a_core_over_the_cap_is_not_gathered():
    (batch,) = drawn_batches(Rmat(vertices=500, events=20_000), 20_000)
    capped, free = (custom_pool(LvcuOptions(), 4, max_core_ends=cap).color(batch) for cap in (100, MAX_CORE_ENDS))
    assert free.palette[0] < capped.palette[0]


def test_the_algorithms_in_python_are_refused_for_several_partitions():
    with pytest.raises(InputError, match="dc-star cannot be partitioned"):
        pool_for(2, algorithm="dc-star")


@every_depth
@both_algorithms
def test_a_first_load_too_large_for_a_leader_is_colored_where_it_lies(algorithm, ghost_layers):
    (batch,) = drawn_batches(Rmat(vertices=2**14, events=200_000), 200_000)
    pool = pool_for(4, ghost_layers, algorithm)
    assert len(follow(pool, [batch + clique_edges(range(20_000, 20_100))]).colors) > 10_000
    assert len(pool.clique()) == 100


def test_the_palette_falls_again_when_a_clique_across_the_partitions_is_torn_down():
    pool = pool_for(8)
    oracle = follow(pool, [clique_edges(range(60)) + [(a, a + 100, True) for a in range(60)]])
    assert len(set(pool.owners().values())) > 1
    follow(pool, ([(a, b, False) for b in range(a + 1, 60)] for a in range(55)), oracle)
    assert max(oracle.colors.values()) + 1 == len(pool.clique()) == 5
