"""The worker pool, which owns the graph: in the colorer's own process, or in processes of its own."""

from gpu_worker.pool.in_process import InProcessPool
from gpu_worker.pool.protocol import JobEpoch, Pool
from gpu_worker.settings import ColoringSettings
from schemas.graph import GraphSettings


def open_pool(settings: ColoringSettings, graph: GraphSettings, job: JobEpoch) -> Pool:
    if settings.pool == "embedded":
        return InProcessPool(settings, graph)
    from gpu_worker.pool.flight.client import RemotePool  # Flight is slow to import

    return RemotePool(settings, graph, job)
