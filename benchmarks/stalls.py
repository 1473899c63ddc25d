"""How much longer the slowest batch takes than the median one, while a graph grows in batches of 20,000.

Times are CPU times on one thread. A stream runs several times, and each batch counts with its shortest time: the work
of a batch is the same in every run, and the machine's noise is not.
"""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from benchmarks.churn import Churn
from benchmarks.streams import as_table
from gpu_worker import Engine
from gpu_worker.batches import Ids
from gpu_worker.commands import exit_status
from gpu_worker.pool.in_process import InProcessPool
from gpu_worker.pool.protocol import EventBatches
from gpu_worker.settings import ColoringSettings
from pipelines.generate.workloads.workload import inserts
from schemas.flags import parse_settings
from schemas.graph import GraphSettings, events_schema
from schemas.settings import setting, whole_number

BATCH = 20_000
_SECOND = 10**6

# The calls that apply a stream's batches to a new engine or pool.
Calls = Iterator[Callable[[], Any]]


@dataclass(frozen=True)
class StallsBenchmark:
    full: bool = setting(False, "16 million edges, rather than 2 million")
    runs: int = setting(2, "how often each stream runs", parse=whole_number(1, 100))
    only: str = setting("", "only the rows whose stream or algorithm has this text", metavar="TEXT")


def _engine_calls(src: Ids, dst: Ids, algorithm: str, tears_down: bool = False) -> Calls:
    engine = Engine(algorithm, device="cpu", threads=1)
    for insert in (True, False) if tears_down else (True,):
        for start in range(0, len(src), BATCH):
            rows = slice(start, start + BATCH)
            yield partial(engine.apply, src[rows], dst[rows], np.full(BATCH, insert))


def _pool_calls(src: Ids, dst: Ids, algorithm: str, lifetime: int | None = None) -> Calls:
    """There is one event a second, and `lifetime` is in seconds."""
    graph = GraphSettings(lifetime and lifetime * _SECOND)
    pool = InProcessPool(ColoringSettings(algorithm=algorithm, device="cpu", threads=1), graph)
    events = as_table(inserts(src, dst)).select(events_schema(graph).names)
    for number, start in enumerate(range(0, len(src), BATCH)):
        now = np.array([(start + BATCH - 1) * _SECOND])
        yield partial(pool.color, EventBatches(number, events.slice(start, BATCH), np.array([BATCH]), now))


def _seconds(calls: Calls) -> list[float]:
    seconds = []
    for call in calls:
        start = time.thread_time()
        call()
        seconds.append(time.thread_time() - start)
    return seconds


def _measure(settings: StallsBenchmark) -> None:
    vertices, edges = (2**22, 16_000_000) if settings.full else (2**19, 2_000_000)
    src, dst = Churn(vertices, 5, edges // 16).edges()
    first = src[:edges], dst[:edges]
    later = edges + edges // 4
    leaves = np.arange(1, edges // 4 + 1, dtype=np.int32)
    streams: dict[str, Callable[[str], Calls]] = {
        "engine": partial(_engine_calls, *first),
        "engine, then torn down": partial(_engine_calls, *first, tears_down=True),
        "engine, a star, then torn down": partial(_engine_calls, np.zeros_like(leaves), leaves, tears_down=True),
        "pool": partial(_pool_calls, *first),
        "pool, then expiring": partial(_pool_calls, src[:later], dst[:later], lifetime=edges),
    }
    print(f"R-MAT with {vertices:,} vertices grows to {edges:,} edges, and the star to {len(leaves):,}")
    print(f"{'stream':31}{'algorithm':17}{'median ms':>10}{'slowest ms':>11}{'ratio':>7}  the slowest batches")
    for name, calls in streams.items():
        for algorithm in ("lvcu:rebuild=off", "lvcu:rebuild=on"):
            if settings.only not in name and settings.only not in algorithm:
                continue
            seconds = np.min([_seconds(calls(algorithm)) for _ in range(settings.runs)], axis=0)
            median, slowest = np.median(seconds), np.argsort(-seconds)[:3]
            print(
                f"{name:31}{algorithm:17}{median * 1e3:10.2f}{seconds.max() * 1e3:11.1f}{seconds.max() / median:7.1f}  "
                + ", ".join(f"{batch} ({seconds[batch] / median:.1f})" for batch in slowest),
                flush=True,
            )


def main(argv: Sequence[str] | None = None) -> int:
    return exit_status(lambda: _measure(parse_settings(StallsBenchmark, argv, "benchmarks.stalls", __doc__)))


if __name__ == "__main__":
    sys.exit(main())
