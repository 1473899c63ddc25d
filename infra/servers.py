"""Server processes on this machine's loopback, for trials and tests."""

import os
import secrets
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Self

from schemas.errors import ChromastreamError

_START_SECONDS = 180


class LocalServer:
    """A process that listens on `port`, and works in the folder of its log. It can be killed and started again."""

    def __init__(
        self, command: Sequence[str | Path], port: int, log: Path, environment: Mapping[str, str] | None = None
    ) -> None:
        self.log = log
        self.address = f"127.0.0.1:{port}"
        self._command = command
        self._port = port
        self._environment = {**os.environ, **(environment or {})}
        self._process: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    def start(self) -> None:
        self.launch()
        self.wait_until(self.is_listening)

    def launch(self) -> None:
        """Starts the process, and does not wait for it."""
        with self.log.open("ab") as log:
            self._process = subprocess.Popen(
                self._command,
                cwd=self.log.parent,
                env=self._environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    def wait_until(self, is_ready: Callable[[], bool]) -> None:
        deadline = time.monotonic() + _START_SECONDS
        with ExitStack() as on_failure:
            on_failure.callback(self.kill)
            while not is_ready():
                if not self._process or self._process.poll() is not None or time.monotonic() > deadline:
                    raise ChromastreamError(f"{self.log.stem} did not start:\n{self.log.read_text()[-2000:]}")
                time.sleep(0.1)
            on_failure.pop_all()

    def is_listening(self) -> bool:
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self._port)) == 0

    def process_ids(self) -> list[int]:
        """The server's process, and then those that it has started."""
        return [self._process.pid, *children(self._process.pid)] if self._process else []

    def kill(self) -> None:
        """SIGKILL for the server and all that it has started."""
        if self._process:
            with suppress(ProcessLookupError):
                os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()
            self._process = None


class BeamWorkers(LocalServer):
    """An external pool of Beam workers, each a process. They see only what is installed for `python`."""

    def __init__(self, folder: Path, python: str | Path = sys.executable) -> None:
        port, script = free_port(), Path(__file__).with_name("beam_workers.py")
        # Beam starts each worker with the `python` that it finds on the path.
        path = f"{Path(python).parent}{os.pathsep}{os.environ.get('PATH', '')}"
        environment = {"PATH": path, "PYTHONPATH": "", "PYTHONSAFEPATH": "1"}
        super().__init__([python, script, str(port)], port, folder / "beam-workers.log", environment)

    def flags(self) -> list[str]:
        """The Beam options that send a job's work here."""
        return ["--environment_type=EXTERNAL", f"--environment_config={self.address}"]


def free_port() -> int:
    """Below the ports that outgoing connections and the broker draw from, so that it stays free for a while."""
    while True:
        port = 10_000 + secrets.randbelow(5_000)
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port


def children(parent: int) -> list[int]:
    found = []
    for status in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            if int(status.read_text().rpartition(")")[2].split()[1]) == parent:
                found.append(int(status.parent.name))
    return found
