"""Plays seeded rounds of faults, for each source with each sink, and reports what was survived."""

import collections
import itertools
import logging
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

from kafka import KafkaAdminClient

from gpu_worker.commands import exit_status
from infra.broker import Broker
from infra.pool import LocalPool
from schemas.flags import parse_settings
from schemas.settings import setting, whole_number
from tests.faults.harness import POOL_RANK, PoolRank, Round
from tests.faults.inputs import Log, Topic


@dataclass(frozen=True)
class Settings:
    faults: int = setting(200, "play rounds until there have been this many", parse=whole_number(1), metavar="N")
    seed: int = setting(100, "of the first round", parse=whole_number(0), metavar="N")


def _round(folder, seed, broker, from_topic, to_topic, pool):
    folder.mkdir()
    if from_topic:
        with KafkaAdminClient(bootstrap_servers=broker.servers) as admin:
            admin.create_topics({f"events{seed}": {"num_partitions": 3}}, wait_for_metadata=True)
    source = Topic(broker.url(f"events{seed}"), seed) if from_topic else Log(folder / "log.csv", seed, 4000)
    services = {"the broker": broker} if from_topic or to_topic else {}
    services |= {POOL_RANK: PoolRank(pool, seed)} if pool else {}
    output = broker.url(f"colors{seed}") if to_topic else None
    flags = [f"--pool={pool.address}"] if pool else []
    coloring = None if from_topic or to_topic else [f"--partitions={1 + seed % 3}"]
    return Round(folder, seed, source, output, flags=flags, services=services, coloring=coloring)


def _play(settings):
    logging.getLogger("chromastream").disabled = True
    survived, totals = collections.Counter(), collections.Counter()
    with (
        tempfile.TemporaryDirectory() as folder,
        Broker(Path(folder, "broker")) as broker,
        LocalPool(2, Path(folder, "pool.txt"), ["--device=cpu"]) as mpi_pool,
    ):
        kinds = itertools.cycle(itertools.product([mpi_pool, None], [False, True], [False, True]))
        for seed, (pool, from_topic, to_topic) in enumerate(kinds, settings.seed):
            if survived.total() >= settings.faults:
                break
            name = f"{'topic' if from_topic else 'log'} to {'topic' if to_topic else 'directory'}"
            print(f"seed {seed}, {name}, {'MPI' if pool else 'embedded'} pool: ", end="", flush=True)
            began = time.monotonic()
            round = _round(Path(folder, str(seed)), seed, broker, from_topic, to_topic, pool)
            totals.update(round.play(round.every_fault()))
            survived += round.survived
            print(f"{round.survived.total()} faults, verified, {time.monotonic() - began:.0f} s", flush=True)
    print()
    for name, count in [*sorted(survived.items()), ("faults survived", survived.total()), *totals.items()]:
        print(f"{count:8,}  {name}")


if __name__ == "__main__":
    sys.exit(exit_status(lambda: _play(parse_settings(Settings, None, "tests.faults", __doc__))))
