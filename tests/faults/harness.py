"""One round: a run is struck again and again, then left to finish, and must pass `verify` and its watcher's audit."""

import collections
import contextlib
import io
import random
import signal
import time
from pathlib import Path

from chromastream_client.kafka.address import is_kafka
from pipelines import verify
from tests.faults.victim import POOL_STEPS, STEPS, Victim
from tests.faults.watcher import Watcher
from tests.runs import files_in, rows

POOL_RANK = "a pool rank"
_TIMEOUT = 120  # seconds
_COMMITTED = "after the sink"
_ONLY_IN_A_DIRECTORY = ("after the dead letters", "between deltas and batches")
_ONLY_ON_KAFKA = ("in a transaction",)
_MANY_A_COMMIT = ("in a write", "in a transaction")
_ONCE_AN_EPOCH = ("after the claim", "during recovery", "before the catch-up", "after the dead letters")


class Round:
    """`services` are what can be killed beside the pipeline, by name; each has `kill` and `start`.

    Each start colors in another way, unless the flags for that are given as `coloring`. A log must then end as the very
    changelog of a run that nothing struck.
    """

    def __init__(self, folder, seed, source, output=None, *, flags=(), services=None, quirks=(), coloring=None):
        self._folder, self._source, self._services, self._quirks = folder, source, services or {}, quirks
        self._draw, self._coloring = random.Random(seed), coloring
        self._output = output or str(folder / "files" / "out")
        self._flags = [
            *("--input", source.location, "--output", self._output, "--state-dir", str(folder / "files" / "state")),
            *("--batch-size=10", "--edge-ttl=300s", "--max-wait=20ms", "--on-error=skip", "--device=cpu", *flags),
        ]
        elsewhere = _ONLY_IN_A_DIRECTORY if is_kafka(self._output) else _ONLY_ON_KAFKA
        self._steps = [step for step in STEPS if step not in elsewhere]
        self._victims = []
        self.survived = collections.Counter()

    def every_fault(self):
        """One of each kind and a crash at each step, in a seeded order. A log's dead letters come only at first."""
        faults = [("crash", step) for step in self._steps if step != "after the dead letters"]
        faults += [(kind, None) for kind in ("SIGKILL", "SIGKILL", "no space", "short writes", "frozen", "retry")]
        faults += [("service", name) for name in self._services]
        self._draw.shuffle(faults)
        first = "after the dead letters" if "after the dead letters" in self._steps else "between journal and sink"
        # These come last, and in their order, as a refill has tables only once there is a snapshot.
        faults += [("pool", step) for step in POOL_STEPS if POOL_RANK in self._services]
        return [("crash", first), *faults]

    def play(self, faults):
        """The audit. Raises AssertionError if anything is wrong."""
        watcher = Watcher(self._output)
        try:
            for kind, detail in faults:
                self._strike(kind, detail)
            status, printed = self._start(flags=self._source.flags).end()
            assert status == 0, printed
            audit = watcher.audit()
        finally:
            watcher.stop()
            self._source.close()
            for victim in self._victims:
                victim.kill()
        assert (audit["events"], audit["dead letters"]) == (self._source.events, self._source.dead_letters), audit
        assert audit["batches lost"] == audit["batches repeated"] == 0, audit
        with contextlib.redirect_stdout(io.StringIO()):
            assert verify.main(["--input", self._source.location, "--changelog", self._output]) == 0
        if self._coloring:
            self._compare_with_an_unbroken_run()
        return audit

    def _compare_with_an_unbroken_run(self):
        unbroken = self._folder / "unbroken"
        status, printed = self._start(flags=[f"--output={unbroken}", f"--state-dir={unbroken / 'state'}"]).end()
        assert status == 0, printed
        for table in ("deltas", "batches"):
            assert rows(Path(self._output), table) == rows(unbroken, table)

    def _strike(self, kind, detail):
        if kind == "crash":
            self._at(detail).kill()
        elif kind == "SIGKILL":
            self._at_a_random_moment().kill()
        elif kind in ("no space", "short writes"):
            self._fill_the_disk(kind)
        elif kind == "frozen":
            self._freeze_replace_and_wake()
        elif kind == "retry":
            self._reach(self._start(_COMMITTED, 8, quirks=["retried bundle"])).kill()
        elif kind == "pool":
            self._kill_service(POOL_RANK, self._at(detail))
        else:
            step = self._draw.choice(["before the journal", "between journal and sink", _COMMITTED])
            self._kill_service(detail, self._at(step, least=2))
        named = {"crash": f"crash {detail}", "service": f"SIGKILL of {detail}", "pool": f"SIGKILL of a rank {detail}"}
        self.survived[named.get(kind, kind)] += 1

    def _at_a_random_moment(self):
        """It then runs freely, though no further than some commits, so that a log lasts."""
        victim = self._at("after the claim")
        victim.go_on(_COMMITTED, 6)
        self._source.grow()
        time.sleep(self._draw.uniform(0, 0.12))
        return victim

    def _fill_the_disk(self, mishap):
        victim = self._at("in a write")
        victim.go_on(mishap=mishap)
        with contextlib.suppress(EOFError):
            self._reach(victim)
        status, printed = victim.end()
        assert status == 1 and "Traceback" not in printed, printed
        assert "No space left" in printed or "File too large" in printed, printed

    def _freeze_replace_and_wake(self):
        frozen = self._at(self._draw.choice([step for step in self._steps if step != "after the dead letters"]))
        frozen.signal(signal.SIGSTOP)
        frozen.go_on()
        replacement = self._at(_COMMITTED)
        before = files_in(self._folder / "files")
        frozen.signal(signal.SIGCONT)
        with contextlib.suppress(EOFError):
            self._reach(frozen)
        status, printed = frozen.end()
        assert status == 1 and "taken over" in printed and "Traceback" not in printed, printed
        assert files_in(self._folder / "files") == before
        replacement.go_on(_COMMITTED, 2)
        self._reach(replacement).kill()

    def _kill_service(self, name, victim):
        """The run meets the loss where it stands, and must go on by itself once the service is back."""
        self._services[name].kill()
        victim.go_on(_COMMITTED, 3)
        self._services[name].start()
        self._reach(victim).kill()

    def _at(self, step, least=1):
        most = 1 if step in _ONCE_AN_EPOCH else 12 if step in _MANY_A_COMMIT else 2
        return self._reach(self._start(step, self._draw.randint(least, max(least, most))))

    def _start(self, step=None, count=1, flags=(), quirks=()):
        errors = self._folder / f"run-{len(self._victims)}.txt"
        algorithm, partitions = self._draw.choice(["lvcu", "lvcu:effort=0", "lvcu-paper"]), self._draw.randint(1, 3)
        flags = [*flags, *(self._coloring or [f"--algorithm={algorithm}", f"--partitions={partitions}"])]
        self._victims.append(Victim([*self._flags, *flags], errors, step, count, [*self._quirks, *quirks]))
        return self._victims[-1]

    def _reach(self, victim):
        """Raises EOFError, with what it printed, if the victim ends first."""
        deadline = time.monotonic() + _TIMEOUT
        while time.monotonic() < deadline:
            try:
                if victim.has_stopped(timeout=0.03):
                    return victim
            except (EOFError, ConnectionError):
                raise EOFError(victim.end()) from None
            self._source.grow()
        raise AssertionError(f"the run is stuck: {victim.end()}")


class PoolRank:
    """A service: any one rank of a `LocalPool`."""

    def __init__(self, pool, seed):
        self._pool, self._draw = pool, random.Random(seed)
        self.start = pool.start

    def kill(self):
        self._pool.kill(self._draw.randrange(self._pool.ranks))
