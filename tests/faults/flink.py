"""Strikes `run` and `ColorGraph` on a real Flink cluster, with checkpoints and without, while events keep coming."""

import contextlib
import io
import itertools
import json
import logging
import os
import random
import signal
import subprocess
import sys
import tempfile
import threading
import time
from dataclasses import dataclass
from pathlib import Path

from gpu_worker.commands import exit_status
from infra.broker import Broker
from infra.flink import LocalFlink
from infra.servers import BeamWorkers
from operators.commit.journal import Journal
from pipelines import verify
from pipelines.consumer import ColorView
from schemas.flags import parse_settings
from schemas.settings import setting
from tests.commands import command_line
from tests.faults.inputs import Topic
from tests.faults.watcher import Watcher
from tests.topics import admin, eventually, name_of

_SECONDS = 300  # for the events to be colored after a fault
_CHECKPOINTS = "--checkpointing_interval=2000"


@dataclass(frozen=True)
class Settings:
    only: str | None = setting(None, "one program alone", choices=("run", "ColorGraph"))
    checkpoints: str | None = setting(None, "one way alone", choices=("on", "off"))


class FlinkRound:
    """One program under a supervisor, which starts it again whenever it fails. Subclasses say what it is."""

    def __init__(self, folder, flink, workers, checkpoints):
        self.folder, self.flink, self.workers, self.checkpoints = folder, flink, workers, checkpoints
        self.flags = [*flink.flags(), *workers.flags(), "--parallelism=2", *[_CHECKPOINTS] * checkpoints]
        self.process, self.starts = None, 0
        self._calm = threading.Event()

    def play(self):
        faults = {
            "a task manager": self._kill_a_task_manager,
            "the Beam workers": self._kill_the_workers,
            "the job manager": self._kill_the_job_manager,
            "the command": self._kill_the_command,
            "a stop, and another parallelism": self._stop_and_rescale,
        }
        feeder = threading.Thread(target=self._feed)
        feeder.start()
        try:
            self.start()
            self._await_the_events()
            for name, strike in faults.items():
                began, starts = time.monotonic(), self.starts
                strike()
                self._await_the_events()
                by = "the program was started again" if self.starts > starts else "Flink restarted the job"
                print(f"  {name}: {by}, and went on after {time.monotonic() - began:.0f} s", flush=True)
            self._calm.set()
            feeder.join()
            self._await_the_events(more=0)
            self.stop()
            eventually(self.flink.is_idle)
            print(f"  {self.audit()}; all slots are free", flush=True)
        finally:
            self._calm.set()
            feeder.join()
            self.process.kill()

    def start(self):
        self.starts += 1
        with self.printed.open("w") as printed:
            self.process = subprocess.Popen(self.command(), stdout=printed, stderr=printed)

    @property
    def printed(self):
        return self.folder / f"start-{self.starts}.txt"

    def _feed(self):
        while not self._calm.wait(0.2):
            self.grow()

    def _await_the_events(self, more=200):
        """Waits until `more` events than there are now have been colored, which no job can have done before a fault."""
        goal, deadline = self.produced() + more, time.monotonic() + _SECONDS
        while self.colored() < goal:
            assert time.monotonic() < deadline, f"it is stuck: {self.printed.read_text()}"
            if self.process.poll() is not None:
                self.check_failure()
                self.start()
            time.sleep(0.2)

    def _kill_a_task_manager(self):
        """The one that holds the colorer is not known, so it is each in turn."""
        for number, task_manager in enumerate(self.flink.task_managers):
            if number:
                self._await_the_events()
            task_manager.kill()
            task_manager.start()

    def _kill_the_workers(self):
        _, *workers = self.workers.process_ids()
        assert workers
        for worker in workers:
            os.kill(worker, signal.SIGKILL)

    def _kill_the_job_manager(self):
        self.flink.job_manager.kill()
        self.flink.job_manager.start()
        self.flink.wait()

    def _kill_the_command(self):
        """Its job goes on, until the next one fences it."""
        self.process.kill()
        self.process.wait()
        self.start()
        (old,) = self.running_jobs()
        eventually(lambda: old not in self.running_jobs(), _SECONDS)

    def _stop_and_rescale(self):
        self.stop()
        eventually(self.flink.is_idle)
        self.flags.append("--parallelism=3")
        self.start()

    def running_jobs(self):
        jobs = self.flink.get("jobs")["jobs"]
        return [job["id"] for job in jobs if job["status"] not in ("FINISHED", "FAILED", "CANCELED")]


