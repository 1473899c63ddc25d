"""The worker pool: in the colorer's own process, or in processes of its own."""

from gpu_worker.pool.partitioned import open_local_pool
from gpu_worker.pool.protocol import JobEpoch, Pool
from gpu_worker.settings import ColoringSettings


def open_pool(settings: ColoringSettings, job: JobEpoch) -> Pool:
    if settings.pool == "embedded":
        return open_local_pool(settings)
    from gpu_worker.pool.flight.client import RemotePool  # Flight is slow to import

    return RemotePool(settings, job)
