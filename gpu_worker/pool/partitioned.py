"""The pool for a graph in several partitions, which live in this process or are spread over MPI ranks."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np

from gpu_worker import _native  # type: ignore[attr-defined]
from gpu_worker.batches import ColoredBatches, ColoredGraph, EdgeChanges, Ids
from gpu_worker.devices import open_device, usable_cores
from gpu_worker.lvcu import LvcuOptions, LvcuWorker, PaperOptions
from gpu_worker.pool.protocol import Pool
from gpu_worker.pool.ranks import Ranks
from gpu_worker.pool.single import SingleWorkerPool
from gpu_worker.settings import ColoringSettings
from gpu_worker.workers import check_settings, open_worker, parse_algorithm
from schemas.errors import InputError

# Gathering and coloring a core of this many ends of edges takes rank 0 about 2 GiB.
MAX_CORE_ENDS = 1 << 26


def open_local_pool(settings: ColoringSettings, ranks: Ranks | None = None) -> Pool:
    """Opens a pool with this process as its coordinator. Other ranks must follow with the same settings."""
    check_settings(settings)
    if (settings.partitions or 1) == 1:
        return SingleWorkerPool(open_worker(settings))
    return PartitionedPool(parse_algorithm(settings.algorithm)[1], open_rank_worker(settings, ranks))


def open_rank_worker(settings: ColoringSettings, ranks: Ranks | None) -> _native.RankWorker:
    """This rank's partitions, each on a device of its own."""
    threads = settings.threads or (ranks.cores if ranks else usable_cores())
    layout = _native.PartitionLayout(settings.partitions, settings.ghost_layers)
    rank_worker = _native.RankWorker(layout, parse_algorithm(settings.algorithm)[1].native(), ranks, threads)
    for number in (numbers := rank_worker.numbers):
        place = ranks.place if ranks else number
        rank_worker.add(number, partial(open_device, settings.device, max(1, threads // len(numbers)), place))
    return rank_worker


class PartitionedPool:
    """A `Pool` of several partitions behind the native coordinator. One thread at a time may use it."""

    def __init__(
        self, options: LvcuOptions | PaperOptions, rank_worker: _native.RankWorker, max_core_ends: int = MAX_CORE_ENDS
    ) -> None:
        self.rank_worker = rank_worker
        self.partitions: int = rank_worker.partitions
        self._worker = LvcuWorker(options, _native.coordinator(rank_worker, max_core_ends))

    def restore(self, graph: ColoredGraph, owners: Ids | None) -> None:
        if self.owners().size:
            raise ValueError("only an empty pool can be restored")
        if owners is not None:
            owners = owners[: len(graph.colors)]
            owners = np.where(graph.colors[: len(owners)] >= 0, owners, -1).astype(np.int32)
            # Owners from a smaller pool would leave the new partitions empty for long.
            if owners.max(initial=-1) == self.partitions - 1:
                _native.assign_owners(self._worker.native, owners)
        with _refusing_no_op_changes():
            self._worker.restore(graph)

    def color(self, changes: EdgeChanges) -> ColoredBatches:
        with _refusing_no_op_changes():
            return self._worker.color(changes)

    def clique(self) -> Ids:
        return self._worker.clique()

    def owners(self) -> Ids:
        return _native.owners(self._worker.native)

    def partition_stats(self) -> list[dict[str, int]]:
        return _native.partition_stats(self._worker.native)

    def close(self) -> None:
        """There is nothing to release but memory."""


@contextmanager
def _refusing_no_op_changes() -> Iterator[None]:
    try:
        yield
    except _native.NoOpChange as error:
        raise InputError(f"partitions take only changes that have an effect, but were given {error}") from None
