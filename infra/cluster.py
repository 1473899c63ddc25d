"""A cluster on this machine's loopback, with no Docker: Flink, Beam workers, a broker and an MPI pool.

It replays a made-up log through them, verifies the changelog, and stops them all.
"""

import shlex
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from chromastream_client.kafka.address import KafkaAddress
from chromastream_client.kafka.cluster import Cluster
from gpu_worker.commands import exit_status
from infra.broker import Broker
from infra.flink import SLOTS, LocalFlink
from infra.installation import install
from infra.live import started
from infra.pool import LocalPool
from infra.servers import BeamWorkers, free_port
from operators.commit.journal import Journal
from schemas.errors import ChromastreamError
from schemas.flags import parse_settings
from schemas.settings import setting, whole_number
from schemas.terminal import LOGGER

_RANKS = 2
_TOPIC_PARTITIONS = 3


@dataclass(frozen=True)
class TrialSettings:
    events: int = setting(50_000, "events in the log", parse=whole_number(100), metavar="N")
    rate: int = setting(10_000, "events a second", parse=whole_number(1), metavar="N")


def main(argv: Sequence[str] | None = None) -> int:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    return exit_status(lambda: _try_out(parse_settings(TrialSettings, argv, "cluster", __doc__)))


def _try_out(settings: TrialSettings) -> int:
    with tempfile.TemporaryDirectory(prefix="chromastream-") as name, ExitStack() as parts:
        folder, pool_metrics, run_metrics = Path(name), free_port(), free_port()
        LOGGER.info("starting the cluster; Ctrl-C stops everything")
        python = install(folder / "workers")
        flink = parts.enter_context(LocalFlink(folder))
        LOGGER.info("  Flink         %s, two task managers with %d slots", flink.job_manager.address, SLOTS)
        LOGGER.info("  job server    %s", flink.job_server.address)
        workers = parts.enter_context(BeamWorkers(folder, python))
        LOGGER.info("  Beam workers  %s, with the wheel installed in %s", workers.address, python.parents[1])
        pool = parts.enter_context(LocalPool(_RANKS, folder / "pool.log", [f"--metrics-port={pool_metrics}"]))
        LOGGER.info("  pool          %s, %d ranks; metrics at %s", pool.address, _RANKS, _metrics_url(pool_metrics))
        broker = parts.enter_context(Broker(folder / "broker"))
        LOGGER.info("  broker        %s", broker.servers)
        LOGGER.info("replaying %s events; metrics at %s", f"{settings.events:,}", _metrics_url(run_metrics))
        flags = [*flink.flags(), *workers.flags(), "--parallelism=2", f"--pool={pool.address}"]
        status = _replay(
            settings, folder, broker.url("edges"), broker.url("colors"), [*flags, f"--metrics-port={run_metrics}"]
        )
        flink.job_manager.wait_until(flink.is_idle)
        LOGGER.info("Flink has no job left, and all of its slots are free")
        return status


def _replay(settings: TrialSettings, folder: Path, edges: str, colors: str, flags: Sequence[str]) -> int:
    """Returns the exit status of `verify`."""
    log, state = folder / "edges.csv", folder / "state"
    shape = ["--events", settings.events, "--vertices", settings.events // 5 + 200, "--deletions", 0.2]
    with started("generate", "communities", *shape, "--output", log) as generate:
        generate.wait()
    with Cluster(address := KafkaAddress.parse(edges)) as cluster:
        cluster.ensure_topic(address.topic, _TOPIC_PARTITIONS)
    arguments = ["--input", edges, "--output", colors, "--state-dir", str(state), *flags]
    LOGGER.info("python -m pipelines.run %s", shlex.join(arguments))
    with started("run", *arguments) as run:
        _await_events(0, state, [run])
        with started("replay", log, "--to", edges, "--rate", settings.rate) as replay:
            _await_events(settings.events, state, [run, replay])
            replay.wait()
    if run.returncode:
        return run.returncode
    with started("verify", "--input", edges, "--changelog", colors) as verify:
        return verify.wait()


def _await_events(count: int, state: Path, processes: Sequence[subprocess.Popen[bytes]]) -> None:
    while not (progress := Journal(str(state)).peek()) or progress.counts["events"] < count:
        if any(process.poll() for process in processes):
            raise ChromastreamError("the cluster has stopped, for the reason above")
        time.sleep(0.2)


def _metrics_url(port: int) -> str:
    return f"http://127.0.0.1:{port}/metrics"


if __name__ == "__main__":
    sys.exit(main())
