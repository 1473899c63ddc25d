"""Sends batches to the pool. A pool is only a cache: one that dies is waited for, and refilled from the state."""

import dataclasses
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from chromastream_client.stopping import raise_if_stopped
from gpu_worker.pool import open_pool
from gpu_worker.pool.protocol import EventBatches, JobEpoch, Pool, PoolLostError
from gpu_worker.settings import ColoringSettings
from operators.commit import refill
from operators.commit.journal import Journal
from operators.commit.pool_ahead import PoolAhead, TimedBatches
from operators.commit.refill import Refilled
from schemas.errors import ChromastreamError
from schemas.graph import GraphSettings
from schemas.settings import format_duration
from schemas.terminal import LOGGER

Answer = TypeVar("Answer")

_FIRST_PAUSE = 0.1
_LONGEST_PAUSE = 2.0
_MAX_LOSSES = 5  # within one request
_NOTHING_LOST = "Nothing is lost: the same command goes on from here"


class PoolClient:
    """A pool client that reconnects and refills the pool after a failure.

    The first connection is not retried, as its address may be wrong. `settle` waits until the journal has all that the
    pool has been given. `needs_snapshot` says that the journal does not lead to the pool's state, and is for the caller
    to clear.

    With `ahead`, it takes over that pool, and gives the answers that are ready before it asks for new ones.
    """

    def __init__(
        self,
        settings: ColoringSettings,
        graph: GraphSettings,
        job: JobEpoch,
        journal: Journal,
        settle: Callable[[], None],
        ahead: PoolAhead | None = None,
    ) -> None:
        self._graph = graph
        self._job = job
        self._journal = journal
        self._settle = settle
        self._ahead = ahead
        self._pool: Pool = ahead.pool if ahead else open_pool(settings, graph, job)
        # The deltas depend on the partitions, so they stay the same if the pool comes back with other ranks.
        self._settings = dataclasses.replace(settings, partitions=self._pool.partitions)
        self._is_filled = False
        self._refilled = Refilled()
        self.needs_snapshot = False

    @property
    def is_ahead(self) -> bool:
        """Whether the pool is past the batches that were asked for. To `ask` anything then costs a refill."""
        return self._ahead is not None and self._ahead.is_ahead

    def fill(self, is_graph_new: bool) -> Refilled:
        if self._ahead and is_graph_new:
            self._is_filled = True
            return self._refilled
        if self._ahead:  # another run has committed batches since it began
            self._start_over()
        return self.ask(lambda _: self._refilled)

    def color(self, batches: EventBatches) -> TimedBatches:
        if self._ahead and (answer := self._ahead.take(batches)):
            return answer
        start = time.perf_counter()
        return TimedBatches(self.ask(lambda pool: pool.color(batches)), time.perf_counter() - start)

    def halt(self) -> None:
        """Lets the pool get no further ahead."""
        if self._ahead:
            self._ahead.halt()

    def close(self) -> None:
        if self._ahead:
            self._ahead.close()
            self._ahead = None
        with suppress(PoolLostError):
            self._pool.close()

    def ask(self, question: Callable[[Pool], Answer]) -> Answer:
        """Makes a request of a pool that is at the journal's head, again after each time that it was lost."""
        if self.is_ahead:
            self._start_over()
        losses = 0
        while True:
            try:
                if not self._is_filled:
                    self._fill()
                    if losses:
                        LOGGER.info("the pool is back, and refilled")
                return question(self._pool)
            except PoolLostError as error:
                if (losses := losses + 1) == _MAX_LOSSES:
                    cause = f"the pool was lost {losses} times over the same batches, which may not fit it"
                    raise ChromastreamError(f"{cause} ({error}). {_NOTHING_LOST}") from error
                self._is_filled = False
                self._wait_for_pool(error)

    def _fill(self) -> None:
        self._settle()
        refilled = refill.replay(self._pool, self._journal)
        if not refilled:
            self._reopen()
            refilled = refill.adopt(self._pool, self._journal)
        self._refilled, self._is_filled, self.needs_snapshot = refilled, True, refilled.needs_snapshot

    def _start_over(self) -> None:
        self._reopen()
        self._is_filled = False

    def _reopen(self) -> None:
        self.close()
        self._pool = open_pool(self._settings, self._graph, self._job)

    def _wait_for_pool(self, loss: PoolLostError) -> None:
        timeout = format_duration(self._settings.pool_timeout)
        LOGGER.warning("lost the pool; waiting up to %s for it to come back (%s)", timeout, loss)
        pause, deadline = _FIRST_PAUSE, time.monotonic() + self._settings.pool_timeout / 1e6
        while True:
            self.close()
            time.sleep(pause)
            self._journal.check()
            raise_if_stopped("the pool")
            try:
                return self._reopen()
            except PoolLostError as error:
                if time.monotonic() >= deadline:
                    cause = f"the pool has not come back within --pool-timeout {timeout}"
                    raise ChromastreamError(f"{cause} ({error}). {_NOTHING_LOST}") from error
            pause = min(2 * pause, _LONGEST_PAUSE)
