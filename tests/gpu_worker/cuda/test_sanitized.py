"""The kernels under AddressSanitizer and UBSan, in a process that has loaded these first."""

import os
import subprocess
import sys
from pathlib import Path

from tests.gpu_worker.cuda.emulator.compiler import gxx

PROGRAM = """
from tests.gpu_worker.cuda.emulator import Emulator
from tests.gpu_worker.cuda.emulator.compiler import SANITIZED, Compiler
from tests.gpu_worker.cuda.twins import Twins, college_messages, hub_churn
from tests.gpu_worker.streams import random_stream

with Emulator(Compiler({folder!r}, SANITIZED)).installed() as emulator:
    runtime = emulator.runtime
    {preparation}
    for algorithm in ("lvcu", "lvcu-paper"):
        for stream in {streams}:
            Twins(algorithm).follow(stream)
"""


def sanitized(compiler, streams, preparation="pass"):
    program = PROGRAM.format(folder=str(compiler.folder), streams=streams, preparation=preparation)
    # The sanitizer must find the C++ library that it wraps.
    preload = " ".join(gxx(f"-print-file-name={name}").strip() for name in ("libasan.so", "libstdc++.so"))
    environment = os.environ | {"LD_PRELOAD": preload, "ASAN_OPTIONS": "detect_leaks=0:detect_stack_use_after_return=0"}
    root = Path(__file__).parents[3]
    return subprocess.run([sys.executable, "-c", program], env=environment, cwd=root, capture_output=True, text=True)


def test_random_streams(compiler):
    process = sanitized(compiler, "[*map(random_stream, range(4)), hub_churn()]")
    assert process.returncode == 0, process.stderr


def test_a_real_log(compiler, datasets):
    process = sanitized(compiler, f"[college_messages({str(datasets)!r})]")
    assert process.returncode == 0, process.stderr


def test_a_buffer_that_is_too_short_is_reported(compiler):
    # The one that receives the two deltas of the first edge.
    shorten = "runtime.hostAlloc = lambda size, _: runtime._allocate(size - 4 * (size == 24), None)"
    process = sanitized(compiler, "[[[(0, 1, True)]]]", preparation=shorten)
    assert "heap-buffer-overflow" in process.stderr
    assert "chroma_collect" in process.stderr
