"""Partitions against one worker: colors, cut, memory, traffic, and time on the embedded pool and on MPI ranks."""

import logging
import sys
import tempfile
import time
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from statistics import mean

import numpy as np
import pyarrow as pa

from benchmarks.streams import REDDIT, TIMED_LOGS, as_table, datasets, event_batches, lifetimes, read_events
from gpu_worker.commands import exit_status
from gpu_worker.pool import open_pool
from gpu_worker.pool.in_process import InProcessPool
from gpu_worker.pool.protocol import JobEpoch, Pool, read_part
from gpu_worker.settings import ColoringSettings
from infra.pool import LocalPool
from pipelines.compare.trial import Trial
from pipelines.generate.workloads.communities import Communities
from pipelines.generate.workloads.rmat import Rmat
from pipelines.generate.workloads.social import Social
from schemas.flags import parse_settings
from schemas.graph import GraphSettings
from schemas.settings import setting

PARTS = ("colors", "layout", "time")


@dataclass(frozen=True)
class PartitionsBenchmark:
    full: bool = setting(False, "larger graphs, and every log with two ghost layers too")
    only: str | None = setting(None, "one part of the benchmark", choices=PARTS)


@dataclass(frozen=True)
class BatchedEvents:
    name: str
    events: pa.Table
    batch_size: int
    edge_ttl: int | None = None


@dataclass(frozen=True)
class PoolRun:
    trial: Trial
    edges: int
    seconds: float
    stats: list[dict[str, int]]

    def column(self, name: str) -> np.ndarray:
        return np.array([partition[name] for partition in self.stats])


def run(workload: BatchedEvents, partitions: int, ghost_layers: int = 1, address: str = "embedded") -> PoolRun:
    settings = ColoringSettings(device="cpu", threads=1, pool=address, partitions=partitions, ghost_layers=ghost_layers)
    batches = event_batches(workload.events, workload.batch_size, workload.edge_ttl)
    with closing(open_pool(settings, GraphSettings(workload.edge_ttl), JobEpoch("benchmark", 0))) as pool:
        start = time.perf_counter()
        colored = pool.color(batches)
        seconds = time.perf_counter() - start
        stats = pool.partition_stats()
        if isinstance(pool, InProcessPool) and partitions == 1:
            stats = [{"graph_bytes": pool.native.graph_bytes}]
        _check_proper(workload.name, pool)
    return PoolRun(Trial("").after(len(workload.events), colored), colored.counts["edges"][-1].as_py(), seconds, stats)


def _check_proper(name: str, pool: Pool) -> None:
    vertices = pa.concat_tables(read_part(pool, "vertices"))
    colors = np.full(vertices["id"].to_numpy().max() + 1, -1)
    colors[vertices["id"].to_numpy()] = vertices["color"].to_numpy()
    for arcs in read_part(pool, "arcs"):
        src, dst = (colors[arcs[end].to_numpy()] for end in ("src", "dst"))
        if ((src == dst) | (src < 0) | (dst < 0)).any():
            sys.exit(f"{name}: the coloring is not proper")


def compare_colors(full: bool) -> None:
    if not (folder := datasets()):
        print("Set CHROMASTREAM_DATASETS to compare colors on the real logs.")
        return
    layouts = [(4, 1), (8, 1), *([(4, 2), (8, 2)] if full else [])]
    print("Mean palette of one worker, and of partitions x ghost layers as a ratio to it; batches of 100")
    print(f"{'':40}{'one':>7}" + "".join(f"{f'{partitions}x{layers}':>7}" for partitions, layers in layouts))
    ratios: dict[str, list[list[float]]] = {"mean_palette": [], "mean_lower_bound": [], "recolorings": []}
    for log in (*TIMED_LOGS, REDDIT):
        events = read_events(folder / log)
        for name, edge_ttl in lifetimes(log, events).items():
            one, *parted = (
                run(BatchedEvents(name, events, 100, edge_ttl), *layout).trial for layout in [(1, 1), *layouts]
            )
            for figure, rows in ratios.items():
                rows.append([getattr(each, figure) / getattr(one, figure) for each in parted])
            print(
                f"{name:40}{one.mean_palette:7.2f}" + "".join(f"{ratio:7.3f}" for ratio in ratios["mean_palette"][-1])
            )
    for figure, rows in ratios.items():
        label = "mean ratio, " + figure.removeprefix("mean_").replace("_", " ")
        print(f"{label:47}" + "".join(f"{mean(column):7.3f}" for column in zip(*rows, strict=True)))


