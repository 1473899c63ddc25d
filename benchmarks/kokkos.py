"""The peer of the engine and models benchmarks: Kokkos Kernels, coloring the whole graph again."""

import ctypes
import subprocess
import sys
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.groups import GroupRows
from gpu_worker.batches import Ids

_SOURCE = Path(__file__).with_name("kokkos_peer.cpp")
_LIBRARY = _SOURCE.parents[1] / ".cache" / "kokkos_peer.so"


@dataclass(frozen=True)
class Recolored:
    seconds: float
    palette: int


@cache
def _peer() -> ctypes.CDLL:
    if not _LIBRARY.exists() or _LIBRARY.stat().st_mtime < _SOURCE.stat().st_mtime:
        _LIBRARY.parent.mkdir(exist_ok=True)
        flags = [
            "-O3",
            "-std=c++17",
            "-Wall",
            "-Wextra",
            "-Werror",
            "-shared",
            "-fPIC",
            "-isystem/usr/include/trilinos",
        ]
        libraries = [f"-ltrilinos_kokkos{part}" for part in ("kernels", "core", "containers")]
        if subprocess.run(["c++", *flags, _SOURCE, "-o", _LIBRARY, *libraries]).returncode:
            sys.exit("Kokkos Kernels is needed: `infra/system-tools benchmarks` installs it")
    peer = ctypes.CDLL(str(_LIBRARY))
    ints = np.ctypeslib.ndpointer(np.int32, flags="C")
    peer.fill_rows.argtypes = [ints, ints, ctypes.c_int, ctypes.c_int, ctypes.c_int, ints, ints]
    peer.color_rows.argtypes = [ints, ints, ctypes.c_int, ctypes.c_int, ints]
    peer.color_rows_at_distance_2.argtypes = [ints, ints, ctypes.c_int, ctypes.c_int, ctypes.c_int, ints]
    peer.color_rows.restype = peer.color_rows_at_distance_2.restype = ctypes.c_double
    return peer


def _rows(src: Ids, dst: Ids, vertices: int, both_ways: bool) -> tuple[Ids, Ids]:
    starts, targets = np.zeros(vertices + 1, np.int32), np.empty((1 + both_ways) * len(src), np.int32)
    _peer().fill_rows(src, dst, len(src), vertices, both_ways, starts, targets)
    return starts, targets


def color_again(src: Ids, dst: Ids, vertices: int) -> Recolored:
    """The faster of SERIAL and VBBIT, and the fewer colors. Building its compressed rows is not held against it."""
    starts, targets = _rows(src, dst, vertices, both_ways=True)
    colors = np.empty(vertices, np.int32)
    seconds, palettes = [], []
    for use_vbbit in (False, True):
        seconds.append(_peer().color_rows(starts, targets, vertices, use_vbbit, colors))
        if (colors[src] == colors[dst]).any():
            sys.exit("Kokkos left the graph improperly colored")
        palettes.append(int(colors.max()) + 1)
    return Recolored(min(seconds), min(palettes))


def color_again_at_distance_2(model: str, src: Ids, dst: Ids, vertices: int) -> Recolored:
    """The same in the distance-2 or the shared model, with SERIAL and NB_BIT."""
    is_bipartite = model == "shared"
    starts, targets = _rows(src, dst, vertices, both_ways=not is_bipartite)
    groups, colors = GroupRows.of(model, src, dst), np.empty(vertices, np.int32)
    seconds, palettes = [], []
    for use_nbbit in (False, True):
        seconds.append(_peer().color_rows_at_distance_2(starts, targets, vertices, is_bipartite, use_nbbit, colors))
        palettes.append(groups.checked_palette(colors, "Kokkos"))
    return Recolored(min(seconds), min(palettes))
