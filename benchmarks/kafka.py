"""Measures the Kafka path against a broker of its own: throughput beside its peers, latency, and memory."""

import mmap
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pyarrow as pa

from benchmarks import topic_shapes
from benchmarks.latency import lone_event
from benchmarks.processes import Cost, chromastream, python
from chromastream_client.kafka.address import KafkaAddress
from chromastream_client.kafka.cluster import Cluster
from gpu_worker.commands import exit_status
from infra.broker import Broker
from infra.live import started
from operators.kafka.event_producer import EventProducer
from pipelines.consumer import ColorView
from schemas.batching import BatchSettings
from schemas.errors import ChromastreamError
from schemas.events import EVENTS
from schemas.flags import parse_settings
from schemas.settings import setting

PARTITIONS = 4
LIVE_RATE = 10_000  # events a second
LIVE_TTL = 5  # seconds
SENDS_A_SECOND = 100
LONE_EVENTS = 30

BARE_LOOP = """
import sys
from kafka import KafkaConsumer, TopicPartition
servers, topic, partitions, left = *sys.argv[1:3], *map(int, sys.argv[3:])
consumer = KafkaConsumer(bootstrap_servers=servers, auto_offset_reset="earliest", max_poll_records=10_000)
consumer.assign([TopicPartition(topic, partition) for partition in range(partitions)])
while left > 0:
    left -= sum(map(len, consumer.poll(1000).values()))
"""


@dataclass(frozen=True)
class BenchmarkSettings:
    full: bool = setting(False, "longer logs, and ten minutes of live events")
    only: str | None = setting(None, "one part alone", choices=("json", "arrow", "live", "lone", "start"))
    peer: str | None = setting(None, "a Python that has another release, to run beside this one", metavar="PYTHON")


def main(argv: Sequence[str] | None = None) -> int:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the broker is stopped too
    return exit_status(lambda: _benchmark(parse_settings(BenchmarkSettings, argv, "benchmarks.kafka", __doc__)))


def _benchmark(settings: BenchmarkSettings) -> None:
    with tempfile.TemporaryDirectory() as name, Broker(Path(name, "broker")) as broker:
        bench = KafkaBench(Path(name), broker)
        parts = {
            "json": lambda: bench.json(3_000_000 if settings.full else 400_000, settings.peer),
            "arrow": lambda: bench.arrow(10_000_000 if settings.full else 2_000_000, settings.peer),
            "live": lambda: bench.live(600 if settings.full else 10),
            "lone": bench.lone,
            "start": bench.start,
        }
        for part in [settings.only] if settings.only else parts:
            parts[part]()