def _graphs(full: bool) -> list[BatchedEvents]:
    scale = 8 if full else 1
    return [
        BatchedEvents(
            "communities", as_table(Communities(vertices=50_000 * scale, events=500_000 * scale).generate()), 10_000
        ),
        BatchedEvents("R-MAT", as_table(Rmat(vertices=2**16 * scale, events=500_000 * scale).generate()), 10_000),
    ]


def compare_layouts(full: bool) -> None:
    print("8 partitions, batches of 10,000. The largest partition's memory and the palette are over one worker's")
    names = ("layers", "cut", "balance", "memory", "palette", "ghosts", "moves", "rounds", "steps", "B/event")
    print(f"{'':24}" + "".join(f"{name:>9}" for name in names))
    for workload in _graphs(full):
        one = run(workload, 1)
        for layers in (1, 2):
            parted = run(workload, 8, layers)
            owned, batches = parted.column("vertices"), parted.trial.batches
            held = sum(parted.column(region).sum() for region in ("r1", "r2", "r3", "r4"))
            cells = (
                f"{layers}",
                f"{parted.column('cut').sum() / 2 / parted.edges:.1%}",
                f"{owned.max() / owned.mean():.3f}",
                f"{parted.column('graph_bytes').max() / one.column('graph_bytes')[0]:.1%}",
                f"{parted.trial.mean_palette / one.trial.mean_palette:.3f}",
                f"{held / owned.sum() - 1:.2f}",
                f"{parted.column('moved_in').sum() / owned.sum():.2f}",
                f"{parted.column('rounds').max() / batches:.1f}",
                f"{parted.column('steps').max() / batches:.0f}",
                f"{parted.column('bytes_received').sum() / parted.trial.events:.0f}",
            )
            print(f"{f'{workload.name}, {parted.edges:,}':24}" + "".join(f"{cell:>9}" for cell in cells))
    print("Ghosts and moves are per vertex, and steps and conflict resolution's rounds per batch")


def compare_times(full: bool) -> None:
    social = as_table(Social(events=100_000 if full else 20_000).generate())
    workloads = [*_graphs(full), BatchedEvents("social", social, 100), BatchedEvents("social", social[:2000], 1)]
    print("Microseconds an event, one thread a process")
    print(f"{'':14}{'batch':>8}{'one':>10}{'one, Flight':>13}{'2 embedded':>13}{'8 embedded':>13}{'2 ranks':>13}")
    with tempfile.TemporaryDirectory() as folder, LocalPool(2, Path(folder, "log")) as ranks:
        for workload in workloads:
            runs = [run(workload, 1), run(workload, 1, 1, ranks.address), run(workload, 2), run(workload, 8)]
            runs.append(run(workload, 2, 1, ranks.address))
            one, *others = (each.seconds / each.trial.events * 1e6 for each in runs)
            print(
                f"{workload.name:14}{workload.batch_size:8,}{one:10.2f}" + "".join(f"{each:13.2f}" for each in others)
            )


def _run(settings: PartitionsBenchmark) -> None:
    logging.getLogger("chromastream").setLevel(logging.WARNING)
    for part, compare in zip(PARTS, (compare_colors, compare_layouts, compare_times), strict=True):
        if settings.only in (None, part):
            compare(settings.full)
            print()


if __name__ == "__main__":
    sys.exit(exit_status(lambda: _run(parse_settings(PartitionsBenchmark, None, "benchmarks.partitions", __doc__))))
