"""The kernels alone, for programs that bring their own dense vertex ids."""

import threading
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gpu_worker.batches import MAX_ID, Colors, EdgeChanges, Ids, check_ids
from gpu_worker.settings import DEVICES, MAX_THREADS, ColoringSettings
from gpu_worker.workers import open_worker
from schemas.errors import InputError

_NEAR_IDS = 1 << 20


@dataclass(frozen=True)
class Deltas:
    """One row for each vertex whose color the batch changed, sorted by vertex. -1 is no color."""

    vertex: Ids
    old_color: Colors
    new_color: Colors

    def __len__(self) -> int:
        return len(self.vertex)


class Engine:
    """Keeps one graph properly colored. Memory follows the highest vertex id, so number the vertices from 0.

    >>> engine = Engine(device="cpu")
    >>> engine.apply([0, 1, 2], [1, 2, 0], [True, True, True]).new_color.tolist()
    [0, 1, 2]
    >>> engine.clique().tolist()
    [0, 1, 2]

    `threads=None` uses all cores. The deltas do not depend on `device` or `threads`.
    """

    def __init__(self, algorithm: str = "lvcu", device: str = "auto", threads: int | None = None) -> None:
        if device not in DEVICES:
            raise InputError(f"device must be one of {', '.join(DEVICES)}, not {device!r}")
        if threads is not None and not 1 <= threads <= MAX_THREADS:
            raise InputError(f"threads must be from 1 to {MAX_THREADS}, not {threads!r}")
        self._worker = open_worker(ColoringSettings(algorithm=algorithm, device=device, threads=threads))
        self._highest_inserted = 0
        self._lock = threading.Lock()

    def apply(self, src: ArrayLike, dst: ArrayLike, insert: ArrayLike) -> Deltas:
        """Applies one batch, in order: row i inserts the edge between `src[i]` and `dst[i]`, or else deletes it.

        A batch that is refused, with a ChromastreamError, has changed nothing.
        """
        flags = np.asarray(insert)
        if flags.size and flags.dtype != np.bool_:
            raise InputError(f"insert must hold booleans, not {flags.dtype}")
        changes = EdgeChanges(
            _as_ids("src", src), _as_ids("dst", dst), flags.astype(bool, copy=False), np.array([flags.size], np.int64)
        )
        changes.check()
        with self._lock:
            changes, highest_inserted = _without_far_ids(changes, self._highest_inserted)
            colored = self._worker.color(changes)
            self._highest_inserted = highest_inserted
        return Deltas(colored.vertex, colored.old_color, colored.new_color)

    def colors(self) -> Colors:
        """The color of each vertex id up to the highest so far; -1 for a vertex without edges."""
        return self._worker.colors()

    def clique(self) -> Ids:
        """Vertices that are all adjacent now. No proper coloring has fewer colors than there are of them."""
        return self._worker.clique()


def _without_far_ids(changes: EdgeChanges, highest_inserted: int) -> tuple[EdgeChanges, int]:
    """Leaves out deletes and self-loops far beyond every inserted id. They change nothing, but would take memory."""
    if max(changes.src.max(initial=0), changes.dst.max(initial=0)) <= highest_inserted:
        return changes, highest_inserted
    higher, adds_edge = np.maximum(changes.src, changes.dst), changes.insert & (changes.src != changes.dst)
    highest_inserted = max(highest_inserted, int((higher * adds_edge).max()))
    if not (near := higher <= min(highest_inserted + _NEAR_IDS, MAX_ID)).all():
        changes = EdgeChanges(changes.src[near], changes.dst[near], changes.insert[near], np.array([near.sum()]))
    return changes, highest_inserted


def _as_ids(name: str, values: ArrayLike) -> Ids:
    ids = np.asarray(values)
    if ids.size and ids.dtype != np.int32:
        if ids.dtype.kind not in "iu":
            raise InputError(f"{name} must hold integers, not {ids.dtype}")
        check_ids(name, ids)
    return ids.astype(np.int32, copy=False)
