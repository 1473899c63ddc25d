"""The processes of an MPI pool. Their only communication is an all-to-all exchange of byte buffers."""

import os
import time
from collections.abc import Callable, Sequence
from typing import Any

from gpu_worker.devices import usable_cores
from schemas.errors import ChromastreamError

_DATA, _FAILURE, _JOB_OVER = range(3)
# MPI's blocking calls spin. These poll instead: eagerly at first, then with sleeps in proportion to the wait so far.
_EAGER_SECONDS = 0.001
_MAX_SLEEP = 0.025
_TRANSFER_SLEEP = 0.0002


class JobOver(Exception):
    """Rank 0 has ended the job."""


class Ranks:
    """This process's view of the MPI ranks. Only the main thread may use it."""

    def __init__(self) -> None:
        self._mpi = _start_mpi()
        self._world = self._mpi.COMM_WORLD
        host = self._world.Split_type(self._mpi.COMM_TYPE_SHARED)
        self.size: int = self._world.size
        self.rank: int = self._world.rank
        self.place: int = host.rank
        self.cores: int = max(1, min(usable_cores(), (os.cpu_count() or 1) // host.size))
        self._others = [rank for rank in range(self.size) if rank != self.rank]

    def swap(self, buffers: Sequence[bytes]) -> list[bytearray]:
        """Sends each other rank its buffer, and returns the buffer from each."""
        received, tags = self._swap(buffers, _DATA)
        if tags[0] == _JOB_OVER:
            raise JobOver
        if self.rank == 0 and _FAILURE in tags:
            failed = tags.index(_FAILURE)
            raise ChromastreamError(f"rank {failed}: {received[failed].decode()}")
        return received

    def end_job(self) -> None:
        """On rank 0: ends the other ranks' swap with JobOver."""
        self._swap([b""] * self.size, _JOB_OVER)

    def fail_job(self, reason: str) -> None:
        """On another rank: ends each of rank 0's swaps with an error, until the job is over."""
        buffers = [reason.encode()] + [b""] * (self.size - 1)
        while self._swap(buffers, _FAILURE)[1][0] != _JOB_OVER:
            pass

    def finish(self) -> None:
        self._mpi.Finalize()

    def abort(self) -> None:
        self._world.Abort(1)

    def _swap(self, buffers: Sequence[bytes], tag: int) -> tuple[list[bytearray], list[int]]:
        requests = [self._world.Isend(buffers[rank], rank, tag) for rank in self._others]
        received, tags = [bytearray()] * self.size, [_DATA] * self.size
        status = self._mpi.Status()
        for rank in self._others:
            message = _poll(_MAX_SLEEP, self._world.Improbe, rank, self._mpi.ANY_TAG, status)
            received[rank], tags[rank] = bytearray(status.Get_count()), status.Get_tag()
            requests.append(message.Irecv(received[rank]))
        _poll(_TRANSFER_SLEEP, self._mpi.Request.Testall, requests)
        return received, tags


def _poll(max_sleep: float, call: Callable[..., Any], *arguments: Any) -> Any:
    start = time.monotonic()
    # MPI moves messages along only within its calls, so the first of two may only bring in what the second finds.
    while not (result := call(*arguments) or call(*arguments)):
        waited = time.monotonic() - start
        if waited < _EAGER_SECONDS:
            os.sched_yield()
        else:
            time.sleep(min(waited / 16, max_sleep))
    return result


def _start_mpi() -> Any:
    try:
        import mpi4py

        mpi4py.rc.thread_level = "funneled"
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        cause = str(error).partition("\n")[0]
        raise ChromastreamError(
            f"a pool needs MPI ({cause}); pip install 'chromastream[mpi]', and mpich too if the machine has no MPI"
        ) from None
    return MPI
