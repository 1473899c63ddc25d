import pytest

from infra.pool import LocalPool
from tests.faults.harness import POOL_RANK, PoolRank, Round
from tests.faults.inputs import Log, Topic
from tests.faults.victim import POOL_STEPS


def test_a_log_to_a_directory_survives_every_fault(tmp_path):
    round = Round(tmp_path, 1, Log(tmp_path / "log.csv", 1, 2500), coloring=["--partitions=1"])
    assert round.play(round.every_fault())["batches"] == 250
    assert round.survived.total() == 20


def test_a_topic_to_a_topic_survives_every_fault(tmp_path, broker, new_topic):
    round = Round(tmp_path, 2, Topic(new_topic(partitions=3), 2), new_topic(), services={"the broker": broker})
    round.play(round.every_fault())
    assert round.survived.total() == 21


def test_a_run_outlives_its_pool_and_a_pool_its_runs(tmp_path):
    with LocalPool(2, tmp_path / "pool.txt", ["--device=cpu"]) as pool:
        log, services = Log(tmp_path / "log.csv", 4, 1200), {POOL_RANK: PoolRank(pool, 4)}
        round = Round(
            tmp_path, 4, log, flags=[f"--pool={pool.address}"], services=services, coloring=["--partitions=3"]
        )
        faults = [("crash", "between journal and sink"), ("service", POOL_RANK), ("frozen", None), ("retry", None)]
        assert round.play(faults + [("pool", step) for step in POOL_STEPS])["batches"] == 120


def test_the_harness_fails_without_the_repeat_check(tmp_path):
    round = Round(tmp_path, 3, Log(tmp_path / "log.csv", 3, 400), quirks=["no repeat check"])
    with pytest.raises(AssertionError, match=r"'events': 4[1-9]0|'events': 5"):
        round.play([("retry", None)])
