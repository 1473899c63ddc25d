"""Partitions on GPUs give the deltas of partitions on the CPU."""

import numpy as np
import pytest

from gpu_worker.cuda.errors import DeviceFullError
from schemas.errors import ChromastreamError
from tests.gpu_worker.pool.streams import check_partitions, net, pool_for
from tests.gpu_worker.streams import Oracle, assert_same, changes_of, random_stream, using_threads


def compare(batches, partitions, ghost_layers, algorithm="lvcu", threads=1):
    cuda, cpu = (
        pool_for(partitions, ghost_layers, algorithm, device=name, threads=threads) for name in ("cuda", "cpu")
    )
    oracle = Oracle()
    for batch in net(batches):
        colored = cuda.color(changes_of(batch))
        assert_same(colored, cpu.color(changes_of(batch)))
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
        pool.color(changes_of([(at, at + 1, True) for at in range(1000)]))
    with pytest.raises(ChromastreamError, match="make a new one"):
        pool.color(changes_of([(0, 2, True)]))
