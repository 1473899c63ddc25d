"""The `run` command in a process of its own, stopping at chosen steps for the harness to strike.

The product has no hooks for this: the steps are its methods, wrapped. Its sizes are shrunk, so that a few thousand
events make many commits, snapshots and segments.
"""

import errno
import functools
import importlib
import itertools
import multiprocessing
import os
import resource
import sys

from gpu_worker.pool.flight.client import RemotePool
from operators.batching.groups import BatchGroup
from operators.commit import journal
from operators.commit.colorer import Colorer
from operators.commit.folders import LocalFolder
from operators.commit.journal import Journal
from operators.commit.publisher import Publisher
from operators.files import directory_sink, log_source
from operators.kafka.producer import Producer
from pipelines import run

# A step is reached before or after a call. Where there is a fourth item, it is what the file's name must hold.
STEPS = {
    "after the claim": (Journal, "claim", "after"),
    "during recovery": (Journal, "_read", "after"),
    "before the catch-up": (Publisher, "catch_up", "before"),
    "before the journal": (Colorer, "_color", "after"),
    "in a write": (os, "fsync", "before"),
    "between journal and sink": (Publisher, "publish", "before"),
    "after the dead letters": (LocalFolder, "write", "after", "rejected/"),
    "between deltas and batches": (LocalFolder, "write", "after", "deltas/"),
    "in a transaction": (Producer, "send", "after"),
    "after the sink": (Publisher, "publish", "after"),
    "between the two snapshots": (Journal, "write_snapshot", "before"),
    "after a part of a snapshot": (LocalFolder, "write", "after", ".snapshot-"),
    "during a snapshot": (os, "replace", "before", ".snapshot"),
    "before the cleanup": (Journal, "write_snapshot", "after"),
    "during the cleanup": (os, "replace", "after", ".journal staged"),
}
# Where a pool in other processes is in the middle of a stream of chunks.
POOL_STEPS = {
    "during a snapshot of the pool": (RemotePool, "read", "after", "arcs"),
    "during a published coloring": (RemotePool, "read", "after", "vertices"),
    "during a refill": (RemotePool, "restore", "after"),
}

_TIMEOUT = 120  # seconds

# Forking from a server that has already imported Beam makes a start take a tenth of the time.
_PROCESSES = multiprocessing.get_context("forkserver")
_PROCESSES.set_forkserver_preload(["tests.faults.preload"])


class Victim:
    """The harness's end. The process runs until it is told where to stop, and stands still there until told again."""

    def __init__(self, arguments, errors, step=None, count=1, quirks=()):
        self._errors = errors
        self._pipe, theirs = _PROCESSES.Pipe()
        self._process = _PROCESSES.Process(
            target=_live, args=(arguments, errors, theirs, (step, count), quirks), daemon=True
        )
        self._process.start()
        theirs.close()

    def has_stopped(self, timeout):
        """Whether it stands at its step within the time. Raises EOFError if it has ended instead."""
        return self._pipe.poll(timeout) and self._pipe.recv()

    def go_on(self, step=None, count=1, mishap=None):
        self._pipe.send((step, count, mishap))

    def signal(self, number):
        os.kill(self._process.pid, number)

    def kill(self):
        self._process.kill()
        self._process.join()

    def end(self):
        """Its exit status and what it printed."""
        self._process.join(_TIMEOUT)
        self.kill()
        return self._process.exitcode, self._errors.read_text()


def _live(arguments, errors, pipe, goal, quirks):
    with errors.open("w") as file:
        os.dup2(file.fileno(), 1)
        os.dup2(file.fileno(), 2)
    log_source.MAX_BATCHES = 2
    journal._MIN_SNAPSHOT_WEIGHT = 3 * journal._MIN_ENTRY_WEIGHT
    directory_sink._SEGMENT_BYTES = 20_000
    if "no repeat check" in quirks:
        BatchGroup.beyond = lambda group, position: group
    if "retried bundle" in quirks:
        _cut_the_first_reading_short()
        arguments = [*arguments, "--direct_runner_bundle_repeat=1"]
    stops = _Stops(pipe, *goal)
    for step, place in (STEPS | POOL_STEPS).items():
        _wrap(functools.partial(stops.reach, step), *place)
    sys.exit(run.main(arguments))


class _Stops:
    def __init__(self, pipe, step, count):
        self._pipe, self._step, self._left = pipe, step, count

    def reach(self, step):
        self._left -= step == self._step
        if step != self._step or self._left:
            return
        self._pipe.send(True)
        self._step, self._left, mishap = self._pipe.recv()
        if mishap == "no space":
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        if mishap == "short writes":  # from now on the kernel itself fails each write, part of the way
            resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))


def _wrap(reach, owner, name, when, part=""):
    original = getattr(owner, name)

    def wrapped(*arguments, **named):
        # Of a path only the last name counts, so that ".journal staged" is a journal file on its way out.
        chosen = not part or part in " ".join(str(getattr(argument, "name", argument)) for argument in arguments[:2])
        if chosen and when == "before":
            reach()
        result = original(*arguments, **named)
        if chosen and when == "after":
            reach()
        return result

    setattr(owner, name, wrapped)


def _cut_the_first_reading_short():
    """The runner then rolls its state back and runs the bundle again, as it would after a failure."""
    embedded = importlib.import_module("operators.beam.embedded")
    until, limits = embedded._until, iter([6])
    embedded._until = lambda stop, chunks: itertools.islice(until(stop, chunks), next(limits, None))
