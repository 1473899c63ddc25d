"""Sets up the memory allocators of a process that runs one command."""

import ctypes
import os
import sys

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8  # of glibc's <malloc.h>


def share_one_heap() -> None:
    """Lets Arrow, NumPy and all threads reuse each other's freed memory, of which each would keep its own peak.

    It is for a command's entry point, not for its `main`, which another program may call.
    """
    chosen = os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    if chosen == "system" and (arrow := sys.modules.get("pyarrow")):
        arrow.set_memory_pool(arrow.system_memory_pool())
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_ARENA_MAX, 1)
        mallopt(_M_MMAP_THRESHOLD, 4 << 20)  # larger arrays go back to the system when they are freed
        mallopt(_M_TRIM_THRESHOLD, 32 << 20)  # or else each batch would fault its pages in anew
