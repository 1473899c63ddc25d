"""A real MPI worker pool on this machine's loopback, for tests, benchmarks and demos."""

import os
import select
import signal
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Self

from infra.servers import children
from schemas.errors import ChromastreamError

_START_SECONDS = 120
_STOP_SECONDS = 20
# Ranks that open ports of their own do so on loopback. The launcher's control port cannot be confined like that.
_LOOPBACK_ONLY = {"FI_TCP_IFACE": "lo", "FI_SOCKETS_IFACE": "lo", "UCX_TLS": "self,sm"}


def mpiexec(ranks: int) -> list[str]:
    """The start of a command line, with the launcher of the `mpich` package."""
    launcher = Path(sys.executable).with_name("mpiexec")
    settings = [word for name, value in _LOOPBACK_ONLY.items() for word in ("-genv", name, value)]
    return [str(launcher), "-launcher", "fork", "-hosts", "127.0.0.1", "-iface", "lo", *settings, "-n", str(ranks)]


class LocalPool:
    """`flags` go to `serve`, and its messages to the file `log`. Once started, it keeps its address over restarts."""

    def __init__(self, ranks: int, log: Path, flags: Sequence[str] = (), address: str = "grpc://127.0.0.1:0") -> None:
        self.ranks = ranks
        self.log = log
        self.address = address
        self._flags = flags
        self._process: subprocess.Popen[str] | None = None

    def start(self) -> None:
        serve = [sys.executable, "-m", "gpu_worker", "serve", "--listen", self.address, *self._flags]
        with self.log.open("a") as log:
            self._process = process = subprocess.Popen(
                [*mpiexec(self.ranks), *serve], stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=log, text=True
            )
        assert process.stdout
        line = process.stdout.readline() if select.select([process.stdout], [], [], _START_SECONDS)[0] else ""
        if not line.startswith("listening on "):
            self.stop()
            raise ChromastreamError(f"the pool did not start: {line}{self.log.read_text()[-2000:]}")
        self.address = line.split()[2]

    def rank_ids(self) -> list[int]:
        """The process ids of the ranks, which are the launcher's grandchildren."""
        proxies = children(self._process.pid) if self._process else []
        return sorted(rank for proxy in proxies for rank in children(proxy))

    def kill(self, rank: int = 0) -> None:
        """SIGKILL for one rank, upon which the launcher ends the others."""
        os.kill(self.rank_ids()[rank], signal.SIGKILL)
        self._wait()

    def stop(self) -> int | None:
        """The launcher's exit status, if it was running."""
        if self._process:
            self._process.terminate()
        return self._wait()

    def restart(self) -> None:
        self.stop()
        self.start()

    def _wait(self) -> int | None:
        if not self._process:
            return None
        try:
            self._process.communicate(timeout=_STOP_SECONDS)
        except subprocess.TimeoutExpired:
            for process_id in self.rank_ids():
                with suppress(ProcessLookupError):
                    os.kill(process_id, signal.SIGKILL)
            self._process.kill()
            self._process.communicate()
        status, self._process = self._process.returncode, None
        return status

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
