"""What the CUDA device holds, what crosses to it, and what happens when it is full."""

import gc

import numpy as np
import pytest

from benchmarks.bus import WORKLOADS, count_batches
from gpu_worker import Engine
from gpu_worker.cuda.errors import DeviceFullError
from schemas.errors import ChromastreamError
from tests.gpu_worker.cuda.twins import Twins
from tests.gpu_worker.streams import changes_of, random_stream


def random_edges(count, vertices, seed=0):
    return [(a, b, True) for a, b in np.random.default_rng(seed).integers(vertices, size=(count, 2)).tolist()]


def test_only_changes_go_up_and_only_deltas_come_down(emulate):
    emulator = emulate()
    # Each leaf has a free color, and the triangle proves the palette optimal: the host has nothing to look up.
    triangle = [(0, 1, True), (1, 2, True), (2, 0, True)]
    worker = Twins().follow([triangle, [(leaf % 3, leaf, True) for leaf in range(3, 5000)]], validate=False).cuda
    inserts = [(leaf, leaf + 5000, True) for leaf in range(3, 103)]
    # The second time, no array has to grow.
    worker.color(changes_of(inserts, [(a, b, False) for a, b, _ in inserts]))
    traffic, waits = emulator.traffic, emulator.waits
    worker.color(changes_of(inserts))
    # 9 bytes a change, 12 a delta, and the counters twice.
    assert emulator.traffic - traffic <= 100 * (9 + 12) + 2 * 64
    assert emulator.waits - waits == 3, "for room, for the one round, and for the deltas"


@pytest.mark.parametrize("workload", WORKLOADS)
def test_bytes_and_waits_do_not_grow_with_the_graph(emulate, workload):
    emulator, size = emulate(), 200
    small, large = (count_batches(emulator, workload, edges, size, batches=15) for edges in (3000, 30_000))
    for counts in (small, large):
        assert np.median(counts.bytes) <= 100 * size + 64_000 and np.median(counts.waits) <= 30
    assert np.median(large.bytes) <= 1.5 * np.median(small.bytes)
    assert np.median(large.waits) <= 1.5 * np.median(small.waits)


def test_the_counts_that_selftest_prints_agree_with_the_emulators(emulate):
    emulator = emulate()
    traffic = emulator.traffic
    worker = Twins().cuda
    worker.color(changes_of(*(random_edges(200, 500, seed) for seed in range(30))))
    assert worker.native.stats.bytes == pytest.approx(emulator.traffic - traffic, rel=0.1)
    assert worker.native.stats.waits == pytest.approx(emulator.waits, rel=0.1)


def test_memory_is_given_back_after_deletions(any_gpu):
    edges = random_edges(20_000, 400)
    twins = Twins("lvcu:effort=0").follow([edges])
    full = twins.cuda.native.graph_bytes
    twins.follow([[(a, b, False) for a, b, _ in edges[200:]]])
    assert twins.cuda.native.graph_bytes < full / 10


def test_endless_churn_takes_no_more_memory(emulate):
    emulator = emulate()
    twins, held = Twins("lvcu:effort=0"), []
    for turn in range(30):
        edges = random_edges(150, 300, seed=turn)
        twins.follow([edges, [(a, b, False) for a, b, _ in edges[1:]]])
        held.append(emulator.allocated)
    assert max(held[15:]) < 1.2 * max(held[:15])


def test_an_engine_frees_everything(emulate):
    emulator = emulate()
    twins = Twins("lvcu-paper").follow(random_stream(1))
    assert emulator.allocated
    del twins
    gc.collect()
    assert emulator.allocated == 0


@pytest.mark.parametrize("algorithm", ["lvcu", "lvcu-paper"])
def test_a_batch_that_does_not_fit_changes_nothing(emulate, algorithm):
    emulator = emulate()
    twins = Twins(algorithm).follow([random_edges(100, 50)])
    batch = random_edges(400, 600, seed=1)
    refusals = 0
    # Each of the batch's allocations fails in its turn.
    for limit in range(0, 1 << 20, 1500):
        emulator.limit_memory(limit)
        try:
            twins.follow([batch])
            break
        except DeviceFullError as error:
            assert "GPU 0 (emulated) is out of memory" in str(error)
            refusals += 1
        twins.follow([]).cuda.native.validate()
    assert refusals > 20
    emulator.limit_memory(1 << 30)
    twins.follow(random_stream(1))


def test_a_refused_vertex_id_is_forgotten(emulate):
    emulate(memory=1 << 20)
    engine = Engine(device="cuda")
    with pytest.raises(DeviceFullError, match=r"needs another 30518 MiB .* loses nothing.*--device cpu"):
        engine.apply([0], [2_000_000_000], [True])
    assert engine.apply([0], [1], [True]).vertex.tolist() == [0, 1]


def test_a_refusal_after_other_batches_of_the_same_call_breaks_the_worker(emulate):
    emulate(memory=1 << 20)
    worker = Twins().cuda
    with pytest.raises(DeviceFullError):
        worker.color(changes_of([(0, 1, True)], [(0, 10**9, True)]))
    with pytest.raises(ChromastreamError, match="make a new one"):
        worker.colors()
