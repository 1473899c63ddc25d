"""Lets one job at a time use the pool, and checks what it asks before any of it reaches the native code."""

import dataclasses
import os
from contextlib import suppress
from dataclasses import dataclass

import msgspec
import numpy as np

from gpu_worker.batches import MAX_ID, ColoredGraph, EdgeChanges, UnsupportedGraphError, check_ids
from gpu_worker.metrics import timing
from gpu_worker.pool.flight import messages
from gpu_worker.pool.flight.messages import PoolMessage
from gpu_worker.pool.flight.stats import PoolStats
from gpu_worker.pool.partitioned import open_local_pool, open_rank_worker
from gpu_worker.pool.protocol import JobEpoch, Pool
from gpu_worker.pool.ranks import JobOver, Ranks
from gpu_worker.settings import MAX_PARTITIONS, ColoringSettings
from gpu_worker.workers import check_settings
from schemas.errors import ChromastreamError, InputError
from schemas.terminal import LOGGER, printable

_REMEMBERED_JOBS = 1000
# Rank 0 needs about this much for each id up to the highest, and for each color.
_BYTES_PER_ID = 64
_BYTES_PER_COLOR = 1024


@dataclass
class Session:
    """The state of one Flight exchange."""

    job: JobEpoch | None = None
    batches: int = 0
    is_filled: bool = False


