"""A pool in a model, with numbered pairs as its events and a check of what it makes of them."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from benchmarks.groups import GroupRows
from benchmarks.streams import as_table
from gpu_worker.batches import NO_COLOR, Ids
from gpu_worker.pool.in_process import InProcessPool
from gpu_worker.settings import ColoringSettings
from pipelines.generate.workloads.workload import Events
from schemas.events import EVENTS, Op
from schemas.graph import GraphSettings
from schemas.models import TASK_PREFIX, edge_names

_RESOURCE_PREFIX = "R:"


def open_pool(model: str, algorithm: str = "lvcu") -> InProcessPool:
    return InProcessPool(ColoringSettings(algorithm, "cpu", 1), GraphSettings(model=model))


def named_events(model: str, src: Ids, dst: Ids, insert: np.ndarray | bool = True) -> pa.Table:
    """The pairs, with the names that a pool has for them in the model."""
    ops = np.where(np.broadcast_to(insert, len(src)), Op.INSERT, Op.DELETE).astype(np.int8)
    events = as_table(Events(src, dst, ops))
    if model == "shared":
        for place, prefix in enumerate((TASK_PREFIX, _RESOURCE_PREFIX)):
            events = events.set_column(place, EVENTS.field(place), pc.utf8_replace_slice(events[place], 0, 0, prefix))
    return events


def checked_palette(model: str, src: Ids, dst: Ids, deltas: pa.Table) -> int:
    """The palette after all of a pool's deltas, which must leave these distinct pairs properly colored."""
    groups = GroupRows.of(model, src, dst)
    if model == "edge":
        names = edge_names(*named_events(model, src, dst).columns[:2])
    else:
        members = np.arange(groups.member.max() + 1, dtype=np.int32)
        names = named_events(model, members, members)["src"]
    newest_first = deltas.take(np.arange(len(deltas))[::-1])
    newest = pc.index_in(names, newest_first["vertex"].cast(pa.string()))
    return groups.checked_palette(newest_first["new_color"].take(newest).fill_null(NO_COLOR).to_numpy(), "the pool")
