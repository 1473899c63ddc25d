"""The streams that coloring is measured on, as the batches that a pool or a worker gets."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa

from gpu_worker import _native  # type: ignore[attr-defined]
from gpu_worker.algorithms import ALGORITHMS
from gpu_worker.algorithms.algorithm import Edge, NoOptions
from gpu_worker.algorithms.pool_worker import PoolWorker
from gpu_worker.batches import Counts, EdgeChanges, Ids
from gpu_worker.pool.columns import event_columns
from gpu_worker.pool.protocol import EventBatches
from operators.commit.entries import batches_after
from operators.decode.logs import find_files, read_log
from pipelines.generate.workloads.rmat import Rmat
from pipelines.generate.workloads.workload import Events
from schemas.events import EVENTS, TIME
from schemas.graph import GraphSettings
from schemas.log_settings import LogSettings

TIMED_LOGS = (
    "CollegeMsg.txt.gz",
    "email-Eu-core-temporal.txt.gz",
    "soc-sign-bitcoinotc.csv.gz",
    "out.munmun_digg_reply",
    "fb-messages.edges",
    "ia-contact.edges",
    "tij_SFHH.dat_",
    "ml_enron.csv",
    "facebook.txt",
)
REDDIT = "reddit_edges.txt"


@dataclass(frozen=True)
class Stream:
    name: str
    events: int
    changes: EdgeChanges

    def edges_after(self, batch: int) -> tuple[Ids, Ids]:
        """The graph after a batch, from the changes alone."""
        changes, end = self.changes, self.changes.ends[batch]
        src, dst = changes.src[:end].astype(np.int64), changes.dst[:end].astype(np.int64)
        keys, from_end = np.unique((np.minimum(src, dst) << 32 | np.maximum(src, dst))[::-1], return_index=True)
        alive = keys[changes.insert[end - 1 - from_end]]
        return (alive >> 32).astype(np.int32), alive.astype(np.int32)


def datasets() -> Path | None:
    folder = os.environ.get("CHROMASTREAM_DATASETS")
    return Path(folder) if folder else None


def read_events(path: Path) -> pa.Table:
    return pa.concat_tables(chunk.events for chunk in read_log(find_files([str(path)]), LogSettings()))


def skewed_events() -> pa.Table:
    """About 25,000 vertices and 190,000 edges around a dense core."""
    return as_table(Rmat(vertices=2**16, events=215_000, probabilities=(0.6, 0.18, 0.18, 0.04)).generate())


def as_table(drawn: Events) -> pa.Table:
    """One event a second."""
    ids = (pa.array(column).cast(pa.string()) for column in (drawn.src, drawn.dst))
    return pa.table([*ids, drawn.op, pa.array(np.arange(len(drawn.op)) * 10**6, TIME)], schema=EVENTS)


def _ends(events: int, batch_size: int) -> Counts:
    return np.append(np.arange(batch_size, events, batch_size), events)


def drawn_in_batches(name: str, drawn: Events, batch_size: int) -> Stream:
    events = len(drawn.src)
    return Stream(name, events, EdgeChanges(drawn.src, drawn.dst, drawn.insert, _ends(events, batch_size)))


def event_batches(events: pa.Table, batch_size: int, edge_ttl: int | None = None) -> EventBatches:
    return batches_after(0, None, events, _ends(len(events), batch_size), GraphSettings(edge_ttl))


def in_batches(name: str, events: pa.Table, batch_size: int, edge_ttl: int | None = None) -> Stream:
    """The changes that a pool would give its worker."""
    batches, recorder = event_batches(events, batch_size, edge_ttl), _Recorder()
    pool = _native.SinglePool(recorder, _native.GraphKind(False, edge_ttl is not None))
    horizons = batches.event_times - (edge_ttl or 0)
    pool.apply(event_columns(batches.events), batches.ends, horizons, False, np.zeros(1, np.int64))
    src, dst, insert = np.array(recorder.changes, np.int32).reshape(-1, 3).T.copy()
    return Stream(name, len(events), EdgeChanges(src, dst, insert.astype(bool), np.array(recorder.ends)))


class _Recorder(PoolWorker):
    """A worker that colors nothing, and notes its changes."""

    def __init__(self) -> None:
        super().__init__(ALGORITHMS["dc-local"], NoOptions())
        self.changes: list[int] = []
        self.ends: list[int] = []

    def update(self, changes: list[tuple[Edge, bool]]) -> None:
        super().update(changes)
        for edge, insert in changes:
            self.changes += *edge, insert
        self.ends.append(len(self.changes) // 3)


def lifetimes(name: str, events: pa.Table) -> dict[str, int | None]:
    """A log's two streams, by name: once whole, and once with a lifetime of a tenth of its time span."""
    times = events["time"].cast(pa.int64()).to_numpy()
    return {name: None, f"{name}, expiring": int(times[-1] - times[0]) // 10}


def whole_and_expiring(name: str, events: pa.Table) -> Iterator[Stream]:
    return (in_batches(own, events, 100, edge_ttl) for own, edge_ttl in lifetimes(name, events).items())
