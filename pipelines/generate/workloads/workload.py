"""What every kind of synthetic log shares: its columns and its settings."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from gpu_worker.batches import Ids
from schemas.events import Op
from schemas.settings import setting, share, whole_number

_MAX_EVENTS = 500_000_000


@dataclass(frozen=True)
class Events:
    """A log, in order. `op` holds `Op` values."""

    src: Ids
    dst: Ids
    op: NDArray[np.int8]

    @property
    def insert(self) -> NDArray[np.bool_]:
        return self.op == Op.INSERT


@dataclass(frozen=True)
class Workload(ABC):
    """A kind of log with its settings. The docstring of each kind is its help."""

    id_prefix: ClassVar[str] = ""

    seed: int = setting(1, "the same seed gives the same log", parse=whole_number(0, 2**63 - 1), metavar="N")

    def generate(self) -> Events:
        return self._draw(np.random.default_rng(self.seed))

    @abstractmethod
    def _draw(self, random: np.random.Generator) -> Events: ...


def vertices_setting(default: int, maximum: int = 2**30) -> Any:
    return setting(default, "vertex ids to draw from", parse=whole_number(2, maximum), metavar="N")


def events_setting(default: int) -> Any:
    return setting(default, "events in the log", parse=whole_number(0, _MAX_EVENTS), metavar="N")


def deletions_setting(default: float) -> Any:
    return setting(default, "share of the events that delete an earlier edge", parse=share(0.5), metavar="SHARE")


def in_time_order(*parts: tuple[NDArray[np.integer], NDArray[np.integer], Op, NDArray[Any]]) -> Events:
    """Merges parts, each (src, dst, op, time). On a tie the earlier part comes first."""
    src, dst, ops, times = zip(*parts, strict=True)
    order = np.argsort(np.concatenate(times), kind="stable")
    op = np.repeat(np.array(ops, np.int8), [len(part) for part in src])
    return Events(np.concatenate(src, dtype=np.int32)[order], np.concatenate(dst, dtype=np.int32)[order], op[order])


def inserts(src: NDArray[np.integer], dst: NDArray[np.integer]) -> Events:
    return Events(src.astype(np.int32, copy=False), dst.astype(np.int32, copy=False), np.zeros(len(src), np.int8))
