"""The same batches on CUDA and on the CPU, which is the oracle."""

import gzip

import numpy as np

from gpu_worker import _native
from gpu_worker.cuda.gpu import Gpu
from gpu_worker.lvcu import LvcuWorker
from gpu_worker.workers import parse_algorithm
from tests.gpu_worker.streams import assert_same, changes_of


class Twins:
    def __init__(self, algorithm="lvcu"):
        options = parse_algorithm(algorithm)[1]
        self.cuda = LvcuWorker(options, _native.cuda_device(Gpu(0)))
        self.cpu = LvcuWorker(options, _native.cpu_device(1, 1))

    def follow(self, batches, validate=True):
        for batch in batches:
            assert_same(self.cuda.color(changes_of(batch)), self.cpu.color(changes_of(batch)))
            np.testing.assert_array_equal(self.cuda.clique(), self.cpu.clique())
            if validate:
                self.cuda.native.validate()
        np.testing.assert_array_equal(self.cuda.colors(), self.cpu.colors())
        return self


def hub_churn(leaves=1500):
    """One vertex's hash table grows, stays so full that its lines overflow while neighbors come and go, and shrinks."""
    order = np.random.default_rng(0).permutation(np.arange(1, 2 * leaves + 1)).tolist()
    step = leaves // 4
    yield [(0, leaf, True) for leaf in order[:step]]
    yield [(0, leaf, True) for leaf in order[step:leaves]]
    for start in range(0, leaves, step):
        gone, new = order[start : start + step], order[leaves + start : leaves + start + step]
        yield [(leaf, 0, False) for leaf in gone] + [(0, leaf, True) for leaf in new]
    yield [(0, leaf, False) for leaf in order[: -step // 4]]
    yield [(0, leaf, False) for leaf in order]


def college_messages(datasets, size=1000):
    """The real log as a sliding window: an edge is deleted ten batches after each of its messages."""
    with gzip.open(f"{datasets}/CollegeMsg.txt.gz") as file:
        edges = np.loadtxt(file, np.int32, usecols=(0, 1)).tolist()
    batches = [edges[start : start + size] for start in range(0, len(edges), size)]
    for index, batch in enumerate(batches):
        expired = batches[index - 10] if index >= 10 else []
        yield [(a, b, False) for a, b in expired] + [(a, b, True) for a, b in batch]
