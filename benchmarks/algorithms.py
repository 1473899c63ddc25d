"""The per-edge algorithms on the Reddit log, beside Theunis and Roeloffzen's Table 3, and dc-star against global."""

import sys
import time
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from benchmarks.streams import REDDIT, datasets, event_batches, in_batches, read_events, skewed_events
from gpu_worker.batches import ColoredBatches, EdgeChanges, Worker
from gpu_worker.commands import exit_status
from gpu_worker.pool.in_process import InProcessPool
from gpu_worker.settings import ColoringSettings
from gpu_worker.workers import open_worker
from pipelines.compare.trial import Trial
from schemas.errors import ChromastreamError
from schemas.flags import parse_settings
from schemas.graph import GraphSettings
from schemas.settings import setting

# Mean colors and mean recolorings an update, as published.
TABLE_3 = {
    "random-warmup": (78.3, 0.11),
    "small-bucket:d=5": (137.31, 3.93),
    "big-bucket:d=5": (51.1, 5.39),
    "static-dynamic:l=10": (283.54, 1.24),
    "static-dynamic:l=100": (343.64, 0.22),
    "dc-star": (23.05, 2.48),
    "static-simple:l=10": (94.65, 1.13),
    "static-simple:l=100": (93.35, 0.2),
    "dc-random:p=0.8": (37.16, 24.21),
    "dc-random:p=0.998": (61.8, 2.9),
}
OTHERS = ("dc-local", "levels", "one-recolor", "low-arboricity", "lvcu-paper", "lvcu", "lvcu:effort=8")
QUICK = ("random-warmup", "small-bucket:d=5", "static-simple:l=100", "dc-star", "dc-local", "one-recolor", "lvcu")
SAMPLE_EVENTS = 40_000


@dataclass(frozen=True)
class AlgorithmsBenchmark:
    full: bool = setting(False, "every algorithm, in about three minutes")


def print_table(events: pa.Table, specs: tuple[str, ...], published: dict[str, tuple[float, float]]) -> None:
    batches = event_batches(events, 1)
    print(f"{'one event a batch':22}{'colors':>8}{'paper':>15}{'recolorings':>13}{'paper':>15}{'palette':>9}{'µs':>7}")
    for spec in specs:
        trial = Trial(spec).after(
            len(events), InProcessPool(ColoringSettings(spec, "cpu", 1), GraphSettings()).color(batches)
        )
        colors, recolorings = published.get(spec, (None, None))
        print(
            f"{spec:22}{trial.mean_colors:8.2f}{_beside(trial.mean_colors, colors):>15}"
            f"{trial.recolorings_per_event:13.3f}{_beside(trial.recolorings_per_event, recolorings):>15}"
            f"{trial.mean_palette:9.2f}{trial.seconds / trial.events * 1e6:7.1f}",
            flush=True,
        )


def print_speedup(events: pa.Table) -> None:
    """Both run as workers, so both times include the deltas and the lower bound."""
    dynamic, static = _worker("dc-star"), _worker("global")
    changes = in_batches("", events, 1).changes
    update = _timed(dynamic, changes)[1] / len(events)
    whole = replace(changes, ends=changes.ends[-1:])
    static.color(whole)
    toggles = [EdgeChanges(whole.src[:1], whole.dst[:1], np.array([on]), np.array([1])) for on in (False, True) * 3]
    again = min(_timed(static, toggle)[1] for toggle in toggles)
    if not np.array_equal(dynamic.colors(), static.colors()):
        raise ChromastreamError("dc-star and global color the final graph differently")
    print(
        f"\nA dc-star update takes {update * 1e6:.1f} µs on average, and global {again * 1e3:.1f} ms at best "
        f"for the final graph: {again / update:,.0f} times as long."
    )


def _worker(spec: str) -> Worker:
    return open_worker(ColoringSettings(algorithm=spec, device="cpu", threads=1))


def _timed(worker: Worker, changes: EdgeChanges) -> tuple[ColoredBatches, float]:
    began = time.process_time()
    return worker.color(changes), time.process_time() - began


def _beside(ours: float, published: float | None) -> str:
    return f"{published:g} ({ours / published - 1:+.0%})" if published else ""


def _run(settings: AlgorithmsBenchmark) -> None:
    folder = datasets()
    print(REDDIT if folder else "A skewed R-MAT log; set CHROMASTREAM_DATASETS for the Reddit log")
    events = read_events(folder / REDDIT) if folder else skewed_events().slice(0, SAMPLE_EVENTS)
    print_table(events, (*TABLE_3, *OTHERS) if settings.full else QUICK, TABLE_3 if folder else {})
    print_speedup(events)


if __name__ == "__main__":
    sys.exit(exit_status(lambda: _run(parse_settings(AlgorithmsBenchmark, None, "benchmarks.algorithms", __doc__))))
