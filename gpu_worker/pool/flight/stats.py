"""What a pool has done since it started, for its metrics."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from chromastream_client.tables import GAUGES
from gpu_worker.batches import NO_COLOR
from gpu_worker.metrics import Sample, graph_samples, partition_samples
from gpu_worker.pool.protocol import NamedBatches


@dataclass
class PoolStats:
    """The pool's counters. The main thread writes them, and a scrape reads them."""

    ranks: int
    jobs: int = 0
    batches: int = 0
    changes: int = 0
    recolorings: int = 0
    refusals: int = 0
    seconds: dict[str, float] = field(default_factory=lambda: {"restore": 0.0, "color": 0.0})
    graph: dict[str, int] = field(default_factory=dict)
    partitions: list[dict[str, int]] = field(default_factory=list)
    last_batch: float = field(default_factory=time.monotonic)

    def count(self, colored: NamedBatches) -> None:
        counts = colored.counts
        if counts.num_rows:
            old, new = (colored.deltas[name].to_numpy() for name in ("old_color", "new_color"))
            self.batches += counts.num_rows
            self.changes += int(counts["inserted"].to_numpy().sum() + counts["deleted"].to_numpy().sum())
            self.recolorings += int(np.count_nonzero((old != NO_COLOR) & (new != NO_COLOR)))
            self.graph = {name: counts[name][-1].as_py() for name in GAUGES}
            self.last_batch = time.monotonic()

    def forget_job(self) -> None:
        self.jobs, self.graph, self.partitions = 0, {}, []

    def samples(self) -> Iterator[Sample]:
        yield Sample("ranks", "MPI ranks in the pool.", self.ranks)
        yield Sample("jobs", "1 while a job holds the pool, or else 0.", self.jobs)
        yield Sample("batches_total", "Batches colored.", self.batches)
        yield Sample("changes_total", "Edges inserted and deleted.", self.changes)
        yield Sample("recolorings_total", "Deltas with both an old and a new color.", self.recolorings)
        yield Sample("refusals_total", "Requests refused.", self.refusals)
        for stage, seconds in self.seconds.items():
            yield Sample("stage_seconds_total", "Time spent in the stage.", seconds, {"stage": stage})
        age = time.monotonic() - self.last_batch
        yield Sample("last_batch_age_seconds", "Time since the last batch, or since the start.", age)
        yield from graph_samples(self.graph)
        yield from partition_samples(self.partitions)
