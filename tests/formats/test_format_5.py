"""`5/` holds states of format 5, and must never be written again: every later release has to resume from them.

Each run took a snapshot, and died with batches in the journal but not yet published. `edge` also holds a changelog
of format 2.
"""

import shutil
from pathlib import Path

import pytest

from operators.commit.journal import Journal
from pipelines import run, verify
from tests.runs import rows

STORED = Path(__file__).with_name("5")
FLAGS = ["--input=events.csv", "--output=changelog", "--state-dir=state", "--batch-size=10", "--edge-ttl=120s"]


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("constraints", "--max-colors=3 --vertices=plan.csv --balance --partitions=3"),
        ("constraints", "--max-colors=2"),
        ("constraints", "--partitions=2"),
        ("shared", "--model=shared --max-colors=3"),
        ("distance-2", "--model=distance-2"),
        ("edge", "--model=edge"),
    ],
)
def test_its_run_resumes_with_the_deltas_that_it_had_journaled(tmp_path, monkeypatch, name, flags):
    shutil.copytree(STORED / name, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    (journal := Journal("state")).resume()
    snapshot, *_, newest = journal.entries()
    published = rows(tmp_path / "changelog", "deltas") + newest.chunk.deltas.to_pylist()
    assert snapshot.parts and newest.chunk.batches["batch_id"][0].as_py() == len(
        rows(tmp_path / "changelog", "batches")
    )

    assert run.main([*FLAGS, *flags.split()]) == 0

    assert verify.main(["--input=events.csv", "--changelog=changelog"]) == 0
    assert rows(tmp_path / "changelog", "deltas")[: len(published)] == published
