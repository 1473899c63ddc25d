"""Chooses where the kernels run."""

import os

from gpu_worker import _native  # type: ignore[attr-defined]
from gpu_worker.cuda.errors import CudaUnavailableError, DeviceFullError
from gpu_worker.cuda.gpu import Gpu
from schemas.terminal import say_once

# About the number of edge directions that take as long to change as handing work to another thread.
_GRAIN = 128


def open_device(device: str, threads: int | None, place: int = 0) -> _native.Device:
    """Opens a GPU or the CPU. `place` counts the workers of one host from 0, and spreads them over its GPUs."""
    if device != "cpu":
        try:
            return _native.cuda_device(Gpu(place, warns_of_small_batches=device == "auto"))
        except (CudaUnavailableError, DeviceFullError) as error:
            if device == "cuda":
                raise
            cause = error.cause if isinstance(error, CudaUnavailableError) else "the GPU is out of memory"
            say_once(f"coloring on the CPU, because {cause}")
    return _native.cpu_device(threads or usable_cores(), _GRAIN)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
