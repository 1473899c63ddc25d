"""Fetches the jars of a Java server with Maven, once, into `.cache/`."""

import fcntl
import hashlib
import shutil
import subprocess
from collections.abc import Callable, Sequence
from pathlib import Path

from schemas.errors import ChromastreamError
from schemas.terminal import LOGGER

CACHE = Path(__file__).resolve().parents[1] / ".cache"


def jars(name: str, pom: Path, sources: Sequence[Path] = (), build: Callable[[Path], None] | None = None) -> Path:
    """The folder of the jars that `pom` names. `build` adds to a new folder what it makes of `sources`."""
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in (pom, *sources))).hexdigest()
    folder = CACHE / f"{name.lower()}-{digest[:8]}"
    CACHE.mkdir(exist_ok=True)
    with pom.open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.exists():
            LOGGER.info("fetching %s with Maven, once", name)
            partial = folder.with_suffix(".partial")
            run_java_tool(
                ["mvn", "-B", "-q", "-f", pom, "dependency:copy-dependencies", f"-DoutputDirectory={partial}"]
            )
            if build:
                build(partial)
            partial.rename(folder)
    return folder


def run_java_tool(command: Sequence[str | Path]) -> None:
    if not shutil.which(command[0]):
        raise ChromastreamError(
            f"{command[0]} is missing: this needs Java 17 and Maven (apt-get install default-jdk-headless maven)"
        )
    process = subprocess.run(command, capture_output=True, text=True)
    if process.returncode:
        raise ChromastreamError(f"{command[0]} failed:\n{(process.stdout + process.stderr).strip()[-2000:]}")
