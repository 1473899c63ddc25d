"""`4/` holds a state of format 4, and must never be written again: every later release has to resume from it.

Its run read the first 40 lines of `events.jsonl` from a topic, went on to idle batches, and was killed.
"""

import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from chromastream_client.kafka.cluster import Cluster
from operators.commit.journal import Journal
from pipelines import run, verify
from tests import topics
from tests.runs import rows

STORED = Path(__file__).with_name("4")
FLAGS = ["--output=changelog", "--state-dir=state", "--batch-size=10", "--edge-ttl=25s", "--idle-timeout=200ms"]
EVENTS = (STORED / "events.jsonl").read_bytes().splitlines()


@pytest.fixture(scope="module")
def edges(broker):
    with topics.admin(url := broker.url("format-4")) as admin:
        admin.create_topics({"format-4": {"num_partitions": 1}}, wait_for_metadata=True)
    topics.produce(url, EVENTS)
    return url


@pytest.mark.parametrize("coloring", ["--partitions=1", "--partitions=3"])
def test_its_run_resumes_after_its_idle_batches(edges, tmp_path, monkeypatch, coloring):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    progress, describe = Journal("state").peek(), Cluster.topic
    published = rows(STORED / "changelog", "batches")
    assert progress.leader_epochs == {0: 0} and published[-1]["events"] == 0
    # A broker chooses a topic's id, so the new topic must pass for the old one.
    stored_id = progress.run.segments[0].input.id
    monkeypatch.setattr(Cluster, "topic", lambda cluster, name: replace(describe(cluster, name), id=stored_id))

    assert run.main(["--input", edges, *FLAGS, "--stop-at-end", coloring]) == 0

    assert verify.main(["--input", edges, "--changelog=changelog"]) == 0
    batches = rows(tmp_path / "changelog", "batches")
    assert batches[: len(published)] == published and sum(batch["events"] for batch in batches) == len(EVENTS)
