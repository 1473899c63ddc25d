"""Timed runs of a pool in this process, and the rows in which they are reported."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from benchmarks.streams import as_table
from gpu_worker.pool.in_process import InProcessPool
from gpu_worker.pool.protocol import EventBatches, NamedBatches
from pipelines.generate.workloads.workload import Events


@dataclass(frozen=True)
class TimedCall:
    colored: NamedBatches
    seconds: float

    def last(self, count: str) -> int:
        return self.colored.counts[count][-1].as_py()

    @property
    def recolorings(self) -> int:
        old, new = (self.colored.deltas[name].to_numpy() for name in ("old_color", "new_color"))
        return int(np.count_nonzero((old >= 0) & (new >= 0)))

    def largest_over_mean(self) -> list[float]:
        """After each batch."""
        old, new = (self.colored.deltas[name].to_numpy() + 1 for name in ("old_color", "new_color"))
        sizes, ratios, start = np.zeros(new.max() + 1, int), [], 0
        for end in self.colored.counts["end"].to_pylist():
            sizes += np.bincount(new[start:end], minlength=len(sizes)) - np.bincount(
                old[start:end], minlength=len(sizes)
            )
            ratios.append(sizes[1:].max() / sizes[1:][sizes[1:] > 0].mean())
            start = end
        return ratios


def timed(pool: InProcessPool, batches: EventBatches) -> TimedCall:
    start = time.perf_counter()
    return TimedCall(pool.color(batches), time.perf_counter() - start)


def inserts(pairs: Any) -> pa.Table:
    src, dst = np.array(pairs, np.int32).T
    return as_table(Events(src, dst, np.zeros(len(src), np.int8)))


def print_row(cells: list[Any]) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
