"""Chooses where the kernels run."""

import os

from gpu_worker import _native  # type: ignore[attr-defined]
from gpu_worker.cuda.errors import CudaUnavailableError, DeviceFullError
from gpu_worker.cuda.gpu import Gpu
from schemas.terminal import say_once

# About the number of edge changes that take as long as starting a thread and warming its cache.
_GRAIN = 16384
# About what PCIe carries in the time of a launch and a wait through Python.
_TRIP_BYTES = 1 << 18


def open_device(device: str, threads: int | None, place: int = 0) -> _native.Device:
    """Opens a GPU or the CPU. `place` counts the workers of one host from 0, and spreads them over its GPUs."""
    if device != "cpu":
        try:
            return _native.cuda_device(Gpu(place), _TRIP_BYTES)
        except (CudaUnavailableError, DeviceFullError) as error:
            if device == "cuda":
                raise
            cause = error.cause if isinstance(error, CudaUnavailableError) else "the GPU is out of memory"
            say_once(f"coloring on the CPU, because {cause}")
    return _native.cpu_device(threads or usable_cores(), _GRAIN)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
