"""Finds the GPUs, or what is missing."""

import ctypes
import importlib.util

from gpu_worker.cuda.errors import INSTALL, CudaUnavailableError

DRIVER_LIBRARY = "libcuda.so.1"

_INSTALL_DRIVER = "Install one (Ubuntu: sudo ubuntu-drivers install; in a container: docker run --gpus all)"
_INSUFFICIENT_DRIVER = 35
_NO_DEVICE = 100


def count_gpus() -> int:
    """The number of GPUs, at least 1. CuPy is slow to import, so that happens only where there is a driver."""
    if importlib.util.find_spec("cupy") is None:
        raise CudaUnavailableError("CuPy is not installed", f"Run {INSTALL}")
    try:
        ctypes.CDLL(DRIVER_LIBRARY)
    except OSError as error:
        raise CudaUnavailableError("there is no NVIDIA driver", _INSTALL_DRIVER) from error
    try:
        import cupy
    except (ImportError, OSError) as error:
        raise CudaUnavailableError(f"CuPy does not load: {str(error).strip()}", f"Run {INSTALL}") from error

    runtime = cupy.cuda.runtime
    try:
        count = runtime.getDeviceCount()
    except runtime.CUDARuntimeError as error:
        if error.status == _INSUFFICIENT_DRIVER:
            cause = f"the NVIDIA driver is too old for CuPy's CUDA {runtime.runtimeGetVersion() // 1000}"
            raise CudaUnavailableError(cause, f"Update the driver, or replace CuPy: {INSTALL}") from error
        if error.status != _NO_DEVICE:
            raise CudaUnavailableError(f"the NVIDIA driver does not work ({error})", "Check nvidia-smi") from error
        count = 0
    if count == 0:
        raise CudaUnavailableError("the NVIDIA driver finds no device", "Check nvidia-smi and CUDA_VISIBLE_DEVICES")
    return count
