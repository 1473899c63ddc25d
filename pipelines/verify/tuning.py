"""Sets up NumPy for a process that does nothing but verify."""

import contextlib
import os
import re
import sys
from pathlib import Path


def avoid_slow_sort() -> None:
    """Turns off NumPy's AVX-512 sort on AMD's Zen 4, where it takes five times as long as the AVX2 one."""
    if "numpy" in sys.modules:
        return
    with contextlib.suppress(OSError), Path("/proc/cpuinfo").open() as processors:
        if re.search(r"AuthenticAMD\s+cpu family\s+: 25\b", processors.read(200)):
            os.environ.setdefault("NPY_DISABLE_CPU_FEATURES", "X86_V4 AVX512_ICL AVX512_SPR")
