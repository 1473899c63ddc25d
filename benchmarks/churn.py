"""An engine on a large graph that keeps changing, with the true graph kept beside it."""

import sys
import time
from collections.abc import Callable

import numpy as np

from gpu_worker import Engine
from gpu_worker.batches import Ids
from gpu_worker.engine import Deltas
from pipelines.generate.workloads.rmat import Rmat
from pipelines.generate.workloads.workload import Workload


class Churn:
    """The graph is a window on a ring of distinct edges in random order, so that every change takes effect."""

    def __init__(
        self, vertices: int, edges_per_vertex: int, spare: int, workload: Callable[..., Workload] = Rmat
    ) -> None:
        self.vertices = vertices
        self.edges_per_vertex = edges_per_vertex
        edges = vertices * edges_per_vertex
        self._random = np.random.default_rng(1)
        drawn = workload(vertices=vertices, events=edges + spare).generate()
        keys = np.minimum(drawn.src, drawn.dst).astype(np.int64) << 32 | np.maximum(drawn.src, drawn.dst)
        keys.sort()
        first = np.append(True, keys[1:] != keys[:-1])
        keys = keys[first]
        self._random.shuffle(keys)
        self._src, self._dst = (keys >> 32).astype(np.int32), keys.astype(np.int32)
        self._start, self._stop = 0, edges

    def edges(self) -> tuple[Ids, Ids]:
        start, count = self._start % len(self._src), self._stop - self._start
        wrapped = max(0, start + count - len(self._src))
        src, dst = (np.append(ends[start : start + count], ends[:wrapped]) for ends in (self._src, self._dst))
        return src, dst

    def loaded_engine(self, device: str = "cpu", threads: int = 1) -> Engine:
        engine = Engine(device=device, threads=threads)
        src, dst = self.edges()
        engine.apply(src, dst, np.ones(len(src), bool))
        return engine

    def next_batch(self, size: int, insert_share: float = 0.5) -> tuple[Ids, Ids, np.ndarray]:
        """The arguments of `Engine.apply`."""
        inserts = int(size * insert_share)
        deletes = size - inserts
        order = self._random.permutation(size)
        src, dst = self._rows(np.r_[self._start : self._start + deletes, self._stop : self._stop + inserts][order])
        self._start += deletes
        self._stop += inserts
        return src, dst, order >= deletes

    def time_batches(
        self, engines: list[Engine], size: int, insert_share: float = 0.5, count: int = 1
    ) -> tuple[list[float], Deltas]:
        """Gives all engines the same batches. Returns the seconds that each took for all, and the last deltas."""
        batches = [self.next_batch(size, insert_share) for _ in range(count)]
        seconds = []
        for engine in engines:
            start = time.perf_counter()
            for batch in batches:
                deltas = engine.apply(*batch)
            seconds.append(time.perf_counter() - start)
        return seconds, deltas

    def checked_palette(self, engine: Engine) -> int:
        colors = engine.colors()
        first, second = (colors[ends] for ends in self.edges())
        if (first == second).any() or min(first.min(), second.min()) < 0:
            sys.exit("the engine left the graph improperly colored")
        return int(colors.max()) + 1

    def _rows(self, rows: np.ndarray) -> tuple[Ids, Ids]:
        return self._src.take(rows, mode="wrap"), self._dst.take(rows, mode="wrap")
