"""Colors and recolorings, against peers that color sampled batches' graphs from scratch.

The real logs are read from CHROMASTREAM_DATASETS; without it, only the synthetic streams are measured.
"""

import sys
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import geometric_mean

import numpy as np

from benchmarks.static_peers import from_scratch
from benchmarks.streams import (
    REDDIT,
    TIMED_LOGS,
    Stream,
    datasets,
    drawn_in_batches,
    in_batches,
    read_events,
    skewed_events,
    whole_and_expiring,
)
from gpu_worker.batches import ColoredBatches, EdgeChanges, Worker
from gpu_worker.commands import exit_status
from gpu_worker.settings import ColoringSettings
from gpu_worker.workers import open_worker
from pipelines.generate.workloads.rmat import Rmat
from schemas.flags import parse_settings
from schemas.settings import setting

HIGHEST, PAPER = "lvcu:effort=8", "lvcu-paper"


@dataclass(frozen=True)
class QualityBenchmark:
    full: bool = setting(False, "sample 40 batches of each log rather than 8, and measure every effort up to 8")


@dataclass(frozen=True)
class Run:
    colored: ColoredBatches
    seconds: float

    @property
    def recolorings(self) -> int:
        return int(np.count_nonzero((self.colored.old_color >= 0) & (self.colored.new_color >= 0)))


@dataclass(frozen=True)
class Sampled:
    """A stream, and the peers' mean figures over evenly spaced batches of it."""

    stream: Stream
    batches: list[int]
    largest_first: float
    dsatur: float
    clique: float

    def mean(self, figure: np.ndarray) -> float:
        return float(figure[self.batches].mean())


def _worker(algorithm: str) -> Worker:
    return open_worker(ColoringSettings(algorithm=algorithm, device="cpu", threads=1))


def _run(algorithm: str, stream: Stream) -> Run:
    worker = _worker(algorithm)
    start = time.perf_counter()
    colored = worker.color(stream.changes)
    seconds = time.perf_counter() - start
    src, dst = stream.edges_after(-1)
    if (worker.colors()[src] == worker.colors()[dst]).any():
        sys.exit(f"{algorithm} left {stream.name} improperly colored")
    return Run(colored, seconds)


def _sample(stream: Stream, samples: int) -> Sampled:
    batches = [int((index + 0.5) * len(stream.changes.ends) / samples) for index in range(samples)]
    peers = [from_scratch(*stream.edges_after(batch)) for batch in batches]
    return Sampled(stream, batches, *np.mean([(p.largest_first, p.dsatur, p.clique) for p in peers], axis=0))


def _streams(folder: Path | None) -> Iterator[Stream]:
    for name in TIMED_LOGS if folder else ():
        yield from whole_and_expiring(name, read_events(Path(str(folder), name)))
    yield from whole_and_expiring("skewed R-MAT", skewed_events())


def _against_peers(logs: Sequence[Sampled]) -> None:
    print("Batches of 100. Mean palette over the sampled batches; recolorings per event over all.")
    print(f"{'':42}{'peers':^21}{'default':^34}{'effort 8':^26}{'paper':^15}")
    titles = "LF DSATUR clique palette /LF bound/clique recolor palette /DSATUR recolor palette recolor"
    print(f"{'log':42}", *titles.split())
    worst, shares = np.array([0.0, 0.0, 0.0]), []
    for log in logs:
        default, highest, paper = (_run(algorithm, log.stream) for algorithm in ("lvcu", HIGHEST, PAPER))
        palettes = [log.mean(run.colored.palette) for run in (default, highest, paper)]
        rates = [run.recolorings / log.stream.events for run in (default, highest, paper)]
        bound = log.mean(default.colored.lower_bound) / log.clique
        worst = np.maximum(worst, [palettes[0] / log.largest_first, palettes[1] / log.dsatur, 1 - bound])
        shares.append(rates[0] / rates[2])
        print(
            f"{log.stream.name:40}{log.largest_first:5.1f}{log.dsatur:7.1f}{log.clique:7.1f}"
            f"{palettes[0]:7.1f}{palettes[0] / log.largest_first:6.2f}{bound:11.2f}{rates[0]:9.3f}"
            f"{palettes[1]:8.1f}{palettes[1] / log.dsatur:8.3f}{rates[1]:8.3f}{palettes[2]:8.1f}{rates[2]:8.3f}"
        )
    print(f"default: at worst {worst[0]:.3f} of largest-first's palette, and {1 - worst[2]:.3f} of the largest clique")
    print(f"default: {geometric_mean(shares):.2f} of {PAPER}'s recolorings, in the geometric mean")
    print(f"effort 8: at worst {worst[1]:.3f} of DSATUR's palette")


