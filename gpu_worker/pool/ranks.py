"""The processes of an MPI pool. Their only communication is an all-to-all exchange of bytes."""

import os
import struct
import time
from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from gpu_worker.devices import usable_cores
from schemas.errors import ChromastreamError

_DATA, _FAILURE, _JOB_OVER = range(3)
# The start of a block: the sender's status, whether any of its parts is too long for a block, and this part's size.
_HEADER = struct.Struct("<B?6xQ")
_MAX_BLOCK, _MIN_BLOCK, _ALL_BLOCKS = 2048, 64, 1 << 16
# MPI's blocking calls spin. These poll instead, and sleep for a share of the wait so far.
_MIN_SLEEP, _MAX_SLEEP, _SLEEP_SHARE = 0.00002, 0.025, 1 / 8


class JobOver(Exception):
    """Rank 0 has ended the job."""


class RankFailedError(ChromastreamError):
    """Another rank cannot go on with the job."""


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
        self._block = max(_MIN_BLOCK, min(_MAX_BLOCK, _ALL_BLOCKS // self.size))
        self._sent, self._received = (memoryview(bytearray(self._block * self.size)) for _ in range(2))

    def swap(self, data: bytes | memoryview, sizes: Sequence[int]) -> list[memoryview]:
        """Sends each rank its part of the data, and returns the part from each. They last until the next call."""
        parts, statuses = self._swap(data, sizes, _DATA)
        if statuses[0] == _JOB_OVER:
            raise JobOver
        if _FAILURE in statuses:
            failed = statuses.index(_FAILURE)
            raise RankFailedError(f"rank {failed}: {str(parts[failed], 'utf-8')}")
        return parts

    def broadcast(self, data: bytes = b"") -> bytes:
        """What rank 0 gives."""
        return bytes(self.swap(data * self.size, [len(data)] * self.size)[0])

    def end_job(self) -> None:
        """On rank 0: ends the other ranks' swap with JobOver."""
        self._swap(b"", [0] * self.size, _JOB_OVER)

    def leave_job(self, failure: str | None) -> None:
        """On another rank: waits until the job is over. A failure of its own ends the others' swaps with an error."""
        reason, status = (b"", _DATA) if failure is None else (failure.encode(), _FAILURE)
        while self._swap(reason, [len(reason)] + [0] * (self.size - 1), status)[1][0] != _JOB_OVER:
            pass

    def finish(self) -> None:
        self._mpi.Finalize()

    def abort(self) -> None:
        self._world.Abort(1)

    def _swap(self, data: bytes | memoryview, sizes: Sequence[int], status: int) -> tuple[list[memoryview], list[int]]:
        """One collective tells the sizes, and carries the short parts. Most supersteps need no second for long ones."""
        room, blocks = self._block - _HEADER.size, range(0, len(self._sent), self._block)
        starts, has_long_part = [0, *accumulate(sizes)][:-1], max(sizes) > room
        for block, start, size in zip(blocks, starts, sizes, strict=True):
            _HEADER.pack_into(self._sent, block, status, has_long_part, size)
            if 0 < size <= room:
                self._sent[block + _HEADER.size : block + _HEADER.size + size] = data[start : start + size]
        self._wait(self._world.Ialltoall(self._sent, self._received))

        statuses, have_long_parts, lengths = zip(
            *(_HEADER.unpack_from(self._received, at) for at in blocks), strict=True
        )
        parts = [
            self._received[at + _HEADER.size : at + _HEADER.size + size]
            for at, size in zip(blocks, lengths, strict=True)
        ]
        if any(have_long_parts):
            sent, received = ([size * (size > room) for size in each] for each in (sizes, lengths))
            *places, total = 0, *accumulate(received)
            rest = np.empty(total, np.uint8).data
            byte = self._mpi.BYTE
            self._wait(self._world.Ialltoallv([data, (sent, starts), byte], [rest, (received, places), byte]))
            parts = [
                rest[at : at + size] if size else part for at, size, part in zip(places, received, parts, strict=True)
            ]
        return parts, list(statuses)

    def _wait(self, request: Any) -> None:
        start = time.monotonic()
        while True:
            # MPI moves about one message in a call. With fewer calls, a collective would take a sleep for every few
            # ranks, and the ranks would lengthen each other's sleeps without end.
            for _ in range(self.size + 2):
                if request.Test():
                    return
            time.sleep(min(_MIN_SLEEP + (time.monotonic() - start) * _SLEEP_SHARE, _MAX_SLEEP))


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
