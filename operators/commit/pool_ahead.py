"""A new pool that colors a log's first batches before the colorer opens, while the rest of the log is checked."""

import threading
import time
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from gpu_worker.pool.in_process import InProcessPool
from gpu_worker.pool.protocol import EventBatches, NamedBatches
from operators.batching.groups import BatchGroup
from operators.commit.entries import BatchSequence
from operators.commit.job_spec import JobSpec
from schemas.events import Int64s

# No snapshot can be taken while the pool is ahead, so the journal grows by all the events that it has colored, and
# their deltas wait in memory. Both must follow the live graph and not the log.
_EVENTS_PER_EDGE, _MIN_EVENTS = 2, 1 << 20
_BYTES_PER_EDGE, _MIN_BYTES = 16, 32 << 20


class TimedBatches(NamedTuple):
    colored: NamedBatches
    seconds: float  # that the pool took in all


class _Answer(NamedTuple):
    first_batch: int
    ends: Int64s
    outcome: TimedBatches | Exception


class PoolAhead:
    """Colors groups on a thread, from batch 0 on, and keeps the answers until they are taken. It writes nothing.

    It halts for good when the groups end, when it is too far ahead, or when its answers are taken faster than they
    come. The groups must have ended, or be ready to be read, before it is asked for an answer, halted or closed.
    """

    def __init__(self, job: JobSpec, groups: Iterable[BatchGroup]) -> None:
        self.pool = InProcessPool(job.coloring, job.start.run.graph)
        self._answers: deque[_Answer] = deque()
        self._halting = threading.Event()
        self._thread = threading.Thread(target=self._color, args=(job, groups), name="color-ahead")
        self._thread.start()

    @property
    def is_ahead(self) -> bool:
        """Whether the pool has, or may yet get, batches whose answer has not been taken."""
        return self._thread.is_alive() or bool(self._answers)

    def take(self, batches: EventBatches) -> TimedBatches | None:
        """The next answer, if there is one and it is for these batches. Raises what the pool raised for them."""
        if not self._answers:
            self.halt()
        if not self._answers:
            return None
        first_batch, ends, outcome = self._answers[0]
        if first_batch != batches.first_batch or not np.array_equal(ends, batches.ends):
            return None
        if isinstance(outcome, Exception):
            raise outcome
        self._answers.popleft()
        return outcome

    def halt(self) -> None:
        """Waits for the group that is being colored, and colors no more."""
        self._halting.set()
        self._thread.join()

    def close(self) -> None:
        self.halt()
        self._answers.clear()
        self.pool.close()

    def _color(self, job: JobSpec, groups: Iterable[BatchGroup]) -> None:
        sequence, events, size = BatchSequence(job, job.start), 0, 0
        # A group that cannot be read is not colored. The colorer's own reading then meets the error, and tells of it.
        with suppress(OSError, MemoryError):
            for group in groups:
                if self._halting.is_set():
                    return
                batches = sequence.next(group)
                outcome = self._outcome(batches)
                self._answers.append(_Answer(batches.first_batch, batches.ends, outcome))
                if isinstance(outcome, Exception):
                    return
                deltas, counts = outcome.colored.deltas, outcome.colored.counts
                events += group.events.num_rows
                size += deltas.nbytes + counts.nbytes + outcome.colored.clique.nbytes
                if _is_too_far(events, size, edges=counts["edges"][-1].as_py()):
                    return

    def _outcome(self, batches: EventBatches) -> TimedBatches | Exception:
        start = time.perf_counter()
        try:
            return TimedBatches(self.pool.color(batches), time.perf_counter() - start)
        except Exception as error:  # noqa: BLE001 - it counts only once the batches before these are committed
            return error


def _is_too_far(events: int, size: int, edges: int) -> bool:
    return events >= max(_MIN_EVENTS, _EVENTS_PER_EDGE * edges) or size >= max(_MIN_BYTES, _BYTES_PER_EDGE * edges)