def _by_effort(logs: Sequence[Sampled], reddit: Stream | None, algorithms: Sequence[str]) -> None:
    print("\nGeometric means over the logs above; then Reddit, one event a batch; then engine time on R-MAT.")
    print(f"{'algorithm':24} palette/DSATUR recolor/paper | palette recolor | time/effort 0, batches of 100, 10,000")
    paper = [_run(PAPER, log.stream).recolorings for log in logs]
    drawn = Rmat(vertices=2**17, events=1_000_000, deletions=0.25).generate()
    rmats = [drawn_in_batches("R-MAT", drawn, size) for size in (100, 10_000)]
    for algorithm in algorithms:
        runs = [_run(algorithm, log.stream) for log in logs]
        palette = geometric_mean(
            log.mean(run.colored.palette) / log.dsatur for log, run in zip(logs, runs, strict=True)
        )
        recolorings = geometric_mean(run.recolorings / count for run, count in zip(runs, paper, strict=True))
        line = f"{algorithm:24} {palette:14.3f} {recolorings:13.2f} |"
        if reddit:
            run = _run(algorithm, reddit)
            line += f" {run.colored.palette.mean():7.2f} {run.recolorings / reddit.events:7.3f}"
        print(line, "|", *(f"{_time_against_effort_0(algorithm, rmat):7.1f}" for rmat in rmats), flush=True)


def _time_against_effort_0(algorithm: str, stream: Stream) -> float:
    pairs = [(_run(algorithm, stream).seconds, _run("lvcu:effort=0", stream).seconds)]
    while len(pairs) < 3 and pairs[0][0] < 2:
        pairs.append((_run(algorithm, stream).seconds, _run("lvcu:effort=0", stream).seconds))
    ours, theirs = np.min(pairs, axis=0)
    return float(ours / theirs)


def _slowest_batch(batches: int) -> None:
    vertices, size = 500, 100
    print(
        f"\nA hard stream: {vertices} vertices with half of all edges, then {batches:,} batches of {size} random flips."
    )
    for algorithm in (HIGHEST, f"{HIGHEST},rebuild=off"):
        random = np.random.default_rng(1)
        src, dst = (ids.astype(np.int32) for ids in np.triu_indices(vertices, 1))
        worker = _worker(algorithm)
        worker.color(EdgeChanges(src, dst, random.random(len(src)) < 0.5, np.array([len(src)])))
        times = []
        for pairs in random.integers(len(src), size=(batches, size)):
            changes = EdgeChanges(src[pairs], dst[pairs], random.random(size) < 0.5, np.array([size]))
            start = time.perf_counter()
            worker.color(changes)
            times.append(1000 * (time.perf_counter() - start))
        print(f"{algorithm:28} median {np.median(times):.2f} ms, slowest {max(times):.1f} ms")


def _measure(settings: QualityBenchmark) -> None:
    folder = datasets()
    logs = [_sample(stream, 40 if settings.full else 8) for stream in _streams(folder)]
    _against_peers(logs)
    reddit = in_batches(REDDIT, read_events(folder / REDDIT), 1) if folder else None
    every = [PAPER, *(f"lvcu:effort={effort}" for effort in range(9)), "lvcu:rebuild=off"]
    _by_effort(logs, reddit, every if settings.full else [PAPER, "lvcu:effort=0", "lvcu"])
    _slowest_batch(2000 if settings.full else 300)


if __name__ == "__main__":
    sys.exit(exit_status(lambda: _measure(parse_settings(QualityBenchmark, None, "benchmarks.quality", __doc__))))
