"""Serves metrics to Prometheus, for a run and for a pool. docs/operations.md lists them."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from schemas.errors import InputError
from schemas.settings import setting, whole_number

_GRAPH = {
    "vertices": "Vertices in the graph.",
    "edges": "Edges in the graph.",
    "colors": "Distinct colors in use.",
    "palette": "The highest color in use, plus one.",
    "lower_bound": "The size of a clique in the graph: no coloring uses fewer colors.",
    "overflow": "Vertices that hold a color which they are not allowed.",
}
_PARTITION = {
    "vertices": "Vertices that the partition owns.",
    "edges": "Edges that the partition stores.",
    "cut": "Edges from the partition to another.",
    "graph_bytes": "Memory that the partition's graph takes.",
    "rounds_total": "Rounds of the closing exchange in which the partition had work.",
    "bytes_sent_total": "Bytes that the partition has sent.",
    "bytes_received_total": "Bytes that the partition has received.",
    "moved_in_total": "Vertices that have been moved to the partition.",
}
_REGIONS = ("r1", "r2", "r3", "r4")


@dataclass(frozen=True)
class MetricsSettings:
    metrics_port: int | None = setting(
        None, "serve Prometheus metrics on this port", parse=whole_number(1, 65535), metavar="N"
    )
    metrics_host: str = setting("127.0.0.1", "and on this address; anyone who reaches it can read them", metavar="HOST")


@dataclass(frozen=True)
class Sample:
    """One value of a metric: a counter if its name ends in `_total`, or else a gauge."""

    name: str
    help: str
    value: float
    labels: Mapping[str, object] = field(default_factory=dict)


def graph_samples(counts: Mapping[str, int]) -> Iterator[Sample]:
    return (Sample(name, text, counts.get(name, 0)) for name, text in _GRAPH.items())


def partition_samples(partitions: Sequence[Mapping[str, int]]) -> Iterator[Sample]:
    for number, stats in enumerate(partitions):
        for name, text in _PARTITION.items():
            yield Sample(f"partition_{name}", text, stats[name.removesuffix("_total")], {"partition": number})
        for region in _REGIONS:
            labels = {"partition": number, "region": region}
            yield Sample("partition_region_vertices", "Vertices and ghosts in the region.", stats[region], labels)


@contextmanager
def serving(settings: MetricsSettings, prefix: str, samples: Callable[[], Iterable[Sample]]) -> Iterator[None]:
    """Serves metrics while it lasts, if a port is set. `samples` is called for each scrape, on its own thread."""
    if settings.metrics_port is None:
        yield
        return
    from prometheus_client import start_http_server

    collector: Any = _Collector(prefix, samples)
    try:
        server, _ = start_http_server(settings.metrics_port, settings.metrics_host, collector)
    except OSError as error:
        raise InputError(
            f"cannot serve metrics on {settings.metrics_host}:{settings.metrics_port}: {error.strerror}"
        ) from error
    try:
        yield
    finally:
        server.shutdown()
        server.server_close()


@dataclass(frozen=True)
class _Collector:
    prefix: str
    samples: Callable[[], Iterable[Sample]]

    def collect(self) -> Iterable[Any]:
        from prometheus_client import Metric

        families: dict[str, Metric] = {}
        for sample in self.samples():
            name, kind = f"{self.prefix}_{sample.name}", "counter" if sample.name.endswith("_total") else "gauge"
            family = families.setdefault(name, Metric(name.removesuffix("_total"), sample.help, kind))
            family.add_sample(name, {label: str(value) for label, value in sample.labels.items()}, sample.value)
        return families.values()


@contextmanager
def timing(seconds: dict[str, float], stage: str) -> Iterator[None]:
    """Adds the time that it lasts to the stage's seconds."""
    start = time.perf_counter()
    yield
    seconds[stage] += time.perf_counter() - start
