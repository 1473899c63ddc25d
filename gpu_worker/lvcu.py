"""The worker behind `lvcu` and `lvcu-paper`: the native graph store and kernels, on one device."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from gpu_worker import _native  # type: ignore[attr-defined]
from gpu_worker.batches import BatchTooLargeError, ColoredBatches, ColoredGraph, Colors, EdgeChanges, Ids
from gpu_worker.cuda.errors import DeviceFullError
from schemas.errors import ChromastreamError
from schemas.settings import on_or_off, setting, whole_number


@dataclass(frozen=True)
class LvcuOptions:
    effort: int = setting(3, "how hard to try for fewer colors", parse=whole_number(0, 10))
    rebuild: bool = setting(
        True, "whether the core may be colored afresh, which recolors many vertices", parse=on_or_off
    )

    def native(self) -> _native.AlgorithmOptions:
        return _native.AlgorithmOptions(effort=self.effort, rebuild=self.rebuild)


@dataclass(frozen=True)
class PaperOptions:
    itr_max: int = setting(2, "rounds in which neighbors take over a freed color", parse=whole_number(0, 1_000_000))

    def native(self) -> _native.AlgorithmOptions:
        return _native.AlgorithmOptions(paper=True, itr_max=self.itr_max)


LVCU_OPTIONS: dict[str, type] = {"lvcu": LvcuOptions, "lvcu-paper": PaperOptions}


class LvcuWorker:
    """A `Worker` around the native engine. That runs without the GIL and trusts its input, so this checks and locks."""

    def __init__(self, options: LvcuOptions | PaperOptions, device: _native.Device) -> None:
        self.native = _native.NativeEngine(device, options.native())
        self._lock = threading.Lock()
        self._filled = False
        self._broken = False

    def restore(self, graph: ColoredGraph) -> None:
        graph.check()
        with self._alone():
            if self._filled:
                raise ValueError("only an empty worker can be restored")
            with self._changing():
                self.native.restore(*map(np.ascontiguousarray, (graph.src, graph.dst, graph.colors, graph.clique)))

    def color(self, changes: EdgeChanges) -> ColoredBatches:
        changes.check()
        columns = map(np.ascontiguousarray, (changes.src, changes.dst, changes.insert, changes.ends))
        with self._alone(), self._changing(one_batch=len(changes.ends) == 1):
            try:
                return ColoredBatches(*self.native.color(*columns))
            except _native.BatchTooLarge:
                highest = max(changes.src.max(initial=0), changes.dst.max(initial=0))
                raise BatchTooLargeError(
                    f"there is no memory for {len(changes.src):,} more changes, with vertex ids up to {highest:,}; "
                    "memory follows the highest id and the number of edges"
                ) from None

    def colors(self) -> Colors:
        with self._alone():
            return self.native.colors()

    def clique(self) -> Ids:
        with self._alone():
            return self.native.clique()

    @contextmanager
    def _alone(self) -> Iterator[None]:
        with self._lock:
            if self._broken:
                raise ChromastreamError("this engine failed in the middle of a batch; make a new one")
            yield

    @contextmanager
    def _changing(self, one_batch: bool = False) -> Iterator[None]:
        self._filled = True
        try:
            yield
        except BaseException as error:  # on CUDA, Ctrl-C can arrive in the middle of a batch too
            is_refusal = isinstance(error, DeviceFullError | BatchTooLargeError)
            self._broken = not (one_batch and is_refusal)
            raise
