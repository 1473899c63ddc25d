"""Real `mpiexec` pools."""

import os
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import pyarrow as pa
import pytest

from gpu_worker.pool.protocol import PoolLostError, read_snapshot
from infra.pool import LocalPool, mpiexec
from pipelines import generate, run, verify
from pipelines.consumer import read_changelog
from pipelines.generate.workloads.rmat import Rmat
from schemas.errors import ChromastreamError, InputError
from schemas.graph import VERTICES
from tests.gpu_worker.pool.streams import drawn_batches, follow, pool_for
from tests.gpu_worker.streams import assert_same, random_stream

EDGE = [(0, 1, True)]


@pytest.fixture(scope="module", params=[2, 4])
def ranks(request, tmp_path_factory):
    with LocalPool(request.param, tmp_path_factory.mktemp("pool") / "log", ["--device", "cpu"]) as pool:
        yield pool


@pytest.mark.parametrize(
    ("algorithm", "partitions", "ghost_layers"),
    [("lvcu", None, 1), ("lvcu", None, 2), ("lvcu-paper", None, 2), ("lvcu", 1, 1), ("lvcu", 3, 1), ("lvcu", 70, 1)],
)
def test_ranks_give_the_deltas_of_the_embedded_pool(ranks, algorithm, partitions, ghost_layers):
    batches = [*list(random_stream(4))[:-1], *drawn_batches(Rmat(vertices=1000, events=9000, deletions=0.2), 3000)]
    embedded = pool_for(partitions or ranks.ranks, ghost_layers, algorithm)
    with closing(pool_for(partitions, ghost_layers, algorithm, pool=ranks.address)) as remote:
        assert_same(embedded.color(*batches[:-1]), remote.color(*batches[:-1]))
        assert remote.partition_stats() == embedded.partition_stats()
        snapshot = list(read_snapshot(remote))
    with closing(pool_for(partitions, ghost_layers, algorithm, pool=ranks.address)) as refilled:
        for table in snapshot:
            refilled.restore(table)
        refilled.finish_restore(remote.last_clique)
        assert_same(embedded.color(batches[-1]), refilled.color(batches[-1]))


@pytest.mark.parametrize("problem", [[], ["--max-colors=4", "--balance"], ["--model=edge"]], ids=str)
def test_a_run_writes_the_changelog_of_the_embedded_pool(ranks, tmp_path, problem):
    log = str(tmp_path / "log.csv")
    assert generate.main(["social", "--vertices", "1000", "--events", "20000", "--output", log]) == 0
    changelogs = []
    partitions = 1 if "--model=edge" in problem else ranks.ranks
    for name, place in (("embedded", f"--partitions={partitions}"), ("ranks", f"--pool={ranks.address}")):
        flags = [place, *problem]
        output = str(tmp_path / name)
        assert run.main(["--input", log, "--output", output, "--batch-size", "500", "--edge-ttl", "7d", *flags]) == 0
        changelogs.append([(batch.stats, batch.deltas) for batch in read_changelog(output)])
    assert changelogs[0] == changelogs[1]
    assert verify.main(["--input", log, "--changelog", output]) == 0


def test_the_ranks_live_on_after_a_job_fails(ranks):
    with pytest.raises(InputError, match="dc-star cannot be partitioned; give --partitions 1"):
        pool_for(None, algorithm="dc-star", pool=ranks.address)
    # Each name has another home, so the ranks take turns to fail.
    for name in "abcdefgh":
        with closing(pool_for(None, pool=ranks.address)) as pool, pytest.raises(ChromastreamError, match="is not one"):
            pool.finish_restore(pa.table([[0], [name], [0], [0]], schema=VERTICES))
    with closing(pool_for(None, pool=ranks.address)) as pool:
        follow(pool, [EDGE])


def test_idle_ranks_burn_no_cpu(ranks):
    def cpu_seconds():
        ticks = (Path(f"/proc/{rank}/stat").read_text().rpartition(")")[2].split()[11:13] for rank in ranks.rank_ids())
        return sum(int(user) + int(system) for user, system in ticks) / os.sysconf("SC_CLK_TCK")

    with closing(pool_for(None, pool=ranks.address)):
        before = cpu_seconds()
        time.sleep(1.5)
        assert cpu_seconds() - before < 0.05 * 1.5 * ranks.ranks


def test_a_dead_pool_is_lost_and_its_successor_can_be_refilled(tmp_path, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    batches = list(random_stream(4, batches=10))
    with LocalPool(2, tmp_path / "log") as ranks:
        with pytest.raises(ChromastreamError, match="cannot use CUDA"):
            pool_for(None, pool=ranks.address, device="cuda")
        with closing(pool_for(None, pool=ranks.address)) as pool:
            oracle = follow(pool, batches[:5])
            stored = pool_for(2).copy_from(pool)
            ranks.kill(1)
            with pytest.raises(PoolLostError, match="broke"):
                pool.color(batches[5])
        ranks.start()
        with closing(pool_for(None, pool=ranks.address)) as pool:
            pool.copy_from(stored)
            assert follow(pool, batches[5:], oracle).colors == {}
            assert ranks.stop() == 0


ONE_RANK_WITHOUT_A_DEVICE = """
from gpu_worker.pool import in_process
from gpu_worker.pool.flight import jobs, messages
from gpu_worker.pool.ranks import Ranks

ranks = Ranks()
if ranks.rank == 1:
    in_process.open_device = lambda *_: bytearray(2**60)
if ranks.rank:
    jobs.follow(ranks)
else:
    host = jobs.Jobs(ranks)
    for partitions in (3, 1):
        request = messages.PoolMessage(messages.Open("job", 0, "lvcu", "cpu", 1, partitions, 1, None, False))
        print(host.answer(jobs.Session(), request).header)
    host.close()
"""


def test_the_failure_of_one_rank_reaches_the_job_and_ends_no_rank():
    command = [*mpiexec(3), sys.executable, "-c", ONE_RANK_WITHOUT_A_DEVICE]
    process = subprocess.run(command, capture_output=True, text=True, stdin=subprocess.DEVNULL, check=True)
    refused, opened = process.stdout.splitlines()
    assert "rank 1: out of memory" in refused
    assert opened == "Opened(partitions=1)"


def test_a_wrong_flag_is_reported_once():
    command = [*mpiexec(2), sys.executable, "-m", "gpu_worker", "serve", "--listn", "x"]
    process = subprocess.run(command, capture_output=True, text=True, stdin=subprocess.DEVNULL)
    assert (process.returncode, process.stderr) == (2, "error: unknown flag --listn; did you mean --listen?\n")
