"""Prism, Beam's portable runner for one machine, on loopback.

Run as a command, it builds Prism if need be, and prints its path.
"""

import fcntl
import importlib.metadata
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from gpu_worker.commands import exit_status
from infra.jars import CACHE
from infra.servers import LocalServer, free_port
from schemas.errors import ChromastreamError
from schemas.terminal import LOGGER

_MODULE = "github.com/apache/beam/sdks/v2"
_SERVER_SOURCE = "go/pkg/beam/runners/prism/internal/jobservices/server.go"
_EVERY_INTERFACE, _LOOPBACK = 'fmt.Sprintf(":%d", port)', 'fmt.Sprintf("127.0.0.1:%d", port)'


class Prism(LocalServer):
    def __init__(self, folder: Path) -> None:
        port = free_port()
        command = [str(_prism()), "-serve_http=false", "-log_kind=text", f"-job_port={port}"]
        super().__init__(command, port, folder / "prism.log")

    def flags(self) -> list[str]:
        """The Beam options that send a job here."""
        return ["--runner=PortableRunner", f"--job_endpoint={self.address}"]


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
