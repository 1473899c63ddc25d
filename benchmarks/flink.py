"""Measures a run on a local Flink cluster: its rate beside the embedded runner's, its idle cost and its latency."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.latency import lone_event
from benchmarks.processes import chromastream
from chromastream_client.kafka.address import KafkaAddress
from chromastream_client.kafka.cluster import Cluster
from gpu_worker.commands import exit_status
from infra.broker import Broker
from infra.flink import LocalFlink
from infra.live import started
from infra.servers import BeamWorkers, children
from operators.kafka.event_producer import EventProducer
from pipelines.consumer import ColorView
from schemas.flags import parse_settings
from schemas.settings import setting

PARTITIONS = 4
_INPUTS = {"log": "a log", "json": "a topic of JSON", "arrow": "a topic of Arrow"}
_SETTLING_SECONDS = 10
_LONE_EVENT_GAP = 2.3  # seconds: longer than a reader's idle wait, and out of step with it


@dataclass(frozen=True)
class FlinkBenchmark:
    full: bool = setting(False, "20 million events rather than 2 million, and a longer idle time")
    only: str | None = setting(None, "one part alone", choices=(*_INPUTS, "idle"))


def main(argv: Sequence[str] | None = None) -> int:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the servers are stopped too
    return exit_status(lambda: _benchmark(parse_settings(FlinkBenchmark, argv, "benchmarks.flink", __doc__)))


def _benchmark(settings: FlinkBenchmark) -> None:
    with (
        tempfile.TemporaryDirectory() as name,
        Broker(Path(name, "broker")) as broker,
        LocalFlink(Path(name)) as flink,
        BeamWorkers(Path(name)) as workers,
    ):
        bench = FlinkBench(Path(name), broker, [*flink.flags(), *workers.flags(), "--parallelism=2"])
        if settings.only != "idle":
            bench.rates(20_000_000 if settings.full else 2_000_000, [settings.only] if settings.only else [*_INPUTS])
        if settings.only in (None, "idle"):
            bench.idle(60 if settings.full else 20)


@dataclass
class FlinkBench:
    folder: Path
    broker: Broker
    on_flink: list[str]

    def rates(self, events: int, kinds: Sequence[str]) -> None:
        small, large = self._inputs("small", 1000, kinds), self._inputs("large", events, kinds)
        self._seconds(small[kinds[0]], self.on_flink)  # the JVMs load their classes
        print(f"{events:,} R-MAT events in batches of 100,000. Start-up is the same command on 1,000 events.")
        print(f"{'from':<18}{'embedded s':>11}{'start-up':>9}{'Flink s':>9}{'start-up':>9}   share (target: 25%)")
        for kind in kinds:
            here, here_start, there, there_start = (
                self._seconds(inputs[kind], flags) for flags in ([], self.on_flink) for inputs in (large, small)
            )
            share = (here - here_start) / (there - there_start)
            print(
                f"{_INPUTS[kind]:<18}{here:11.1f}{here_start:9.1f}{there:9.1f}{there_start:9.1f}   {share:.0%}",
                flush=True,
            )

    def idle(self, seconds: int) -> None:
        edges, colors = self.broker.url("idle"), self.broker.url("idle-colors")
        flags = ["--input", edges, "--output", colors, "--state-dir", self.folder / "idle", "--quiet", *self.on_flink]
        with Cluster(KafkaAddress.parse(edges)) as cluster, ColorView(colors) as view:
            cluster.ensure_topic("idle", PARTITIONS)
            producer = EventProducer(cluster, PARTITIONS, "json")
            without_a_job = self._cores(seconds)
            with started("run", *flags, stdout=subprocess.DEVNULL) as run:
                lone_event("first", _LONE_EVENT_GAP, producer, view, run)
                with_the_job = self._cores(seconds)
                waits = [
                    lone_event(f"lone {number}", _LONE_EVENT_GAP, producer, view, run) for number in range(seconds // 2)
                ]
        chromastream("verify", "--input", edges, "--changelog", colors)
        print(f"An idle topic of {PARTITIONS} partitions, over {seconds} s (target: 0.1 of a core)")
        print(
            f"  the command, Flink and the workers take {with_the_job:.3f}; Flink with no job takes {without_a_job:.3f}"
        )
        median, worst = np.percentile(waits, [50, 100]) * 1000
        print("A lone event, from produce to ColorView (target: 500 ms)")
        print(f"  median {median:.0f} ms, worst of {len(waits)} {worst:.0f} ms")

    def _cores(self, seconds: int) -> float:
        """The cores that the processes below this one take on average once they have settled, but for the broker."""
        time.sleep(_SETTLING_SECONDS)
        before = _cpu_seconds(os.getpid())
        time.sleep(seconds)
        after = _cpu_seconds(os.getpid())
        return (
            sum(after[process] - before.get(process, 0) for process in after if process != self.broker.pid()) / seconds
        )

    def _inputs(self, name: str, events: int, kinds: Sequence[str]) -> dict[str, str]:
        log = self.folder / f"{name}.csv"
        chromastream("generate", "rmat", "--events", events, "--vertices", events // 10, "--output", log)
        inputs = {"log": str(log)}
        for encoding in set(kinds) - {"log"}:
            inputs[encoding] = self.broker.url(f"{name}-{encoding}")
            chromastream("replay", log, "--to", inputs[encoding], "--encoding", encoding, "--partitions", PARTITIONS)
        return inputs

    def _seconds(self, source: str, flags: Sequence[str]) -> float:
        with tempfile.TemporaryDirectory(dir=self.folder) as output:
            own = ["--input", source, "--output", output, "--batch-size=100000", "--stop-at-end"]
            seconds = chromastream("run", *own, *flags).seconds
            if flags:
                chromastream("verify", "--input", source, "--changelog", output)
        return seconds


def _cpu_seconds(parent: int) -> dict[int, float]:
    spent: dict[int, float] = {}
    for child in children(parent):
        with suppress(OSError):
            user, system = Path(f"/proc/{child}/stat").read_text().rpartition(")")[2].split()[11:13]
            spent |= {child: (int(user) + int(system)) / os.sysconf("SC_CLK_TCK"), **_cpu_seconds(child)}
    return spent


if __name__ == "__main__":
    sys.exit(main())
