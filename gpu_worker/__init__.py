"""Coloring: the graph store, the kernels, devices, partitions and the worker pool. Only `Engine` is public."""

from typing import TYPE_CHECKING

from chromastream_client.lazy_names import lazy_getattr

__all__ = ["Engine"]

if TYPE_CHECKING:
    from gpu_worker.engine import Engine
else:
    # The engine is loaded on first use, so that `--help` can read the settings without it.
    __getattr__ = lazy_getattr(__name__, {"Engine": "gpu_worker.engine"})
