"""`Engine.apply` with the default algorithm, against Kokkos Kernels coloring the updated graph again.

The grid is the LVCU paper's. Times are of the whole call, the graph's own update included, on one thread unless stated.
Where there is a CUDA device, the grid is timed on it too.
"""

import sys
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from benchmarks.churn import Churn
from benchmarks.grid import Cell, plot
from benchmarks.kokkos import color_again
from gpu_worker import Engine
from gpu_worker import _native as extension  # type: ignore[attr-defined]
from gpu_worker.commands import exit_status
from gpu_worker.cuda.discovery import count_gpus
from gpu_worker.cuda.errors import CudaUnavailableError
from schemas.flags import parse_settings
from schemas.settings import setting

SMALL, LARGE, HUGE = 100_000, 1_000_000, 10_000_000
_REPEATS = {SMALL: 21, LARGE: 7, HUGE: 1}


@dataclass(frozen=True)
class EngineBenchmark:
    full: bool = setting(False, "the paper's grid on 2^24 vertices, rather than one row of it on 2^22")
    plot: str | None = setting(None, "also draw the grid into this image", metavar="FILE")
    first_rows: bool = setting(False, "only the grid's rows for 2 edges a vertex, and the vector paths")


def _devices() -> list[str]:
    try:
        count_gpus()
    except CudaUnavailableError:
        return ["cpu"]
    return ["cpu", "cuda"]


def _native(engine: Engine) -> Any:
    return engine._worker.native  # type: ignore[attr-defined]


def _times(churn: Churn, engines: list[Engine], size: int, share: float = 0.5) -> np.ndarray:
    """Seconds, with a column for each engine."""
    return np.array([churn.time_batches(engines, size, share)[0] for _ in range(_REPEATS.get(size, 101))])


def _grid(churn: Churn, engines: dict[str, Engine], sizes: list[int], shares: list[float]) -> list[Cell]:
    cells = []
    print("device      batch inserts  median ms  mean ms  ns/event  Kokkos ms   ratio  palette  Kokkos's")
    for size in sizes:
        rows = []
        for share in shares:
            times = _times(churn, list(engines.values()), size, share)
            for (device, engine), seconds in zip(engines.items(), times.T, strict=True):
                rows.append((device, share, np.median(seconds), seconds.mean(), churn.checked_palette(engine)))
        # The shares cancel out, so the graph is of its stated size again.
        peer = color_again(*churn.edges(), churn.vertices)
        for device, share, median, mean, palette in rows:
            cells.append(Cell(device, churn.edges_per_vertex, size, peer.seconds / median))
            print(
                f"{device:6}{size:11,}{share:8.0%}{median * 1e3:11.1f}{mean * 1e3:9.1f}{median / size * 1e9:10.0f}"
                f"{peer.seconds * 1e3:11.0f}{peer.seconds / median:8.1f}{palette:9}{peer.palette:10}",
                flush=True,
            )
    print(f"coloring again wins from about {peer.seconds / np.median(times[:, 0]) * size:,.0f} events a batch")
    return cells


def _through_a_rebuild(churn: Churn, engine: Engine, size: int) -> None:
    rebuilds = _native(engine).rebuilds
    seconds: list[float] = []
    while _native(engine).rebuilds == rebuilds and len(seconds) * size < 500_000_000:
        seconds += churn.time_batches([engine], size, 0.5)[0]
    peer = color_again(*churn.edges(), churn.vertices)
    print(
        f"{len(seconds):,} batches of {size:,}, with {_native(engine).rebuilds - rebuilds} rebuild: "
        f"median {np.median(seconds) * 1e3:.1f} ms, mean {np.mean(seconds) * 1e3:.1f} ms, "
        f"slowest {max(seconds):.2f} s; Kokkos takes {peer.seconds / np.median(seconds):.1f} times the median and "
        f"{peer.seconds / np.mean(seconds):.1f} times the mean; "
        f"palette {churn.checked_palette(engine)} against {peer.palette}"
    )


