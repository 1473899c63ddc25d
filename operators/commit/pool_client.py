"""Sends batches to the pool. A pool is only a cache: one that dies is waited for, and refilled from the state."""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from gpu_worker.batches import ColoredBatches, EdgeChanges, Ids
from gpu_worker.graph_state import GraphState
from gpu_worker.pool import open_pool
from gpu_worker.pool.protocol import JobEpoch, Pool, PoolLostError
from gpu_worker.settings import ColoringSettings
from operators.commit.color_table import ColorTable
from operators.commit.journal import Journal
from operators.commit.stopping import raise_if_stopped
from schemas.errors import ChromastreamError
from schemas.graph import GraphSettings
from schemas.settings import format_duration
from schemas.stored.errors import reading
from schemas.terminal import LOGGER

Answer = TypeVar("Answer")

_FIRST_PAUSE = 0.1
_LONGEST_PAUSE = 2.0
_MAX_LOSSES = 5  # within one request
_NOTHING_LOST = "Nothing is lost: the same command goes on from here"


def recover(journal: Journal, graph: GraphSettings) -> tuple[GraphState, ColorTable]:
    """The state at the journal's head. Entries hold results, so nothing is colored again."""
    graph_state, coloring = GraphState(graph), ColorTable()
    for entry in journal.entries():
        with reading(journal.path, "a chain of entries that fit together"):
            graph_state.restore(entry.graph)
            coloring.apply(entry)
    return graph_state, coloring


class PoolClient:
    """A pool client that reconnects and reloads the graph after a failure.

    The first connection is not retried, as its address may be wrong.
    """

    def __init__(self, settings: ColoringSettings, job: JobEpoch, journal: Journal, graph: GraphSettings) -> None:
        self._settings = settings
        self._job = job
        self._journal = journal
        self._graph = graph
        self._pool = open_pool(settings, job)

    def fill(self, graph_state: GraphState, coloring: ColorTable) -> None:
        try:
            self._pool.restore(coloring.graph(graph_state), coloring.owners())
        except PoolLostError as error:
            self._refill(error)

    def color(self, changes: EdgeChanges) -> tuple[ColoredBatches, Ids]:
        """Colors the batches that come after the journal's head. Also returns the clique after them."""
        return self.ask(lambda pool: (pool.color(changes), pool.clique()))

    def close(self) -> None:
        with suppress(PoolLostError):
            self._pool.close()

    def ask(self, question: Callable[[Pool], Answer]) -> Answer:
        """Makes a request, again after each refill of a pool that was lost."""
        losses = 0
        while True:
            try:
                return question(self._pool)
            except PoolLostError as error:
                if (losses := losses + 1) == _MAX_LOSSES:
                    cause = f"the pool was lost {losses} times over the same batches, which may not fit it"
                    raise ChromastreamError(f"{cause} ({error}). {_NOTHING_LOST}") from error
                self._refill(error)

    def _refill(self, loss: PoolLostError) -> None:
        timeout = format_duration(self._settings.pool_timeout)
        LOGGER.warning("lost the pool; waiting up to %s for it to come back (%s)", timeout, loss)
        # From the files, since the colorer's graph state may be ahead of the journal.
        graph_state, coloring = recover(self._journal, self._graph)
        pause, deadline = _FIRST_PAUSE, time.monotonic() + self._settings.pool_timeout / 1e6
        while True:
            self.close()
            time.sleep(pause)
            self._journal.check()
            raise_if_stopped("the pool")
            try:
                self._pool = open_pool(self._settings, self._job)
                self._pool.restore(coloring.graph(graph_state), coloring.owners())
            except PoolLostError as error:
                if time.monotonic() >= deadline:
                    cause = f"the pool has not come back within --pool-timeout {timeout}"
                    raise ChromastreamError(f"{cause} ({error}). {_NOTHING_LOST}") from error
            else:
                LOGGER.info("the pool is back, and refilled")
                return
            pause = min(2 * pause, _LONGEST_PAUSE)
