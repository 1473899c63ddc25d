"""What exactly-once costs: the journal's share of a run, and recovery against the time of the first run.

A second run of the same log is killed near its end and resumed, and its changelog is verified.
"""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from benchmarks.processes import chromastream
from gpu_worker.commands import exit_status
from operators.commit.journal import Journal
from pipelines.generate import FileSettings, write_log
from pipelines.generate.workloads.rmat import Rmat
from schemas.flags import parse_settings
from schemas.settings import setting

_KILLED_AT = 0.9  # of the events
_JOURNAL_TARGET = 0.15


@dataclass(frozen=True)
class RecoveryBenchmark:
    full: bool = setting(False, "20 million events, rather than 4 million")


def _kill_near_the_end(flags: Sequence[str], state: Path, events: int) -> None:
    journal = Journal(str(state))
    with subprocess.Popen([sys.executable, "-m", "pipelines.run", *flags], stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            if (progress := journal.peek()) and progress.counts["events"] >= _KILLED_AT * events:
                process.kill()
            time.sleep(0.02)


def _measure(settings: RecoveryBenchmark) -> None:
    events = 20_000_000 if settings.full else 4_000_000
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log.csv")
        write_log(Rmat(vertices=events // 10, events=events).generate(), FileSettings(str(log)), "")
        print(f"\n{events:,} events over {events // 10:,} vertices, in batches of 100,000\n")
        for number, options in enumerate([[], ["--edge-ttl=7d"]]):
            output = Path(folder, f"out{number}")
            flags = [f"--input={log}", f"--output={output}", "--batch-size=100000", "--json", "--quiet", *options]
            first = chromastream("run", *flags)
            journal = json.loads(first.output)["this_run"]["stage_seconds"]["journal"]

            flags[1] = f"--output={output}-killed"
            _kill_near_the_end(flags, Path(f"{output}-killed", "state"), events)
            resumed = chromastream("run", *flags)
            rest = json.loads(resumed.output)["this_run"]
            if not rest["stage_seconds"]:
                sys.exit("the run ended before it could be killed; try --full")
            recovery = rest["stage_seconds"]["recovery"]
            chromastream("verify", f"--input={log}", f"--changelog={output}-killed")

            verdict = "met" if journal <= _JOURNAL_TARGET * first.seconds else "MISSED"
            print(f"{' '.join(options) or 'no lifetime'}: the first run takes {first.seconds:.2f} s")
            for label, seconds, remark in (
                ("journal and snapshots", journal, f"target {_JOURNAL_TARGET:.0%}: {verdict}"),
                ("recovery", recovery, "the state is read, and the pool refilled"),
                ("the resumed command", resumed.seconds, f"also reads the log and colors {rest['events']:,} events"),
            ):
                print(f"  {label:<22} {seconds:6.2f} s {seconds / first.seconds:6.1%}   {remark}", flush=True)


def main(argv: Sequence[str] | None = None) -> int:
    return exit_status(lambda: _measure(parse_settings(RecoveryBenchmark, argv, "benchmarks.recovery", __doc__)))


if __name__ == "__main__":
    sys.exit(main())
