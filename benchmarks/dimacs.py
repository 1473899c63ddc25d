"""Hard graphs loaded in one batch: the colors of the highest efforts against the fewest known, and against GCol's.

The DIMACS graphs are read from the folder `dimacs` of CHROMASTREAM_DATASETS. Without it, two random graphs with a
planted coloring stand in.
"""

import contextlib
import io
import random
import re
import signal
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import geometric_mean, mean

import gcol
import networkx
import numpy as np

from benchmarks.pool_runs import print_row
from benchmarks.streams import datasets, in_batches, read_events
from gpu_worker import Engine
from gpu_worker.batches import Ids
from gpu_worker.commands import exit_status
from schemas.flags import parse_settings
from schemas.settings import setting

# As Grelier's gc_instances lists them.
FEWEST_KNOWN = {
    "DSJC125.1": 5,
    "DSJC125.9": 44,
    "DSJC250.9": 72,
    "flat300_28_0": 28,
    "le450_5b": 5,
    "le450_15d": 15,
    "le450_25d": 25,
    "queen11_11": 11,
    "r125.5": 36,
    "wap08a": 40,
}


@dataclass(frozen=True)
class DimacsBenchmark:
    full: bool = setting(False, "go up to effort 10 rather than 9, which takes about five minutes")


@dataclass(frozen=True)
class HardGraph:
    name: str
    src: Ids
    dst: Ids
    fewest: int


def planted(vertices: int, colors: int, density: float, seed: int) -> HardGraph:
    """Random edges, but for those within the classes of a hidden coloring."""
    draw = np.random.default_rng(seed)
    hidden = draw.permutation(vertices) % colors
    src, dst = (ids.astype(np.int32) for ids in np.triu_indices(vertices, 1))
    kept = (hidden[src] != hidden[dst]) & (draw.random(len(src)) < density)
    return HardGraph(f"planted, {vertices:,} vertices", src[kept], dst[kept], colors)


def _graphs() -> Iterator[HardGraph]:
    if not (folder := datasets()):
        print("CHROMASTREAM_DATASETS is not set, so these are random graphs with a planted coloring.")
        yield from (planted(300, 20, 0.5, seed=1), planted(1000, 50, 0.5, seed=1))
        return
    for name, fewest in FEWEST_KNOWN.items():
        events = read_events(folder / "dimacs" / f"{name}.col.gz")
        yield HardGraph(name, *in_batches(name, events, len(events)).edges_after(0), fewest)


def _our_palette(graph: HardGraph, effort: int) -> tuple[int, float]:
    engine = Engine(f"lvcu:effort={effort}", device="cpu", threads=1)
    start = time.process_time()
    engine.apply(graph.src, graph.dst, np.ones(len(graph.src), bool))
    seconds, colors = time.process_time() - start, engine.colors()
    if (colors[graph.src] == colors[graph.dst]).any():
        sys.exit(f"effort {effort} left {graph.name} improperly colored")
    return int(colors.max()) + 1, seconds


class _GcolProgress(io.StringIO):
    """What GCol prints. It has no limit on time, so its first line, which follows its DSATUR, starts a timer."""

    def __init__(self, seconds: float) -> None:
        super().__init__()
        self._seconds = seconds

    def write(self, text: str) -> int:
        if not self.tell():
            signal.setitimer(signal.ITIMER_PROF, self._seconds)
        return super().write(text)


def _time_out(*_: object) -> None:
    raise TimeoutError


def _gcol_palette(graph: HardGraph, seconds: float) -> int:
    """The best that its TabuCol has reported after so much processor time."""
    random.seed(0)
    peer = networkx.Graph(zip(graph.src.tolist(), graph.dst.tolist(), strict=True))
    signal.signal(signal.SIGPROF, _time_out)
    with contextlib.redirect_stdout(_GcolProgress(seconds)) as progress, contextlib.suppress(TimeoutError):
        gcol.node_coloring(peer, opt_alg=2, it_limit=10**12, verbose=1)
        signal.setitimer(signal.ITIMER_PROF, 0)
    return min(map(int, re.findall(r"Found solution with (\d+) colors", progress.getvalue())))


def _measure(settings: DimacsBenchmark) -> None:
    efforts = (3, 8, 9, 10) if settings.full else (3, 8, 9)
    graphs = list(_graphs())
    print_row(
        ["graph", "fewest known", *(f"effort {effort} | seconds" for effort in efforts), "GCol, in the last's time"]
    )
    ours, peers = [], []
    for graph in graphs:
        runs = [_our_palette(graph, effort) for effort in efforts]
        peer = _gcol_palette(graph, runs[-1][1])
        print_row([graph.name, graph.fewest, *(f"{palette} | {seconds:.2f}" for palette, seconds in runs), peer])
        ours.append([(palette / graph.fewest, seconds) for palette, seconds in runs])
        peers.append(peer / graph.fewest)
    columns = (zip(*runs, strict=True) for runs in zip(*ours, strict=True))
    means = (f"{geometric_mean(ratios):.3f} | {mean(seconds):.2f}" for ratios, seconds in columns)
    print_row(["over the fewest known, and mean time", 1, *means, f"{geometric_mean(peers):.3f}"])


if __name__ == "__main__":
    sys.exit(exit_status(lambda: _measure(parse_settings(DimacsBenchmark, None, "benchmarks.dimacs", __doc__))))
