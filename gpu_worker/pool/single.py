"""The pool for a graph that is not partitioned: one worker."""

from gpu_worker.batches import ColoredBatches, ColoredGraph, EdgeChanges, Ids, Worker


class SingleWorkerPool:
    partitions = 1

    def __init__(self, worker: Worker) -> None:
        self._worker = worker

    def restore(self, graph: ColoredGraph, owners: Ids | None) -> None:
        self._worker.restore(graph)

    def color(self, changes: EdgeChanges) -> ColoredBatches:
        return self._worker.color(changes)

    def clique(self) -> Ids:
        return self._worker.clique()

    def owners(self) -> Ids | None:
        return None

    def partition_stats(self) -> list[dict[str, int]]:
        return []

    def close(self) -> None:
        """There is nothing to release but memory."""
