"""The real compiler takes the kernels, and the real CuPy takes the calls that the emulator takes."""

import re

import pytest
from cupy.cuda import nvrtc

from gpu_worker import _native
from gpu_worker.cuda.source import OPTIONS, kernel_source

CUPY_ADDS = ("-ftz=true", "--device-as-default-execution-space")


def compile_for(architecture, source):
    """The cubin, or None, and the log."""
    program = nvrtc.createProgram(source, "kernels.cu", [], [])
    try:
        nvrtc.compileProgram(program, [*OPTIONS, *CUPY_ADDS, f"-arch=sm_{architecture}", "--ptxas-options=-v"])
        return nvrtc.getCUBIN(program), nvrtc.getProgramLog(program)
    except nvrtc.NVRTCError:
        return None, nvrtc.getProgramLog(program)
    finally:
        nvrtc.destroyProgram(program)


@pytest.mark.parametrize("least", [70, 80, 90])
def test_every_kernel_compiles_without_spills(least):
    architecture = min(known for known in nvrtc.getSupportedArchs() if known >= least)
    cubin, log = compile_for(architecture, kernel_source())
    assert cubin and cubin.startswith(b"\x7fELF"), log
    pattern = r"properties for (chroma_\w+)\n.* (\d+) bytes spill stores, (\d+) bytes spill loads"
    spills = {name: int(stores) + int(loads) for name, stores, loads in re.findall(pattern, log)}
    assert spills == dict.fromkeys(_native.cuda_entry_points(), 0)


def test_sources_that_differ_from_the_extensions_do_not_compile():
    cubin, log = compile_for(80, kernel_source().replace("struct RoundParams {", "struct RoundParams { int64_t added;"))
    assert cubin is None
    assert "built from other sources" in log


def test_the_source_text_is_all_that_the_cache_needs_to_see():
    assert '#include "' not in kernel_source()