@dataclass
class KafkaBench:
    folder: Path
    broker: Broker

    def json(self, events: int, peer: str | None) -> None:
        log, topic = self._published(events, "json")
        avro, changes = self.broker.url("avro"), self.broker.url("debezium")
        with ProcessPoolExecutor(1) as apart:  # or the runs would inherit its peak memory
            for url, encode in (avro, topic_shapes.as_avro), (changes, topic_shapes.as_debezium):
                apart.submit(topic_shapes.publish, log, url, PARTITIONS, encode).result()
        bare = ["-c", BARE_LOOP, self.broker.servers, "json", PARTITIONS]
        rows = {"a bare kafka-python loop": _net(python(*bare, events), python(*bare, 0))}
        if peer:
            rows = {"the peer release, JSON": self._run(topic, self.broker.url("peer-colors"), interpreter=peer)} | rows
        rows["run, JSON"] = self._run(topic, self.broker.url("json-colors"))
        with topic_shapes.schema_registry() as registry:
            rows["run, Avro"] = self._run(avro, self.broker.url("avro-colors"), f"--schema-registry={registry}")
        rows["run, Debezium"] = self._run(changes, self.broker.url("debezium-colors"))
        _print_rates("Topic to topic, one-event", events, rows, target=0.75 if peer else 0.7)

    def arrow(self, events: int, peer: str | None) -> None:
        log, topic = self._published(events, "arrow")
        rows = {
            "run, file to directory": self._run(log, self.folder / "file-colors"),
            "run, topic to directory": self._run(topic, self.folder / "colors"),
            "run, topic to topic": self._run(topic, self.broker.url("arrow-colors")),
            "the same, and a table": self._run(topic, self.broker.url("with-table"), "--table-topic=table"),
        }
        if peer:
            rows["the peer, topic to topic"] = self._run(topic, self.broker.url("peer-arrow-colors"), interpreter=peer)
        _print_rates("Arrow", events, rows, target=0.5)

    def live(self, seconds: int) -> None:
        edges, colors = self.broker.url("live"), self.broker.url("live-colors")
        flags = ["--state-dir", self.folder / "live", "--edge-ttl", LIVE_TTL, "--quiet"]
        with Cluster(KafkaAddress.parse(edges)) as cluster:
            cluster.ensure_topic("live", PARTITIONS)
            with started("run", "--input", edges, "--output", colors, *flags, stdout=subprocess.DEVNULL) as run:
                waits, memory = _watch(EventProducer(cluster, PARTITIONS, "json"), colors, run, seconds)
        chromastream("verify", "--input", edges, "--changelog", colors)
        median, tail, worst = np.percentile(waits, [50, 99, 100]) * 1000
        print(f"Live, {LIVE_RATE:,} JSON events a second for {seconds} s, --edge-ttl {LIVE_TTL}s")
        print(
            f"  from produce to ColorView: median {median:.0f} ms (target: {BatchSettings().max_wait // 1000 + 150}), "
            f"99th percentile {tail:.0f} ms (target: 1000), worst {worst:.0f} ms"
        )
        print("  the run's memory at each tenth of the time, MB:", *memory)

    def lone(self) -> None:
        edges, colors, waits = self.broker.url("lone"), self.broker.url("lone-colors"), []
        flags = ["--input", edges, "--output", colors, "--state-dir", self.folder / "lone", "--quiet"]
        with Cluster(KafkaAddress.parse(edges)) as cluster:
            cluster.ensure_topic("lone", PARTITIONS)
            publisher = EventProducer(cluster, PARTITIONS, "json")
            with started("run", *flags, stdout=subprocess.DEVNULL) as run, ColorView(colors) as view:
                for number in range(LONE_EVENTS + 1):  # the first waits for the run's start
                    waits.append(1000 * lone_event(f"lone {number}", 0.5 + number / 300, publisher, view, run))
        chromastream("verify", "--input", edges, "--changelog", colors)
        print(f"A lone event, from produce to ColorView, {LONE_EVENTS} times (target: 250 ms)")
        print(f"  median {np.median(waits[1:]):.0f} ms, worst {max(waits[1:]):.0f} ms")

    def start(self) -> None:
        """`tail` on a small changelog, beside the time that importing Beam takes."""
        topic = self.broker.url("small")
        chromastream("run", "--input", self._small_log, "--output", topic, "--state-dir", self.folder / "small-state")
        chromastream("run", "--input", self._small_log, "--output", directory := self.folder / "small")
        commands: dict[str, list[object]] = {
            "import apache_beam": ["-c", "import apache_beam"],
            "tail on a directory": ["-m", "pipelines.tail", directory],
            "tail on a topic": ["-m", "pipelines.tail", topic],
        }
        costs = np.median([[python(*each)[:2] for each in commands.values()] for _ in range(3)], axis=0)
        print("Start, median of 3 (target: 33%)")
        for name, (seconds, cpu), (share, cpu_share) in zip(commands, costs, costs / costs[0], strict=True):
            print(f"  {name:<26}{seconds:6.2f} s {share:5.0%}   CPU {cpu:5.2f} s {cpu_share:5.0%}")

    @cached_property
    def _small_log(self) -> Path:
        (log := self.folder / "small.csv").write_text("src,dst\na,b\n")
        return log

    def _published(self, events: int, encoding: str) -> tuple[Path, str]:
        log, topic = self.folder / f"{encoding}.csv", self.broker.url(encoding)
        size = ["--events", events, "--vertices", events // 10, "--deletions", 0.1]
        chromastream("generate", "rmat", *size, "--output", log)
        chromastream("replay", log, "--to", topic, "--encoding", encoding, "--partitions", PARTITIONS)
        return log, topic

    def _run(self, source: str | Path, output: str | Path, *shared: str, interpreter: str = sys.executable) -> Cost:
        """`shared` are flags of both `run` and `verify`."""

        def run(source: str | Path, output: str | Path, *flags: str) -> Cost:
            places = ["--input", source, "--output", output, "--state-dir", tempfile.mkdtemp(dir=self.folder)]
            # -P, so that a peer does not import this checkout.
            return python("-P", "-m", "pipelines.run", *places, *flags, interpreter=interpreter)

        cost = run(source, output, *shared, *([] if isinstance(source, Path) else ["--stop-at-end"]))
        chromastream("verify", "--input", source, "--changelog", output, *shared)
        return _net(cost, run(self._small_log, tempfile.mkdtemp(dir=self.folder)))


def _net(cost: Cost, start: Cost) -> Cost:
    """Less what the same program takes to start and stop."""
    return cost._replace(seconds=cost.seconds - start.seconds, cpu_seconds=cost.cpu_seconds - start.cpu_seconds)


def _print_rates(encoding: str, events: int, rows: Mapping[str, Cost], target: float) -> None:
    print(f"{encoding} records: {events:,} events on {PARTITIONS} partitions (target: {target:.0%} of the first)")
    peer = next(iter(rows.values()))
    for name, cost in rows.items():
        print(
            f"  {name:<26}{events / cost.seconds:10,.0f} a second {peer.seconds / cost.seconds:5.0%}"
            f"{events / cost.cpu_seconds:12,.0f} a CPU second {peer.cpu_seconds / cost.cpu_seconds:5.0%}"
            f"{cost.peak_megabytes:7.0f} MB"
        )


def _watch(
    publisher: EventProducer, colors: str, run: subprocess.Popen[bytes], seconds: int
) -> tuple[list[float], list[int]]:
    """How long each send took from when it was due until a view had its marker, and the run's memory on the way."""
    sends = seconds * SENDS_A_SECOND
    waits: dict[int, float] = {}
    memory: list[int] = []
    with ColorView(colors) as view:
        publisher.publish(_live_events(["first"]))
        while "first" not in view and run.poll() is None:
            view.poll(0.1)
        began, oldest = time.monotonic(), 0
        threading.Thread(target=_produce, args=(publisher, sends, began), daemon=True).start()
        while oldest < sends:
            view.poll(0.1)
            if run.poll() is not None:
                raise ChromastreamError("the run has ended")
            elapsed = time.monotonic() - began
            due = range(oldest, min(int(elapsed * SENDS_A_SECOND) + 1, sends))
            seen = [send for send in due if f"marker {send}" in view]
            # A view that has fallen far behind may jump over the whole life of a marker.
            expired = range(oldest, max(seen, default=0) - (LIVE_TTL - 1) * SENDS_A_SECOND)
            for send in (*seen, *expired):
                waits.setdefault(send, elapsed - send / SENDS_A_SECOND)
            while oldest in waits:
                oldest += 1
            if oldest * 10 >= (len(memory) + 1) * sends:
                memory.append(int(Path(f"/proc/{run.pid}/statm").read_text().split()[1]) * mmap.PAGESIZE // 10**6)
    return list(waits.values()), memory


def _produce(publisher: EventProducer, sends: int, began: float) -> None:
    """Sends that are overdue go together, as with any Kafka producer."""
    sent = 0
    while sent < sends:
        time.sleep(max(0, began + sent / SENDS_A_SECOND - time.monotonic()))
        due = min(int((time.monotonic() - began) * SENDS_A_SECOND) + 1, sends)
        publisher.publish(_live_events([f"marker {send}" for send in range(sent, due)]))
        sent = due


def _live_events(markers: Sequence[str]) -> pa.Table:
    """A send for each marker, among vertices that keep changing. One of its edges brings the marker as a vertex."""
    count, now = len(markers) * LIVE_RATE // SENDS_A_SECOND, time.time()
    src, dst = (np.random.default_rng().integers(10_000, size=(2, count)) + int(now * 1000)).astype(str).tolist()
    return pa.table([[*markers, *src[len(markers) :]], dst, [0] * count, [int(now * 1e6)] * count], schema=EVENTS)


if __name__ == "__main__":
    sys.exit(main())
