"""The whole pipeline, from a CSV to the changelog with the journal on, against only reading that CSV with pyarrow.

The log is R-MAT with ten events a vertex, over 30 days. Each run is a whole process, its start included, and its
changelog is verified. The time of `read_csv` is that of the call alone.
"""

import json
import shutil
import sys
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from benchmarks.processes import Cost, chromastream, python
from gpu_worker.commands import exit_status
from pipelines.generate import FileSettings, write_log
from pipelines.generate.workloads.rmat import Rmat
from schemas.flags import parse_settings
from schemas.settings import setting

_READ_CSV = """
import sys, timeit, pyarrow.csv
print(min(timeit.repeat(lambda: pyarrow.csv.read_csv(sys.argv[1]), number=1, repeat=3)))
"""


@dataclass(frozen=True)
class PipelineBenchmark:
    full: bool = setting(False, "20 million events and the best of two, rather than 2 million once")


class _Bench:
    def __init__(self, folder: Path, repeats: int) -> None:
        self.folder = folder
        self.output = folder / "out"
        self._repeats = repeats

    def log(self, name: str, events: int, id_prefix: str = "") -> Path:
        path = self.folder / f"{name}.csv"
        write_log(Rmat(vertices=events // 10, events=events).generate(), FileSettings(str(path)), id_prefix)
        return path

    def best(self, command: Callable[[], Cost]) -> Cost:
        return min(command() for _ in range(self._repeats))

    def run(self, label: str, log: Path, *flags: object) -> tuple[float, float]:
        """The seconds of the run and of `verify`."""

        def afresh() -> Cost:
            shutil.rmtree(self.output, ignore_errors=True)
            return chromastream("run", "--input", log, "--output", self.output, "--batch-size=100000", "--json", *flags)

        run = self.best(afresh)
        verify = chromastream("verify", "--input", log, "--changelog", self.output)
        summary = json.loads(run.output)
        stages = ", ".join(f"{stage} {seconds:.1f}" for stage, seconds in summary["this_run"]["stage_seconds"].items())
        figures = (
            f"{run.seconds:7.2f} {run.cpu_seconds:7.2f} {summary['events'] / run.seconds:11,.0f} {verify.seconds:8.2f}"
        )
        print(f"{label:<20} {figures}   {stages}", flush=True)
        return run.seconds, verify.seconds


def _measure(settings: PipelineBenchmark) -> None:
    events = 20_000_000 if settings.full else 2_000_000
    with tempfile.TemporaryDirectory() as folder:
        bench = _Bench(Path(folder), repeats=2 if settings.full else 1)
        log, text_log = bench.log("integers", events), bench.log("text", events, "user_")
        short_log = bench.log("short", events // 10)
        print(f"\n{events:,} events over {events // 10:,} vertices, in batches of 100,000\n")
        print(
            f"{'run':<20} {'s':>7} {'CPU s':>7} {'events/s':>11} {'verify s':>8}   seconds by stage, some in parallel"
        )
        read_csv = float(python("-c", _READ_CSV, log).output)
        plain, verify = bench.run("integer ids", log)
        text, _ = bench.run("text ids", text_log)
        lifetime, _ = bench.run("--edge-ttl 7d", log, "--edge-ttl=7d")
        partitioned, _ = bench.run("--partitions 4", log, "--partitions=4")
        tenth, _ = bench.run("a tenth of the size", short_log)

        tiny_log = bench.log("tiny", 100)
        chromastream("run", "--input", tiny_log, "--output", bench.output, "--overwrite")
        beam = bench.best(lambda: python("-c", "import apache_beam")).seconds
        run_help = bench.best(lambda: chromastream("run", "--help")).seconds
        tail = bench.best(lambda: chromastream("tail", bench.output)).seconds

    print(f"\n{'ratio':<36} {'seconds':>15} {'is':>6} {'target':>7}")
    for label, ours, theirs, target in (
        ("run / pyarrow.csv.read_csv", plain, read_csv, 5),
        ("text ids / integer ids", text, plain, 2),
        ("with --edge-ttl / without", lifetime, plain, 2),
        ("4 partitions / 1", partitioned, plain, None),
        ("ten times the events", plain, tenth, 13),
        ("verify / run", verify, plain, 3),
        ("run --help / import apache_beam", run_help, beam, 1 / 3),
        ("tail / import apache_beam", tail, beam, 1 / 3),
    ):
        verdict = f"{target:7.2f}  {'met' if ours / theirs <= target else 'MISSED'}" if target else ""
        print(f"{label:<36} {f'{ours:.2f} / {theirs:.2f}':>15} {ours / theirs:6.2f} {verdict}")
    if not settings.full:
        print("\nThe targets are for --full. At this size, much of a run's time is its start.")


def main(argv: Sequence[str] | None = None) -> int:
    return exit_status(lambda: _measure(parse_settings(PipelineBenchmark, argv, "benchmarks.pipeline", __doc__)))


if __name__ == "__main__":
    sys.exit(main())