class RunRound(FlinkRound):
    """`run`, from a topic of three partitions to a topic."""

    def __init__(self, folder, flink, workers, checkpoints, broker):
        super().__init__(folder, flink, workers, checkpoints)
        edges, self._colors = broker.url(f"{folder.name}-edges"), broker.url(f"{folder.name}-colors")
        with admin(edges) as client:
            client.create_topics({name_of(edges): {"num_partitions": 3}}, wait_for_metadata=True)
        self._topic, self._watcher = Topic(edges, int(checkpoints)), Watcher(self._colors)
        self.grow = self._topic.grow

    def play(self):
        try:
            super().play()
        finally:
            self._watcher.stop()
            self._topic.close()

    def command(self):
        places = ["--input", self._topic.location, "--output", self._colors, "--state-dir", self.folder / "state"]
        return command_line("run", *places, "--batch-size=10", "--edge-ttl=300s", "--device=cpu", *self.flags)

    def produced(self):
        return self._topic.events

    def colored(self):
        return _count(self.folder / "state", "events")

    def check_failure(self):
        printed = self.printed.read_text()
        assert self.process.returncode == 1 and "Traceback" not in printed, printed

    def stop(self):
        self.process.terminate()
        assert self.process.wait(_SECONDS) == 0, self.printed.read_text()

    def audit(self):
        audit = self._watcher.audit()
        assert (audit["events"], audit["dead letters"]) == (self._topic.events, self._topic.dead_letters), audit
        assert audit["batches lost"] == audit["batches repeated"] == 0, audit
        with contextlib.redirect_stdout(io.StringIO()):
            assert verify.main(["--input", self._topic.location, "--changelog", self._colors]) == 0
        return f"{audit['events']:,} events in {audit['batches']:,} batches, verified, none lost or repeated"


class ColorGraphRound(FlinkRound):
    """`user_pipeline.py`, on three streams. Every event inserts an edge of its own, so a lost one shows."""

    def __init__(self, folder, flink, workers, checkpoints):
        super().__init__(folder, flink, workers, checkpoints)
        self.flags += ["--max_bundle_time_mills=100", f"--number_of_execution_retries={8 * checkpoints}"]
        self.flags += ["--execution_retry_delay=5000"]
        self._unused = list(itertools.combinations(range(400), 2))
        random.Random(1).shuffle(self._unused)
        self._edges = []
        self._watchers = {name: Watcher(str(folder / name)) for name in ("with-ids", "without-ids")}
        self.grow()

    def play(self):
        try:
            super().play()
        finally:
            for watcher in self._watchers.values():
                watcher.stop()

    def command(self):
        return [sys.executable, Path(__file__).with_name("user_pipeline.py"), self.folder, *self.flags]

    def grow(self):
        for _ in range(12):
            number, stream = divmod(len(self._edges), 3)
            src, dst = self._unused.pop()
            with (self.folder / f"{stream}.jsonl").open("a") as file:
                file.write(json.dumps({"src": src, "dst": dst, "id": [stream, number]}) + "\n")
            self._edges.append((str(src), str(dst)))

    def produced(self):
        return len(self._edges)

    def colored(self):
        return min(_count(self.folder / name / "state", "edges") for name in self._watchers)

    def check_failure(self):
        assert self.process.returncode, self.printed.read_text()

    def stop(self):
        """With checkpoints, the next start takes up a savepoint. Without, its source starts over."""
        (job,) = self.running_jobs()
        if self.checkpoints:
            folder = self.folder / f"savepoint-{self.starts}"
            self.flink.send("POST", f"jobs/{job}/stop", {"drain": False, "targetDirectory": folder.as_uri()})
            self.flags.append(f"--savepoint_path={eventually(lambda: next(folder.glob('*/_metadata'), None))}")
        else:
            self.flink.send("PATCH", f"jobs/{job}?mode=cancel")
        self.process.wait(_SECONDS)

    def audit(self):
        audits = {name: watcher.audit() for name, watcher in self._watchers.items()}
        for name, audit in audits.items():
            assert audit["batches lost"] == audit["batches repeated"] == 0, audit
            assert _count(self.folder / name / "state", "edges") == len(self._edges)
            with ColorView(self.folder / name) as view:
                assert all(view[one] != view[other] for one, other in self._edges)
        assert audits["with-ids"]["events"] == len(self._edges), audits
        again = audits["without-ids"]["events"] - len(self._edges)
        return f"{len(self._edges):,} events, none lost; with ids none applied again, and without {again:,}"


def _count(state, name):
    progress = Journal(str(state)).peek()
    return progress.counts[name] if progress else 0


def _play(settings):
    logging.getLogger("chromastream").disabled = True
    with (
        tempfile.TemporaryDirectory() as name,
        Broker(Path(name, "broker")) as broker,
        LocalFlink(Path(name)) as flink,
        BeamWorkers(Path(name)) as workers,
    ):
        programs = [settings.only] if settings.only else ["run", "ColorGraph"]
        ways = [settings.checkpoints] if settings.checkpoints else ["off", "on"]
        for program, way in itertools.product(programs, ways):
            print(f"{program} on Flink, checkpoints {way}", flush=True)
            (folder := Path(name, f"{program}-{way}")).mkdir()
            parts = folder, flink, workers, way == "on"
            (RunRound(*parts, broker) if program == "run" else ColorGraphRound(*parts)).play()


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    sys.exit(exit_status(lambda: _play(parse_settings(Settings, None, "tests.faults.flink", __doc__))))
