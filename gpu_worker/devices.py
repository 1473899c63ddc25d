"""Chooses where the kernels run."""

import os

from gpu_worker import _native  # type: ignore[attr-defined]
from gpu_worker.cuda.errors import CudaUnavailableError, DeviceFullError
from gpu_worker.cuda.gpu import Gpu
from schemas.errors import InputError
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
    choose_vector_path()
    return _native.cpu_device(threads or usable_cores(), _GRAIN)


def choose_vector_path() -> None:
    """Makes this process use the vector instructions that CHROMASTREAM_VECTORS names, or else the widest it can."""
    usable = {path.name: path for path in _native.usable_vector_paths()}
    name = os.environ.get("CHROMASTREAM_VECTORS") or list(usable)[-1]
    if name not in usable:
        raise InputError(f"CHROMASTREAM_VECTORS is {name!r}, but this CPU can run only {', '.join(usable)}")
    _native.set_vector_path(usable[name])


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
