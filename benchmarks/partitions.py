"""Partitions against one worker: colors, cut, memory, traffic, and time on the embedded pool and on MPI ranks."""

import logging
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from statistics import mean

import numpy as np

from benchmarks.streams import (
    REDDIT,
    TIMED_LOGS,
    Stream,
    as_table,
    datasets,
    in_batches,
    read_events,
    whole_and_expiring,
)
from gpu_worker.batches import ColoredBatches
from gpu_worker.commands import exit_status
from gpu_worker.devices import open_device
from gpu_worker.lvcu import LvcuOptions, LvcuWorker
from gpu_worker.pool import open_pool
from gpu_worker.pool.protocol import JobEpoch
from gpu_worker.settings import ColoringSettings
from infra.pool import LocalPool
from pipelines.generate.workloads.communities import Communities
from pipelines.generate.workloads.rmat import Rmat
from pipelines.generate.workloads.social import Social
from schemas.flags import parse_settings
from schemas.settings import setting

PARTS = ("colors", "layout", "time")


@dataclass(frozen=True)
class PartitionsBenchmark:
    full: bool = setting(False, "larger graphs, and every log with two ghost layers too")
    only: str | None = setting(None, "one part of the benchmark", choices=PARTS)


@dataclass(frozen=True)
class PoolRun:
    colored: ColoredBatches
    seconds: float
    stats: list[dict[str, int]]

    def column(self, name: str) -> np.ndarray:
        return np.array([partition[name] for partition in self.stats])

    @property
    def recolorings(self) -> int:
        return int(np.count_nonzero((self.colored.old_color >= 0) & (self.colored.new_color >= 0)))


def run(stream: Stream, partitions: int, ghost_layers: int = 1, pool: str = "embedded") -> PoolRun:
    settings = ColoringSettings(device="cpu", threads=1, pool=pool, partitions=partitions, ghost_layers=ghost_layers)
    with closing(open_pool(settings, JobEpoch("benchmark", 0))) as opened:
        start = time.perf_counter()
        colored = opened.color(stream.changes)
        result = PoolRun(colored, time.perf_counter() - start, opened.partition_stats())
    _check_proper(stream, colored)
    return result


def _check_proper(stream: Stream, colored: ColoredBatches) -> None:
    src, dst = stream.edges_after(-1)
    colors = np.full(colored.vertex.max() + 1, -1)
    vertices, from_end = np.unique(colored.vertex[::-1], return_index=True)
    colors[vertices] = colored.new_color[::-1][from_end]
    if (colors[src] == colors[dst]).any() or (colors[src] < 0).any() or (colors[dst] < 0).any():
        sys.exit(f"{stream.name}: the coloring is not proper")


def _logs(folder: Path) -> Iterator[Stream]:
    for name in (*TIMED_LOGS, REDDIT):
        yield from whole_and_expiring(name, read_events(folder / name))


def compare_colors(full: bool) -> None:
    if not (folder := datasets()):
        print("Set CHROMASTREAM_DATASETS to compare colors on the real logs.")
        return
    layouts = [(4, 1), (8, 1), *([(4, 2), (8, 2)] if full else [])]
    print("Mean palette of one worker, and of partitions x ghost layers as a ratio to it; batches of 100")
    print(f"{'':40}{'one':>7}" + "".join(f"{f'{partitions}x{layers}':>7}" for partitions, layers in layouts))
    ratios: dict[str, list[list[float]]] = {"palette": [], "lower bound": [], "recolorings": []}
    for stream in _logs(folder):
        one, *parted = (run(stream, *layout) for layout in [(1, 1), *layouts])
        ratios["palette"].append([each.colored.palette.mean() / one.colored.palette.mean() for each in parted])
        ratios["lower bound"].append(
            [each.colored.lower_bound.mean() / one.colored.lower_bound.mean() for each in parted]
        )
        ratios["recolorings"].append([each.recolorings / one.recolorings for each in parted])
        print(
            f"{stream.name:40}{one.colored.palette.mean():7.2f}"
            + "".join(f"{ratio:7.3f}" for ratio in ratios["palette"][-1])
        )
    for name, rows in ratios.items():
        print(f"{'mean ratio, ' + name:47}" + "".join(f"{mean(column):7.3f}" for column in zip(*rows, strict=True)))


