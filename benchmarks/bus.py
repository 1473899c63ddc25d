"""What a batch costs a GPU apart from its kernels: bytes across the bus, waits and launches, counted on the emulator.

Half of a batch's changes are inserts and half are deletes. Nothing is timed.
"""

import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from benchmarks.churn import Churn
from gpu_worker.commands import exit_status
from pipelines.generate.workloads.communities import Communities
from pipelines.generate.workloads.rmat import Rmat
from pipelines.generate.workloads.workload import Workload
from schemas.flags import parse_settings
from schemas.settings import setting
from tests.gpu_worker.cuda.emulator import Emulator
from tests.gpu_worker.cuda.emulator.compiler import Compiler

WORKLOADS: dict[str, Callable[..., Workload]] = {
    "uniform": partial(Communities, communities=1),
    "R-MAT": Rmat,
    "communities": lambda vertices, events: Communities(vertices=vertices, events=events, communities=vertices // 100),
}
_EDGES_PER_VERTEX = 5
_BATCHES = 50
_BATCH_SIZE = 1000


@dataclass(frozen=True)
class BusBenchmark:
    full: bool = setting(False, "also graphs of a million edges")


@dataclass(frozen=True)
class BusCounts:
    """A count for each batch."""

    bytes: np.ndarray
    waits: np.ndarray
    launches: np.ndarray
    rebuilds: np.ndarray


def count_batches(emulator: Emulator, workload: str, edges: int, size: int, batches: int) -> BusCounts:
    """Loads a graph into an emulated GPU, and counts the batches that follow."""
    churn = Churn(edges // _EDGES_PER_VERTEX, _EDGES_PER_VERTEX, edges // 2 + size * batches, WORKLOADS[workload])
    engine = churn.loaded_engine("cuda")
    native = engine._worker.native  # type: ignore[attr-defined]
    totals = []
    for batch in range(batches + 1):
        if batch:
            engine.apply(*churn.next_batch(size))
        totals.append((emulator.traffic, emulator.waits, native.stats.launches, native.rebuilds))
    churn.checked_palette(engine)
    return BusCounts(*np.diff(totals, axis=0).T)


def _measure(settings: BusBenchmark) -> None:
    sizes = [10_000, 100_000] + [1_000_000] * settings.full
    print(f"{_BATCHES} batches of {_BATCH_SIZE:,} changes     in the median batch             on average")
    print("graph           edges       kB  waits launches  bytes a change  waits  rebuilds")
    with tempfile.TemporaryDirectory() as folder, Emulator(Compiler(folder)).installed() as emulator:
        for workload in WORKLOADS:
            for count in sizes:
                counts = count_batches(emulator, workload, count, _BATCH_SIZE, _BATCHES)
                print(
                    f"{workload:12}{count:9,}{np.median(counts.bytes) / 1e3:9.1f}"
                    f"{np.median(counts.waits):7.0f}{np.median(counts.launches):9.0f}"
                    f"{counts.bytes.mean() / _BATCH_SIZE:16.0f}{counts.waits.mean():7.0f}{counts.rebuilds.sum():10}",
                    flush=True,
                )


if __name__ == "__main__":
    sys.exit(exit_status(lambda: _measure(parse_settings(BusBenchmark, None, "benchmarks.bus", __doc__))))
