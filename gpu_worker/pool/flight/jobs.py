"""Lets one job at a time use the pool, and checks what it asks before any of it reaches the native code."""

import os
from contextlib import suppress
from dataclasses import dataclass, field

import msgspec

from gpu_worker.metrics import timing
from gpu_worker.pool.flight import messages
from gpu_worker.pool.flight.messages import PoolMessage
from gpu_worker.pool.flight.stats import PoolStats
from gpu_worker.pool.in_process import InProcessPool, open_native_pool
from gpu_worker.pool.protocol import NAMED_DELTAS, JobEpoch, Pool, UnsupportedEventsError
from gpu_worker.pool.ranks import JobOver, RankFailedError, Ranks
from gpu_worker.settings import MAX_PARTITIONS, ColoringSettings
from gpu_worker.workers import check_settings
from schemas.errors import ChromastreamError, InputError
from schemas.graph import VERTICES, GraphSettings, events_schema
from schemas.terminal import LOGGER, printable

_REMEMBERED_JOBS = 1000


@dataclass
class Session:
    """The state of one Flight exchange."""

    job: JobEpoch | None = None
    graph: GraphSettings = field(default_factory=GraphSettings)
    batches: int = 0
    next_batch: int | None = None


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
        self.max_request_bytes = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 2

    def answer(self, session: Session, request: PoolMessage) -> PoolMessage:
        try:
            return self._answer(session, request)
        except UnsupportedEventsError as error:
            return PoolMessage(messages.Refused(str(error), "unsupported graph"))
        except ChromastreamError as error:
            return self.refusal(error)
        except MemoryError:
            return self.refusal(ChromastreamError("rank 0 is out of memory"))
        except Exception as error:  # noqa: BLE001
            # The other ranks are waiting for the next superstep, so the pool can end this job and serve the next.
            LOGGER.exception("a request failed")
            self.leave(session)
            return self.refusal(ChromastreamError(f"it failed with {type(error).__name__}; its log says more"))

    def refusal(self, error: ChromastreamError) -> PoolMessage:
        LOGGER.warning("refused a request: %s", printable(str(error)))
        self.stats.refusals += 1
        return PoolMessage(messages.Refused(str(error), "input" if isinstance(error, InputError) else "other"))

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
            self._ranks.broadcast()

    def _answer(self, session: Session, request: PoolMessage) -> PoolMessage:
        if isinstance(request.header, messages.Open):
            return PoolMessage(messages.Opened(self._open(session, request.header).partitions))
        if session.job is None:
            raise InputError("the first request must be Open")
        if session is not self._holder or self._pool is None:
            raise ChromastreamError("a later epoch of this job has taken over")
        match request.header:
            case messages.Color(first_batch):
                return self._color(session, self._pool, first_batch, request)
            case messages.Read(part, restarts):
                return PoolMessage(messages.Done(), [self._pool.read(part, restarts)])
            case messages.AskStats():
                return PoolMessage(messages.Stats(self._pool.partition_stats()))
        with timing(self.stats.seconds, "restore"):
            _fill(self._pool, session.graph, request)
        return PoolMessage(messages.Done())

    def _open(self, session: Session, request: messages.Open) -> Pool:
        if session.job:
            raise InputError("an exchange can open only one job")
        if self._holder and self._holder.job and self._holder.job.id != request.job:
            raise ChromastreamError("it serves one job at a time, and is busy with another")
        if request.epoch < self._epochs.get(request.job, request.epoch):
            raise ChromastreamError("a later epoch of this job has taken over")
        # A model runs on one worker's CPU, whatever this pool has.
        device, workers = (
            (self._device, self._ranks.size if self._ranks else 1) if request.model == "vertex" else ("cpu", 1)
        )
        settings = ColoringSettings(
            algorithm=request.algorithm,
            device=device if request.device == "auto" else request.device,
            threads=request.threads or self._threads,
            partitions=request.partitions or min(workers, MAX_PARTITIONS),
            ghost_layers=request.ghost_layers,
            max_colors=request.max_colors,
            balance=request.balance,
        )
        graph = GraphSettings(request.edge_ttl, request.directed, request.model)
        check_settings(settings, graph)
        self._end_job()
        try:
            pool = self._start_job(settings, graph)
        except BaseException:
            self._end_job()
            raise
        session.job, session.graph = JobEpoch(request.job, request.epoch), graph
        self._holder, self._pool = session, pool
        self.stats.jobs = 1
        self._epochs[request.job] = request.epoch
        if len(self._epochs) > _REMEMBERED_JOBS:
            del self._epochs[next(iter(self._epochs))]
        LOGGER.info("job %s has come, with --partitions %d", printable(request.job), pool.partitions)
        return pool

    def _start_job(self, settings: ColoringSettings, graph: GraphSettings) -> Pool:
        if self._ranks and settings.partitions != 1:
            self._ranks.broadcast(msgspec.json.encode((settings, graph)))
            self._has_followers = True
        pool = InProcessPool(settings, graph, self._ranks)
        pool.partition_stats()  # a rank that has no device says so now
        return pool

    def _end_job(self) -> None:
        if self._pool:
            self._pool.close()
        self._holder = self._pool = None
        self.stats.forget_job()
        if self._ranks and self._has_followers:
            self._ranks.end_job()
            self._has_followers = False

    def _color(self, session: Session, pool: Pool, first_batch: int, request: PoolMessage) -> PoolMessage:
        if session.next_batch not in (None, first_batch):
            raise InputError(f"batch {first_batch} is out of order; batch {session.next_batch} comes next")
        batches = messages.event_batches(first_batch, *request.expect(events_schema(session.graph), messages.CUTS))
        with timing(self.stats.seconds, "color"):
            colored = pool.color(batches)
        self.stats.count(colored)
        session.batches += len(batches.ends)
        session.next_batch = first_batch + len(batches.ends)
        return PoolMessage(messages.Colored(colored.color_seconds), [colored.deltas, colored.counts, colored.clique])


def _fill(pool: Pool, graph: GraphSettings, request: PoolMessage) -> None:
    match request.header:
        case messages.Restore():
            for table in request.tables:
                pool.restore(table)
        case messages.Adopt():
            events, cuts, deltas = request.expect(events_schema(graph), messages.CUTS, NAMED_DELTAS)
            pool.adopt(messages.event_batches(0, events, cuts), deltas)
        case messages.FinishRestore():
            pool.finish_restore(*request.expect(VERTICES))
        case header:
            raise InputError(f"{type(header).__name__} is not a request")


def follow(ranks: Ranks) -> None:
    """The main loop of the other ranks: holds their partitions of one job after another, until `Jobs.close`."""
    while announcement := ranks.broadcast():
        try:
            settings, graph = msgspec.json.decode(announcement, type=tuple[ColoringSettings, GraphSettings])
            open_native_pool(settings, graph, ranks).follow()
        except JobOver:
            continue
        except RankFailedError:
            failure = None
        except (ChromastreamError, ValueError) as error:
            failure = str(error)
        except MemoryError:
            failure = "out of memory"
        ranks.leave_job(failure)
