"""Prism, Beam's portable runner for one machine, and an external Beam worker pool for it. Both keep to loopback.

Run as a command, it builds Prism if need be, and prints its path.
"""

import fcntl
import importlib.metadata
import json
import os
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Self

from gpu_worker.commands import exit_status
from infra.broker import CACHE
from schemas.errors import ChromastreamError
from schemas.terminal import LOGGER

_MODULE = "github.com/apache/beam/sdks/v2"
_SERVER_SOURCE = "go/pkg/beam/runners/prism/internal/jobservices/server.go"
_EVERY_INTERFACE, _LOOPBACK = 'fmt.Sprintf(":%d", port)', 'fmt.Sprintf("127.0.0.1:%d", port)'
_START_SECONDS = 120


class _Server:
    """A process that listens on the port which ends its command line. It works in the folder of its log."""

    def __init__(self, command: Sequence[str | Path], log: Path) -> None:
        self.log = log
        self._command = command
        self._port = free_port()
        self.address = f"127.0.0.1:{self._port}"
        self._process: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    def start(self) -> None:
        with self.log.open("ab") as log:
            self._process = subprocess.Popen(
                [*self._command, str(self._port)],
                cwd=self.log.parent,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        deadline = time.monotonic() + _START_SECONDS
        with ExitStack() as on_failure:
            on_failure.callback(self.kill)
            while not self._is_listening():
                if self._process.poll() is not None or time.monotonic() > deadline:
                    raise ChromastreamError(f"{self.log.stem} did not start:\n{self.log.read_text()[-2000:]}")
                time.sleep(0.05)
            on_failure.pop_all()

    def kill(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()

    def _is_listening(self) -> bool:
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self._port)) == 0


class JobServer(_Server):
    def __init__(self, folder: Path) -> None:
        super().__init__([_prism(), "-serve_http=false", "-log_kind=text", "-job_port"], folder / "prism.log")

    def flags(self, workers: "BeamWorkers") -> list[str]:
        """The Beam options that send a job here."""
        environment = ["--environment_type=EXTERNAL", f"--environment_config={workers.address}"]
        return ["--runner=PortableRunner", f"--job_endpoint={self.address}", *environment]


class BeamWorkers(_Server):
    """They see only what is installed for `python`: neither this process's directory nor its PYTHONPATH."""

    def __init__(self, folder: Path, python: str | Path = sys.executable) -> None:
        super().__init__([python, "-I", Path(__file__).with_name("beam_workers.py")], folder / "beam-workers.log")


def free_port() -> int:
    """Below the ports that outgoing connections and the broker draw from, so that it stays free for a while."""
    while True:
        port = 10_000 + secrets.randbelow(5_000)
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port


def _prism() -> Path:
    """The program, of the same version as the Python SDK, built on first use."""
    version = importlib.metadata.version("apache-beam")
    program = CACHE / f"prism-{version}"
    CACHE.mkdir(exist_ok=True)
    with Path(__file__).open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not program.exists():
            LOGGER.info("building Prism %s with Go, once; it can take five minutes", version)
            with tempfile.TemporaryDirectory(dir=CACHE) as folder:
                _build(version, Path(folder)).rename(program)
    return program


def _build(version: str, folder: Path) -> Path:
    """Prism runs any command that a job names, asks for no password, and has no flag for its interface.

    So the one line that listens is changed, in a copy of its source.
    """
    module = Path(json.loads(_go(folder, "mod", "download", "-json", f"{_MODULE}@v{version}"))["Dir"])
    for source in (module / "go.mod", module / "go.sum", *module.glob("go/**/*")):
        if source.is_file():
            copy = folder / source.relative_to(module)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, copy)
    server = (folder / _SERVER_SOURCE).read_text()
    if _EVERY_INTERFACE not in server:
        raise ChromastreamError(f"cannot keep Prism {version} on loopback: {_SERVER_SOURCE} has changed")
    (folder / _SERVER_SOURCE).write_text(server.replace(_EVERY_INTERFACE, _LOOPBACK))
    _go(folder, "install", "-buildvcs=false", "./go/cmd/prism")
    return folder / "prism"


def _go(folder: Path, *arguments: str) -> str:
    if not shutil.which("go"):
        raise ChromastreamError("go is missing: Prism is built from source (https://go.dev/doc/install)")
    environment = os.environ | {"GOBIN": str(folder)}
    process = subprocess.run(["go", *arguments], cwd=folder, env=environment, capture_output=True, text=True)
    if process.returncode:
        raise ChromastreamError(f"go {arguments[0]} failed:\n{(process.stdout + process.stderr).strip()[-2000:]}")
    return process.stdout


if __name__ == "__main__":
    sys.exit(exit_status(lambda: print(_prism())))