def _graphs(full: bool) -> Iterator[Stream]:
    scale = 8 if full else 1
    yield in_batches(
        "communities", as_table(Communities(vertices=50_000 * scale, events=500_000 * scale).generate()), 10_000
    )
    yield in_batches("R-MAT", as_table(Rmat(vertices=2**16 * scale, events=500_000 * scale).generate()), 10_000)


def compare_layouts(full: bool) -> None:
    print("8 partitions, batches of 10,000. Memory is the share of one worker's; rank 0 also holds the coordinator")
    names = (
        "layers",
        "cut",
        "/ hashed",
        "balance",
        "rank 0",
        "others",
        "ghosts",
        "moves",
        "rounds",
        "steps",
        "B/change",
    )
    print(f"{'':24}" + "".join(f"{name:>9}" for name in names))
    for stream in _graphs(full):
        worker = LvcuWorker(LvcuOptions(), open_device("cpu", 1))
        worker.color(stream.changes)
        src, dst = stream.edges_after(-1)
        hashed = np.random.default_rng(1).integers(8, size=len(worker.colors()))
        for layers in (1, 2):
            parted = run(stream, 8, layers)
            cut, owned = parted.column("cut").sum() / 2, parted.column("vertices")
            memory = parted.column("graph_bytes") / worker.native.graph_bytes
            held = sum(parted.column(region).sum() for region in ("r1", "r2", "r3", "r4"))
            cells = (
                f"{layers}",
                f"{cut / len(src):.1%}",
                f"{cut / np.count_nonzero(hashed[src] != hashed[dst]):.2f}",
                f"{owned.max() / owned.mean():.3f}",
                f"{memory[0]:.1%}",
                f"{memory[1:].max():.1%}",
                f"{held / owned.sum() - 1:.2f}",
                f"{parted.column('moved_in').sum() / owned.sum():.2f}",
                f"{parted.column('rounds').max() / len(stream.changes.ends):.1f}",
                f"{parted.column('steps').max() / len(stream.changes.ends):.0f}",
                f"{parted.column('bytes_received').sum() / len(stream.changes.src):.0f}",
            )
            print(f"{f'{stream.name}, {len(src):,}':24}" + "".join(f"{cell:>9}" for cell in cells))
    print("Ghosts and moves are per vertex, and steps and conflict resolution's rounds per batch")


def compare_times(full: bool) -> None:
    social = as_table(Social(events=100_000 if full else 20_000).generate())
    streams = [*_graphs(full), in_batches("social", social, 100), in_batches("social", social, 1)]
    print("Microseconds an event, one thread a process")
    print(f"{'':14}{'batch':>8}{'one':>10}{'one, Flight':>13}{'2 embedded':>13}{'8 embedded':>13}{'2 ranks':>13}")
    with tempfile.TemporaryDirectory() as folder, LocalPool(2, Path(folder, "log")) as ranks:
        for stream in streams:
            runs = [run(stream, 1), run(stream, 1, 1, ranks.address), run(stream, 2), run(stream, 8)]
            runs.append(run(stream, 2, 1, ranks.address))
            one, *others = (each.seconds / stream.events * 1e6 for each in runs)
            batch = stream.events / len(stream.changes.ends)
            print(f"{stream.name:14}{batch:8,.0f}{one:10.2f}" + "".join(f"{each:13.2f}" for each in others))


def _run(settings: PartitionsBenchmark) -> None:
    logging.getLogger("chromastream").setLevel(logging.WARNING)
    for part, compare in zip(PARTS, (compare_colors, compare_layouts, compare_times), strict=True):
        if settings.only in (None, part):
            compare(settings.full)
            print()


if __name__ == "__main__":
    sys.exit(exit_status(lambda: _run(parse_settings(PartitionsBenchmark, None, "benchmarks.partitions", __doc__))))
