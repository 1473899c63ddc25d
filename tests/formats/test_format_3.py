"""`3/` holds a state of format 3, and must never be written again: every later release has to resume from it.

Its run had three partitions. It took a snapshot, and died with batches in the journal but not yet published.
"""

import shutil
from pathlib import Path

import pytest

from pipelines import run, verify
from schemas.stored.state import Entry
from tests.runs import rows

STORED = Path(__file__).with_name("3")
FLAGS = ["--output=changelog", "--state-dir=state", "--batch-size=10", "--edge-ttl=120s", "--directed"]


@pytest.mark.parametrize("coloring", ["--partitions=3", "--partitions=1", "--partitions=5", "--algorithm=dc-star"])
def test_its_run_resumes_with_the_deltas_that_it_had_journaled(tmp_path, monkeypatch, coloring):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    newest = max((STORED / "state").glob("*.journal"))
    record = Entry.decode(next((STORED / "state").glob("*.snapshot")).read_bytes(), "").progress.run
    journaled = Entry.decode(newest.read_bytes(), newest, lambda _: record).chunk.deltas.to_pylist()
    assert journaled[0]["batch_id"] == len(rows(STORED / "changelog", "batches"))

    assert run.main(["--input=events.csv", *FLAGS, coloring]) == 0

    assert verify.main(["--input=events.csv", "--changelog=changelog"]) == 0
    published = rows(STORED / "changelog", "deltas") + journaled
    assert rows(tmp_path / "changelog", "deltas")[: len(published)] == published
