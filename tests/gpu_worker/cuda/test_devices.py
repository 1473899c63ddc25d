"""Which device is chosen, and what a user is told."""

import logging
import subprocess
import sys
from unittest import mock

import pytest

from gpu_worker import Engine, _native, devices
from gpu_worker.cuda import discovery
from gpu_worker.cuda.gpu import Gpu
from schemas.errors import ChromastreamError
from tests.gpu_worker.cuda.emulator.runtime import CUDARuntimeError


def failing(error):
    return mock.Mock(side_effect=error)


def without_cupy(emulator):
    sys.modules["cupy"] = None


def without_driver(emulator):
    discovery.DRIVER_LIBRARY = "libchromastream-no-such-driver.so"


def old_driver(emulator):
    emulator.runtime.getDeviceCount = failing(CUDARuntimeError(35))


def broken_driver(emulator):
    emulator.runtime.getDeviceCount = failing(CUDARuntimeError(803))


def without_device(emulator):
    emulator.runtime.getDeviceCount = failing(CUDARuntimeError(100))


def busy_device(emulator):
    emulator.runtime.setDevice = failing(CUDARuntimeError(46))


def old_device(emulator):
    emulator.runtime.getDeviceProperties = lambda device: {"name": b"Tesla P100", "major": 6, "minor": 0}


def full_device(emulator):
    emulator.limit_memory(0)


def without_nvrtc(emulator):
    emulator.cupy.RawModule.get_function = failing(RuntimeError("libnvrtc.so.12: no such file"))


@pytest.fixture
def notices(monkeypatch):
    devices.say_once.cache_clear()
    said = []
    monkeypatch.setattr(logging.getLogger("chromastream"), "info", lambda text, *values: said.append(text % values))
    return said


@pytest.mark.parametrize(
    ("fault", "cause", "remedy"),
    [
        (without_cupy, "CuPy is not installed", r"pip install 'chromastream\[cuda12\]'"),
        (without_driver, "there is no NVIDIA driver", "ubuntu-drivers install"),
        (old_driver, "driver is too old for CuPy's CUDA 12", "Update the driver"),
        (broken_driver, "driver does not work", "nvidia-smi"),
        (without_device, "finds no device", "CUDA_VISIBLE_DEVICES"),
        (busy_device, "GPU 0 does not work", "nvidia-smi"),
        (old_device, "compute capability 6.0", "7.0 or later"),
        (full_device, "out of memory", "--device cpu"),
        (without_nvrtc, "NVRTC cannot compile", r"pip install 'chromastream\[cuda12\]'"),
    ],
)
def test_cuda_names_what_is_missing_and_auto_says_it_once(emulate, notices, fault, cause, remedy):
    fault(emulate())
    with pytest.raises(ChromastreamError, match=f"{cause}.*{remedy}"):
        Engine(device="cuda")
    for _ in range(2):
        assert len(Engine(device="auto").apply([0], [1], [True])) == 2
    (notice,) = notices
    assert notice.startswith("coloring on the CPU") and cause in notice


def test_auto_takes_a_gpu_that_works(emulate, notices):
    emulator = emulate()
    assert len(Engine(device="auto").apply([0], [1], [True])) == 2
    assert emulator.waits and not notices


@pytest.mark.parametrize(
    ("device", "size", "count"), [("auto", 10, 1), ("auto", 5000, 0), ("auto", 0, 0), ("cuda", 10, 0)]
)
def test_auto_says_once_that_the_batches_are_too_small(emulate, notices, device, size, count):
    emulate()
    engine = Engine(device=device)
    for _ in range(45):
        engine.apply([0] * size, [1] * size, [True] * size)
    assert len(notices) == count and all("try --device cpu" in notice for notice in notices)


def test_cpu_leaves_the_gpu_alone(emulate, notices):
    emulator = emulate()
    Engine(device="cpu").apply([0], [1], [True])
    assert not emulator.contexts and not notices


def test_auto_does_not_import_cupy_where_there_is_no_driver():
    program = (
        "import sys, gpu_worker.cuda.discovery;"
        "gpu_worker.cuda.discovery.DRIVER_LIBRARY = 'libchromastream-no-such-driver.so';"
        "gpu_worker.Engine(); sys.exit('cupy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0


@pytest.mark.parametrize(("place", "index"), [(0, 0), (2, 2), (4, 1)])
def test_a_worker_touches_only_the_gpu_of_its_place(emulate, place, index):
    emulator = emulate(gpus=3)
    devices.open_device("cuda", None, place)
    assert emulator.contexts == {index}


def test_the_callers_own_device_stays_current(emulate):
    cuda = emulate(gpus=2).cupy.cuda
    cuda.runtime.setDevice(1)
    context = cuda.driver.ctxGetCurrent()
    Engine(device="cuda").apply([0], [1], [True])
    assert cuda.driver.ctxGetCurrent() == context


@pytest.mark.parametrize(
    ("error", "raised", "message"),
    [
        (CUDARuntimeError(719), ChromastreamError, "failed: CUDA error 719"),
        (KeyboardInterrupt(), KeyboardInterrupt, None),
    ],
)
def test_an_engine_that_is_cut_off_in_a_batch_refuses_to_go_on(emulate, error, raised, message):
    emulator = emulate()
    engine = Engine(device="cuda")
    with mock.patch.object(emulator.runtime, "memcpyAsync", failing(error)), pytest.raises(raised, match=message):
        engine.apply([0], [1], [True])
    with pytest.raises(ChromastreamError, match="make a new one"):
        engine.apply([0], [1], [True])


@pytest.mark.parametrize("structs", [0, 0.5, 2])
def test_an_argument_of_the_wrong_size_is_not_launched(any_gpu, structs):
    size = int(structs * _native.cuda_struct_sizes()["chroma::gpu::Round"])
    with pytest.raises(ValueError, match="size"):
        Gpu(0).launch("chroma_Detect", 1, bytes(size))
