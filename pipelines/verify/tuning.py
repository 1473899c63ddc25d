"""Sets up the libraries for a process that does nothing but verify."""

import contextlib
import ctypes
import os
import re
import sys
from pathlib import Path

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8  # of glibc's <malloc.h>


def tune_process() -> None:
    """Does nothing once NumPy is loaded: it is too late then, and the process may be another program's."""
    if "numpy" not in sys.modules:
        _avoid_slow_sort()
        _share_one_heap()


def _avoid_slow_sort() -> None:
    """Turns off NumPy's AVX-512 sort on AMD's Zen 4, where it takes five times as long as the AVX2 one."""
    with contextlib.suppress(OSError), Path("/proc/cpuinfo").open() as processors:
        if re.search(r"AuthenticAMD\s+cpu family\s+: 25\b", processors.read(200)):
            os.environ.setdefault("NPY_DISABLE_CPU_FEATURES", "X86_V4 AVX512_ICL AVX512_SPR")


def _share_one_heap() -> None:
    """Lets Arrow, NumPy and all threads reuse each other's freed memory, of which each would keep its own peak."""
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_ARENA_MAX, 1)
        mallopt(_M_MMAP_THRESHOLD, 4 << 20)  # larger arrays go back to the system when they are freed
        mallopt(_M_TRIM_THRESHOLD, 32 << 20)  # or else each bucket would fault its pages in anew
