"""A live demonstration: starts a broker, a run and a replay of a made-up log, and shows the deltas as they come."""

import contextlib
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa

from chromastream_client.kafka.address import KafkaAddress
from chromastream_client.kafka.cluster import Cluster
from chromastream_client.locations import open_changelog
from chromastream_client.reader import Changelog
from chromastream_client.tables import DELTAS
from gpu_worker.commands import exit_status
from infra.broker import Broker
from pipelines.tail.rows import table_lines
from schemas.errors import ChromastreamError
from schemas.flags import parse_settings
from schemas.settings import setting, whole_number
from schemas.terminal import LOGGER


@dataclass(frozen=True)
class LiveSettings:
    events: int = setting(6000, "events in the log", parse=whole_number(100), metavar="N")
    rate: int = setting(100, "events a second", parse=whole_number(1), metavar="N")


def main(argv: Sequence[str] | None = None) -> int:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    return exit_status(lambda: _live(parse_settings(LiveSettings, argv, "live", __doc__)))


def _live(settings: LiveSettings) -> int:
    LOGGER.info("starting a Kafka broker; Ctrl-C stops everything")
    with tempfile.TemporaryDirectory(prefix="chromastream-") as folder, Broker(Path(folder, "broker")) as broker:
        return demonstrate(settings, Path(folder), broker.url("edges"), broker.url("colors"))


def demonstrate(settings: LiveSettings, folder: Path, edges: str, colors: str) -> int:
    """Returns the exit status of `verify`."""
    log = folder / "edges.csv"
    with started("generate", "social", "--events", settings.events, "--output", log) as generate:
        generate.wait()
    with Cluster(address := KafkaAddress.parse(edges)) as cluster:
        cluster.ensure_topic(address.topic, partitions=1)
    LOGGER.info("events go to %s, and deltas to %s", edges, colors)
    with (
        started("run", "--input", edges, "--output", colors, "--state-dir", folder / "state", "--quiet") as run,
        open_changelog(colors, may_be_vacant=True) as changelog,
    ):
        while not changelog.run() and run.poll() is None:
            time.sleep(0.1)
        with started("replay", log, "--to", edges, "--rate", settings.rate) as replay:
            for lines in table_lines(_deltas(changelog, settings.events, [run, replay]), DELTAS):
                print(lines, end="", flush=True)
            replay.wait()
    with started("verify", "--input", edges, "--changelog", colors) as verify:
        return verify.wait()


@contextlib.contextmanager
def started(name: str, *arguments: object, stdout: int | None = None) -> Iterator[subprocess.Popen[bytes]]:
    """A command in a process of its own, which has ended when the block has."""
    command = [sys.executable, "-m", f"pipelines.{name}", *map(str, arguments)]
    with subprocess.Popen(command, stdout=stdout, start_new_session=True) as process:
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(30)
            finally:
                process.kill()


def _deltas(changelog: Changelog, events: int, processes: Sequence[subprocess.Popen[bytes]]) -> Iterator[pa.Table]:
    batches = 0
    while events > 0:
        if any(process.poll() for process in processes):
            raise ChromastreamError("the demonstration has stopped, for the reason above")
        for chunk in changelog.follow(batches, wait=0.5):
            batches += chunk.batches.num_rows
            events -= sum(chunk.batches["events"].to_pylist())
            yield chunk.deltas


if __name__ == "__main__":
    sys.exit(main())
