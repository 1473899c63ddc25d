"""What more ranks bring: the peak memory and CPU time of each process, as the system counts them.

A machine with fewer cores than ranks cannot show a speed-up, so the busiest and the largest rank stand for it.
"""

import json
import os
import re
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from benchmarks.processes import Cost, chromastream
from gpu_worker.commands import exit_status
from infra.pool import LocalPool
from schemas.flags import parse_settings
from schemas.settings import setting

GRAPHS = ("communities", "rmat")


@dataclass(frozen=True)
class ScalingBenchmark:
    full: bool = setting(False, "20 million edges on up to 16 ranks, rather than 2 million on up to 4")
    only: str | None = setting(None, "one of the graphs", choices=GRAPHS)


class RankCost(NamedTuple):
    cpu_seconds: float
    peak_megabytes: float


def _rank_cost(process_id: int) -> RankCost:
    ticks = Path(f"/proc/{process_id}/stat").read_text().rpartition(")")[2].split()[11:13]
    (peak,) = re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{process_id}/status").read_text())
    return RankCost(sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK"), int(peak) * 1024 / 1e6)


def _generate(graph: str, events: int, log: Path) -> Path:
    shape = ["--vertices", events // 10, "--communities", 256]
    if graph == "rmat":
        shape = ["--vertices", 1 << (events // 10).bit_length()]
    chromastream("generate", graph, "--events", events, *shape, "--output", log)
    return log


def _run(log: Path, *flags: object) -> Cost:
    output = log.with_name("out")
    return chromastream(
        "run", "--input", log, "--output", output, "--overwrite", "--batch-size=100000", "--json", *flags
    )


def _run_on_pool(log: Path, ranks: int) -> tuple[Cost, list[RankCost]]:
    with LocalPool(ranks, log.with_name("pool.txt"), ["--device=cpu", "--threads=1"]) as pool:
        return _run(log, "--pool", pool.address), [_rank_cost(rank) for rank in pool.rank_ids()]


def _print_one_process(log: Path) -> None:
    print(f"{'one process':24}{'MB':>7}{'B/edge':>8}{'CPU s':>8}{'s':>7}{'verify MB':>11}")
    for name, flags in (("no lifetime", []), ("--edge-ttl 365d", ["--edge-ttl=365d"])):
        cost = _run(log, "--device=cpu", *flags)
        check = chromastream("verify", "--input", log, "--changelog", log.with_name("out"))
        per_edge = cost.peak_megabytes * 1e6 / json.loads(cost.output)["edges"]
        figures = f"{cost.peak_megabytes:7.0f}{per_edge:8.1f}{cost.cpu_seconds:8.1f}{cost.seconds:7.1f}"
        print(f"{name:24}{figures}{check.peak_megabytes:11.0f}", flush=True)


def _print_pools(log: Path, tenth: Path, rank_counts: tuple[int, ...]) -> None:
    names = ("ranks", "largest MB", "of one", "busiest s", "of one", "others MB", "others s", "run MB", "s", "palette")
    print("".join(f"{name:>11}" for name in names))
    runs = {}
    for ranks in rank_counts:
        cost, each = runs[ranks] = _run_on_pool(log, ranks)
        (one,) = runs[1][1]
        seconds, megabytes = map(max, zip(*each, strict=True))
        other_seconds, other_megabytes = map(max, zip(*each[1:] or each, strict=True))
        cells = (
            *(ranks, f"{megabytes:.0f}", f"{megabytes / one.peak_megabytes:.0%}"),
            *(f"{seconds:.1f}", f"{seconds / one.cpu_seconds:.2f}", f"{other_megabytes:.0f}", f"{other_seconds:.1f}"),
            *(f"{cost.peak_megabytes:.0f}", f"{cost.seconds:.1f}", json.loads(cost.output)["palette"]),
        )
        print("".join(f"{cell:>11}" for cell in cells), flush=True)
    chromastream("verify", "--input", log, "--changelog", log.with_name("out"))
    ratio = runs[4][0].peak_megabytes / _run_on_pool(tenth, 4)[0].peak_megabytes
    print(f"Others: all but rank 0. Beside 4 ranks, the run takes {ratio:.2f} times its memory for a tenth of the log.")


def _measure(settings: ScalingBenchmark) -> None:
    events = 20_000_000 if settings.full else 2_000_000
    for graph in [settings.only] if settings.only else GRAPHS:
        print(f"{graph}, {events:,} events in batches of 100,000")
        with tempfile.TemporaryDirectory() as folder:
            log = _generate(graph, events, Path(folder, "log.csv"))
            _print_one_process(log)
            tenth = _generate(graph, events // 10, Path(folder, "tenth.csv"))
            _print_pools(log, tenth, (1, 2, 4, 8, 16) if settings.full else (1, 2, 4))
        print()


if __name__ == "__main__":
    sys.exit(exit_status(lambda: _measure(parse_settings(ScalingBenchmark, None, "benchmarks.scaling", __doc__))))