class Jobs:
    """Rank 0's request handler. `device` and `threads` are the defaults for jobs that do not choose."""

    def __init__(self, ranks: Ranks | None, device: str = "auto", threads: int | None = None) -> None:
        self._ranks = ranks
        self._device, self._threads = device, threads
        self._holder: Session | None = None
        self._pool: Pool | None = None
        self._has_followers = False
        self._epochs: dict[str, int] = {}
        self.stats = PoolStats(ranks.size if ranks else 1)
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        self.max_request_bytes = memory // 2
        self._max_id = min(MAX_ID, memory // _BYTES_PER_ID)
        self._max_color = memory // _BYTES_PER_COLOR

    def answer(self, session: Session, request: PoolMessage) -> PoolMessage:
        try:
            return self._answer(session, request)
        except UnsupportedGraphError as error:
            return PoolMessage(messages.UnsupportedGraph(error.edge, error.reason, error.batch))
        except ChromastreamError as error:
            return self.refusal(error)
        except MemoryError:
            return self.refusal(ChromastreamError("rank 0 is out of memory"))
        except Exception as error:  # noqa: BLE001
            # Rank 0 fails only between two steps, so the pool can end this job and serve the next.
            LOGGER.exception("a request failed")
            self.leave(session)
            return self.refusal(ChromastreamError(f"it failed with {type(error).__name__}; its log says more"))

    def refusal(self, error: ChromastreamError) -> PoolMessage:
        LOGGER.warning("refused a request: %s", printable(str(error)))
        self.stats.refusals += 1
        return PoolMessage(messages.Refused(str(error), isinstance(error, InputError)))

    def refresh_partition_stats(self) -> None:
        with suppress(ChromastreamError):  # the job hears of a broken rank with its next request
            self.stats.partitions = self._pool.partition_stats() if self._pool else []

    def leave(self, session: Session) -> None:
        if session is self._holder and session.job:
            LOGGER.info("job %s has left, after %d batches", printable(session.job.id), session.batches)
            self._end_job()

    def close(self) -> None:
        """Ends any job, and lets the other ranks return from `follow`."""
        self._end_job()
        if self._ranks:
            self._ranks.swap([b""] * self._ranks.size)

    def _answer(self, session: Session, request: PoolMessage) -> PoolMessage:
        if isinstance(request.header, messages.Open):
            return PoolMessage(messages.Opened(self._open(session, request.header).partitions))
        if session.job is None:
            raise InputError("the first request must be Open")
        if session is not self._holder or self._pool is None:
            raise ChromastreamError("a later epoch of this job has taken over")
        match request.header:
            case messages.Restore():
                self._restore(session, self._pool, *request.columns)
                return PoolMessage(messages.Restored())
            case messages.Color(first_batch):
                return self._color(session, self._pool, first_batch, EdgeChanges(*request.columns))
            case messages.AskOwners():
                owners = self._pool.owners()
                return PoolMessage(messages.Owners(), [np.empty(0, np.int32) if owners is None else owners])
            case messages.AskStats():
                return PoolMessage(messages.Stats(self._pool.partition_stats()))
        raise InputError(f"{type(request.header).__name__} is not a request")

    def _open(self, session: Session, request: messages.Open) -> Pool:
        if session.job:
            raise InputError("an exchange can open only one job")
        if self._holder and self._holder.job and self._holder.job.id != request.job:
            raise ChromastreamError("it serves one job at a time, and is busy with another")
        if request.epoch < self._epochs.get(request.job, request.epoch):
            raise ChromastreamError("a later epoch of this job has taken over")
        settings = ColoringSettings(
            algorithm=request.algorithm,
            device=self._device if request.device == "auto" else request.device,
            threads=request.threads or self._threads,
            partitions=request.partitions or min(self._ranks.size if self._ranks else 1, MAX_PARTITIONS),
            ghost_layers=request.ghost_layers,
        )
        check_settings(settings)
        self._end_job()
        try:
            pool = self._start_job(settings)
        except BaseException:
            self._end_job()
            raise
        session.job = JobEpoch(request.job, request.epoch)
        self._holder, self._pool = session, pool
        self.stats.jobs = 1
        self._epochs[request.job] = request.epoch
        if len(self._epochs) > _REMEMBERED_JOBS:
            del self._epochs[next(iter(self._epochs))]
        LOGGER.info("job %s has come, with --partitions %d", printable(request.job), pool.partitions)
        return pool

    def _start_job(self, settings: ColoringSettings) -> Pool:
        if self._ranks and settings.partitions != 1:
            self._ranks.swap([msgspec.json.encode(settings)] * self._ranks.size)
            self._has_followers = True
        pool = open_local_pool(settings, self._ranks)
        pool.partition_stats()  # a rank that has no device says so now
        return pool

    def _end_job(self) -> None:
        self._holder = self._pool = None
        self.stats.forget_job()
        if self._ranks and self._has_followers:
            self._ranks.end_job()
            self._has_followers = False

    def _restore(self, session: Session, pool: Pool, *columns: np.ndarray) -> None:
        if session.is_filled:
            raise InputError("Restore must come once, and before any batch")
        graph, owners = ColoredGraph(*columns[:-1]), columns[-1]
        if graph.colors.max(initial=0) > self._max_color:
            raise InputError(f"its memory allows colors up to {self._max_color:,}")
        graph.check()
        session.is_filled = True
        with timing(self.stats.seconds, "restore"):
            pool.restore(graph, owners)

    def _color(self, session: Session, pool: Pool, first_batch: int, changes: EdgeChanges) -> PoolMessage:
        if first_batch != session.batches:
            raise InputError(f"batch {first_batch} is out of order; batch {session.batches} comes next")
        check_ids("src", changes.src, self._max_id)
        check_ids("dst", changes.dst, self._max_id)
        session.is_filled = True
        with timing(self.stats.seconds, "color"):
            colored = pool.color(changes)
        self.stats.count(changes, colored)
        session.batches += len(changes.ends)
        columns = [getattr(colored, field.name) for field in dataclasses.fields(colored)]
        return PoolMessage(messages.Colored(), [*columns, pool.clique()])


def follow(ranks: Ranks) -> None:
    """The main loop of the other ranks: holds their partitions of one job after another, until `Jobs.close`."""
    while announcement := ranks.swap([b""] * ranks.size)[0]:
        try:
            with suppress(JobOver):
                open_rank_worker(msgspec.json.decode(announcement, type=ColoringSettings), ranks).follow()
        except ChromastreamError as error:
            ranks.fail_job(str(error))
        except MemoryError:
            ranks.fail_job("out of memory")
