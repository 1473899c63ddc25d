"""All calls of CuPy that a running device makes. native/cuda/gpu.hpp says what each method promises."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

import numpy as np

from gpu_worker import _native  # type: ignore[attr-defined]
from gpu_worker.cuda.discovery import count_gpus
from gpu_worker.cuda.errors import INSTALL, CudaUnavailableError, DeviceFullError
from gpu_worker.cuda.source import OPTIONS, kernel_source
from schemas.errors import ChromastreamError
from schemas.terminal import say_once

_BLOCK_THREADS = 128
_OLDEST_ARCHITECTURE = (7, 0)
_OUT_OF_MEMORY = 2
# An estimate, which docs/gpu.md derives.
_MIN_PAYING_BATCH = 5_000
_SMALL_BATCHES_IN_A_ROW = 20
_RESUME = "A run loses nothing: the same command resumes it, on any device."


class Gpu:
    """One GPU with the kernels loaded, and a stream of its own. Any thread may use it, one at a time."""

    def __init__(self, place: int, warns_of_small_batches: bool = False) -> None:
        self._warns_of_small_batches = warns_of_small_batches
        self._small_batches = 0
        # Counting also initializes the driver, which `_current` needs.
        self._index = place % count_gpus()
        import cupy

        self._runtime = cupy.cuda.runtime
        self._driver = cupy.cuda.driver
        self.name = f"GPU {self._index}"
        try:
            with self._current():
                self._read_properties()
                self._stream = cupy.cuda.Stream(non_blocking=True)
                self._kernels = self._compile(cupy)
        except CudaUnavailableError:
            raise
        except ChromastreamError as error:
            raise CudaUnavailableError(f"{self.name} does not work ({error.__cause__})", "Check nvidia-smi") from error

    def allocate(self, size: int, pinned: bool) -> int:
        """Returns new memory's address, or 0. CuPy's pool is not used: it would keep every outgrown arena."""
        runtime = self._runtime
        with self._current():
            try:
                return runtime.hostAlloc(size, runtime.hostAllocMapped) if pinned else runtime.malloc(size)
            except runtime.CUDARuntimeError as error:
                if error.status != _OUT_OF_MEMORY:
                    raise
                return 0

    def release(self, address: int, pinned: bool) -> None:
        with self._current():
            self._runtime.streamSynchronize(self._stream.ptr)
            (self._runtime.freeHost if pinned else self._runtime.free)(address)

    def copy(self, target: int, source: int, size: int) -> None:
        with self._current():
            self._runtime.memcpyAsync(target, source, size, self._runtime.memcpyDefault, self._stream.ptr)

    def zero(self, address: int, size: int) -> None:
        with self._current():
            self._runtime.memsetAsync(address, 0, size, self._stream.ptr)

    def launch(self, name: str, threads: int, argument: bytes) -> None:
        kernel, struct = self._kernels[name]
        # CuPy checks no argument. It passes an array of one item by value, and this one must fill the struct exactly.
        value = np.frombuffer(argument, struct).reshape(1)
        blocks = min(-(-threads // _BLOCK_THREADS), self._resident_blocks)
        with self._current(), self._stream:
            kernel((blocks,), (_BLOCK_THREADS,), (value,))

    def wait(self) -> None:
        with self._current():
            self._runtime.streamSynchronize(self._stream.ptr)

    def note_batch(self, changes: int) -> None:
        self._small_batches = self._small_batches + 1 if changes < _MIN_PAYING_BATCH else 0
        if self._warns_of_small_batches and self._small_batches == _SMALL_BATCHES_IN_A_ROW:
            say_once(
                f"batches of fewer than {_MIN_PAYING_BATCH:,} changes are likely faster on the CPU than on a GPU; "
                "try --device cpu, or a larger --batch-size"
            )

    def refuse(self, reason: str) -> NoReturn:
        with self._current():
            free, total = self._runtime.memGetInfo()
        raise DeviceFullError(
            f"{self.name} {reason} ({free >> 20:,} of its {total >> 20:,} MiB are free). {_RESUME} "
            "Try a smaller --batch-size, a pool with more GPUs, or --device cpu"
        )

    def _read_properties(self) -> None:
        properties = self._runtime.getDeviceProperties(self._index)
        self.name += f" ({properties['name'].decode()})"
        architecture = (properties["major"], properties["minor"])
        if architecture < _OLDEST_ARCHITECTURE:
            cause = f"{self.name} has compute capability {architecture[0]}.{architecture[1]}"
            raise CudaUnavailableError(cause, "Use a GPU of 7.0 or later")
        threads = properties["multiProcessorCount"] * properties["maxThreadsPerMultiProcessor"]
        self._resident_blocks = threads // _BLOCK_THREADS

    def _compile(self, cupy: Any) -> dict[str, tuple[Any, np.dtype]]:
        sizes = _native.cuda_struct_sizes()
        module = cupy.RawModule(code=kernel_source(), options=OPTIONS)
        try:
            return {
                name: (module.get_function(name), np.dtype([(struct, f"V{sizes[struct]}")]))
                for name, struct in _native.cuda_entry_points().items()
            }
        except (self._runtime.CUDARuntimeError, self._driver.CUDADriverError):
            raise
        # A missing NVRTC or header is a RuntimeError of one kind or another, and a cache that is read-only an OSError.
        except (RuntimeError, OSError, cupy.cuda.compiler.CompileException) as error:
            cause = f"NVRTC cannot compile the kernels for {self.name} ({str(error).strip()})"
            raise CudaUnavailableError(cause, f"Run {INSTALL}; a V100 needs [cuda12]") from error

    @contextmanager
    def _current(self) -> Iterator[None]:
        """Makes this the calling thread's device, and turns CUDA's errors into ours.

        `with cupy.cuda.Device` would go back to device 0 in a thread that had none. Since CUDA 12 that opens a context
        there: hundreds of megabytes for every rank, on a GPU that may belong to another.
        """
        try:
            callers_context = self._driver.ctxGetCurrent()
            self._runtime.setDevice(self._index)
            try:
                yield
            finally:
                if callers_context:
                    self._driver.ctxSetCurrent(callers_context)
        except (self._runtime.CUDARuntimeError, self._driver.CUDADriverError) as error:
            raise ChromastreamError(f"{self.name} failed: {error}. {_RESUME}") from error
