"""Partitions on GPUs give the deltas of partitions on the CPU."""

import numpy as np
import pytest

from gpu_worker.cuda.errors import DeviceFullError
from gpu_worker.pool.protocol import read_snapshot
from schemas.errors import ChromastreamError
from schemas.events import Op
from schemas.graph import GraphSettings
from tests.gpu_worker.pool.events import Follower, cut
from tests.gpu_worker.pool.streams import check_partitions, open_test_pool, pool_for
from tests.gpu_worker.streams import Oracle, assert_same, random_stream, using_threads
from tests.model import SECOND, random_events, with_declarations


def compare(batches, partitions, ghost_layers, algorithm="lvcu", threads=1):
    cuda, cpu = (
        pool_for(partitions, ghost_layers, algorithm, device=name, threads=threads) for name in ("cuda", "cpu")
    )
    oracle = Oracle()
    for batch in batches:
        colored = cuda.color(batch)
        assert_same(colored, cpu.color(batch))
        oracle.check(batch, colored, cuda.clique())
        check_partitions(cuda, oracle, ghost_layers)


@pytest.mark.parametrize("algorithm", ["lvcu", "lvcu-paper"])
@pytest.mark.parametrize("ghost_layers", [1, 2])
@pytest.mark.parametrize(("partitions", "seed"), [(2, 1), (3, 2), (4, 0)])
def test_random_streams(any_gpu, algorithm, ghost_layers, partitions, seed):
    compare(random_stream(seed), partitions, ghost_layers, algorithm)


def test_partitions_spread_over_the_gpus_and_run_on_threads_of_their_own(emulate):
    emulator = emulate(gpus=2)
    rows = np.random.default_rng(0).integers([2000, 2000, 8], size=(2, 6000, 3))
    with using_threads():
        compare([[(a, b, dice > 0) for a, b, dice in batch] for batch in rows.tolist()], 3, 1, threads=3)
    assert emulator.contexts == {0, 1}


def test_a_pool_with_a_full_gpu_does_not_go_on(emulate):
    emulate(memory=20_000)
    pool = pool_for(2, device="cuda")
    with pytest.raises(DeviceFullError):
        pool.color([(at, at + 1, True) for at in range(1000)])
    with pytest.raises(ChromastreamError, match="open a new one"):
        pool.color([(0, 2, True)])


@pytest.mark.parametrize("graph", [GraphSettings(), GraphSettings(200 * SECOND, True)], ids=str)
@pytest.mark.parametrize("partitions", [1, 3])
def test_a_pool_goes_on_alike_when_it_moves_between_the_cpu_and_a_gpu(any_gpu, partitions, graph):
    unbroken, pool = (open_test_pool(partitions, graph=graph) for _ in range(2))
    follower = Follower(graph)
    for turn, batches in enumerate(cut(cut(random_events(1, 1200, 80), 2, 90), 3, 8)):
        taken, colored = follower.color(pool, batches)
        assert colored.deltas == unbroken.color(taken).deltas
        stored, pool = pool, open_test_pool(partitions, graph=graph, device="cpu" if turn % 2 else "cuda")
        for table in read_snapshot(stored):
            pool.restore(table)
        pool.finish_restore(colored.clique)


@pytest.mark.parametrize("layout", [(1, 1), (3, 1), (2, 2)], ids=str)
@pytest.mark.parametrize(("cap", "balance"), [(None, False), (None, True), (4, False), (70, True)])
def test_constraints_give_the_cpu_s_deltas(any_gpu, layout, cap, balance):
    hub = [("0", str(leaf), Op.INSERT, 0) for leaf in range(1, 150)]  # whose row takes a warp
    events = with_declarations(hub + random_events(1, 450, 30, deletes=0.2), 1, 30, cap or 6, 0.3)
    cuda, cpu = (open_test_pool(*layout, device=name, max_colors=cap, balance=balance) for name in ("cuda", "cpu"))
    taken, colored = Follower(GraphSettings(), cap).color(cuda, cut(events, 1, 120))
    assert colored.deltas == cpu.color(taken).deltas
