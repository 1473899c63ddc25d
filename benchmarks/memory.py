"""Shows that a run's memory follows the live graph and not the log, also where the log has to be sorted first.

Each log has an event a millisecond, among vertices that never come back once they have gone. With --edge-ttl 100s the
live graph has the same size throughout, so a log ten times as long should take the same memory and ten times the time.
"""

import json
import multiprocessing
import sys
import tempfile
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from benchmarks.processes import Cost, chromastream
from gpu_worker.commands import exit_status
from schemas.flags import parse_settings
from schemas.settings import setting

_START_MS = 1_767_225_600_000
_ACTIVE_VERTICES = 20_000


@dataclass(frozen=True)
class MemoryBenchmark:
    full: bool = setting(False, "4 and 40 million events, rather than 1 and 10 million")


def _write_log(path: Path, events: int, shuffled: bool) -> None:
    import numpy as np
    import pyarrow as pa
    import pyarrow.csv

    draw = np.random.default_rng(1)
    ticks = draw.permutation(events) if shuffled else np.arange(events)
    src, dst = (ticks // 10 + draw.integers(0, _ACTIVE_VERTICES, events) for _ in range(2))
    pyarrow.csv.write_csv(pa.table({"src": src, "dst": dst, "time": _START_MS + ticks}), path)


def _run(events: int, shuffled: bool) -> Cost:
    with tempfile.TemporaryDirectory() as folder:
        log, output = Path(folder) / "log.csv", Path(folder) / "out"
        # In a process of its own, or its memory would be counted as the run's.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as writer:
            writer.submit(_write_log, log, events, shuffled).result()
        cost = chromastream("run", "--input", log, "--output", output, "--edge-ttl=100s", "--json")
        chromastream("verify", "--input", log, "--changelog", output)
    return cost


def _measure(settings: MemoryBenchmark) -> None:
    events = 4_000_000 if settings.full else 1_000_000
    print(f"{'log':<9} {'events':>11} {'live edges':>11} {'peak MB':>8} {'s':>7}")
    for order in ("sorted", "shuffled"):
        costs = []
        for count in (events, 10 * events):
            costs.append(cost := _run(count, order == "shuffled"))
            edges = json.loads(cost.output)["edges"]
            print(f"{order:<9} {count:11,} {edges:11,} {cost.peak_megabytes:8.0f} {cost.seconds:7.2f}", flush=True)
        short, long = costs
        memory, time = long.peak_megabytes / short.peak_megabytes, long.seconds / short.seconds
        print(f"{'ratio':>33} {memory:8.2f} {time:7.2f}")


def main(argv: Sequence[str] | None = None) -> int:
    return exit_status(lambda: _measure(parse_settings(MemoryBenchmark, argv, "benchmarks.memory", __doc__)))


if __name__ == "__main__":
    sys.exit(main())