def _memory_limit(churn: Churn, engine: Engine) -> None:
    work = _native(engine).counted_work
    timed = [churn.time_batches([engine], SMALL, 0.5) for _ in range(11)]
    degrees = sum(np.bincount(ends, minlength=churn.vertices) for ends in churn.edges())
    scanned = sum(np.take(degrees, deltas.vertex).sum() for _, deltas in timed) + _native(engine).counted_work - work
    # Each end of an edge costs its vertex and one line of its block; each neighbor scanned costs its vertex.
    accesses = 4 + scanned / SMALL / len(timed)
    table = np.ones(_native(engine).graph_bytes // 4, np.int32)
    places = np.random.default_rng(1).integers(len(table), size=(9, LARGE))
    rates = []
    for row in places:
        start = time.perf_counter()
        table.take(row, mode="clip")
        rates.append((time.perf_counter() - start) / LARGE * 1e9)
    print(
        f"{accesses:.1f} random accesses an event at {min(rates):.1f} ns each (NumPy's take on a table as large as "
        f"the graph) are {accesses * min(rates):.0f} ns, of {np.median([s for s, _ in timed]) / SMALL * 1e9:.0f} ns"
    )


def _vector_paths(churn: Churn, engine: Engine) -> None:
    chosen, paths = extension.vector_path(), extension.usable_vector_paths()
    seconds = np.zeros((21, len(paths)))
    for turn, at in np.ndindex(seconds.shape):
        extension.set_vector_path(paths[at])
        (seconds[turn, at],), _ = churn.time_batches([engine], SMALL)
    extension.set_vector_path(chosen)
    churn.checked_palette(engine)
    gains = np.median(seconds[:, :1] / seconds, axis=0)
    print(
        f"batches of {SMALL:,}, times as fast as the portable path: "
        + ", ".join(f"{path.name} {gain:.2f}" for path, gain in zip(paths[1:], gains[1:], strict=True))
    )


def _threads(churn: Churn) -> None:
    engines = [churn.loaded_engine(threads=threads) for threads in (1, 2)]
    for size in (100, 10_000, SMALL, LARGE):
        # The engines take turns, so that both meet the same noise. In a turn, as in a stream, there is no pause.
        turns, length = (3, 2) if size == LARGE else (21, 5)
        for engine in engines:
            _native(engine).time_kernels(size >= SMALL)
        before = [_native(engine).stats.kernel_seconds for engine in engines]
        seconds = np.array([churn.time_batches(engines, size, count=length)[0] for _ in range(turns)])
        in_kernels = np.subtract([_native(engine).stats.kernel_seconds for engine in engines], before)
        one, two = 1 - in_kernels / seconds.sum(axis=0)
        print(
            f"batches of {size:,}: two threads are {np.median(seconds[:, 0] / seconds[:, 1]):.2f} times as fast as one"
            + (f"; outside the kernels, one spends {one:.1%} of its time and two {two:.1%}" if size >= SMALL else "")
        )
    churn.checked_palette(engines[1])


def _growth(vertices: int) -> None:
    seconds = []
    for count in (vertices // 10, vertices):
        churn = Churn(count, 2, 2 * LARGE)
        engine = churn.loaded_engine()
        seconds.append(np.median(_times(churn, [engine], SMALL)))
        churn.checked_palette(engine)
    print(
        f"a batch of {SMALL:,} takes {seconds[1] / seconds[0]:.2f} times as long on {vertices:,} vertices as on a tenth"
    )


def _star(leaves: int) -> float:
    engine, hub = Engine(device="cpu", threads=1), np.zeros(1000, np.int32)
    start = time.perf_counter()
    for insert in (np.ones(1000, bool), np.zeros(1000, bool)):
        for batch in np.arange(1, leaves + 1, dtype=np.int32).reshape(-1, 1000):
            engine.apply(hub, batch, insert)
    seconds = time.perf_counter() - start
    if engine.colors().max() >= 0:
        sys.exit("the star left a color behind")
    return seconds


def _measure(settings: EngineBenchmark) -> None:
    vertices = 2**24 if settings.full else 2**22
    sizes, shares = ([SMALL, LARGE, HUGE], [0.25, 0.75, 0.5]) if settings.full else ([SMALL, LARGE], [0.5])
    cells = []
    for density in (2, 4, 8) if settings.full else (2,):
        churn = Churn(vertices, density, 2 * sizes[-1])
        engines = {device: churn.loaded_engine(device) for device in _devices()}
        print(f"\nR-MAT with {vertices:,} vertices and {density} edges a vertex")
        cells += _grid(churn, engines, sizes, shares)
        print(f"{_native(engines['cpu']).graph_bytes / len(churn.edges()[0]):.1f} bytes an edge, vertices included")
        if density == 2:
            _memory_limit(churn, engines["cpu"])
            _vector_paths(churn, engines["cpu"])
            if settings.first_rows:
                return
            if settings.full:
                _through_a_rebuild(churn, engines["cpu"], SMALL)
            engines.clear()
            _threads(churn)
    del churn, engines
    if settings.plot:
        plot(cells, settings.plot)
    print()
    _growth(vertices)
    tenth, whole = (min(_star(leaves) for _ in range(3)) for leaves in (SMALL, LARGE))
    print(
        f"a star of {LARGE:,} leaves is built and torn down in {whole:.2f} s, {whole / tenth:.1f} times a tenth's time"
    )


if __name__ == "__main__":
    sys.exit(exit_status(lambda: _measure(parse_settings(EngineBenchmark, None, "benchmarks.engine", __doc__))))
