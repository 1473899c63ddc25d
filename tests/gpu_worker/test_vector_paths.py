"""Every set of vector instructions gives the deltas of the portable code."""

import os
import platform
import shutil
import subprocess
from pathlib import Path

import pytest

from gpu_worker import Engine, _native
from gpu_worker.devices import choose_vector_path
from gpu_worker.settings import ColoringSettings
from gpu_worker.workers import open_worker
from schemas.errors import InputError
from tests.gpu_worker.streams import assert_same, changes_of, random_stream

HERE = Path(__file__).parent
USABLE = [path.name for path in _native.usable_vector_paths()]
on_x86 = pytest.mark.skipif(platform.machine() != "x86_64", reason="needs an x86-64 machine")


@pytest.fixture
def force(monkeypatch):
    yield lambda name: monkeypatch.setenv("CHROMASTREAM_VECTORS", name)
    monkeypatch.undo()
    choose_vector_path()


@pytest.mark.parametrize("name", USABLE[1:])
@pytest.mark.parametrize("algorithm", ["lvcu", "lvcu-paper"])
def test_each_path_of_this_cpu_gives_the_portable_deltas(force, name, algorithm):
    for seed in range(6):
        changes, results = changes_of(*random_stream(seed)), []
        for forced in ("portable", name):
            force(forced)
            worker = open_worker(ColoringSettings(algorithm=algorithm, device="cpu"))
            assert _native.vector_path().name == forced
            results.append(worker.color(changes))
        assert_same(*results)


@on_x86
def test_the_widest_path_of_this_cpu_is_the_default(force):
    flags = Path("/proc/cpuinfo").read_text().split()
    force("")
    Engine(device="cpu")
    assert _native.vector_path().name == ("avx512" if "avx512f" in flags else "avx2" if "avx2" in flags else "sse2")


@pytest.mark.parametrize("name", ["avx", "sse2" if "neon" in USABLE else "neon"])
def test_a_path_that_this_cpu_cannot_run_is_refused(force, name):
    force(name)
    with pytest.raises(InputError, match=f"CHROMASTREAM_VECTORS is '{name}', but this CPU can run only portable, "):
        Engine(device="cpu")


@on_x86
def test_emulated_avx512_and_neon_give_the_portable_deltas(tmp_path):
    has_tools = (
        all(map(shutil.which, ["aarch64-linux-gnu-g++", "qemu-aarch64"])) and Path("/usr/include/simde").exists()
    )
    if not has_tools and not os.environ.get("CI"):
        pytest.skip("`infra/system-tools tests` installs the emulators")
    flags = ["-std=c++17", "-Wall", "-Wextra", "-Werror", "-Wno-psabi", "-pthread", "-static", f"-I{HERE.parents[1]}"]
    program, hashes = tmp_path / "vector_paths", []
    for compiler, emulator in (("c++", []), ("aarch64-linux-gnu-g++", ["qemu-aarch64"])):
        subprocess.run([compiler, *flags, HERE / "vector_paths.cpp", "-o", program], check=True)
        hashes += subprocess.run([*emulator, program], check=True, capture_output=True).stdout.split()
    assert len(hashes) == 4
    assert len(set(hashes)) == 1
