"""`1/` was written by the first release, and must never be written again: every later release has to resume from it.

Its run finished day1.csv, took a snapshot, and died in day2.csv with two batches in the journal but not yet published.
"""

import shutil
from pathlib import Path

import pytest

from pipelines import run, verify
from pipelines.consumer import ColorView
from schemas.stored.state import Entry
from tests.runs import rows

STORED = Path(__file__).with_name("1")
FLAGS = [
    "--output=changelog",
    "--state-dir=state",
    "--batch-size=10",
    "--edge-ttl=60s",
    "--directed",
    "--on-error=skip",
]


def test_its_changelog_is_read():
    with ColorView(STORED / "changelog") as view:
        assert (view.batch_id, len(view), view["zoë"], view.members(2)) == (8, 13, 0, {"v2", "v8", "v12"})


@pytest.mark.parametrize("coloring", ["--algorithm=dc-star", "--partitions=1", "--partitions=3"])
def test_its_run_resumes_and_colors_no_journaled_batch_again(tmp_path, monkeypatch, coloring):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    newest = max((STORED / "state").iterdir())
    journaled = Entry.decode(newest.read_bytes(), newest).chunk.deltas.to_pylist()
    assert {delta["batch_id"] for delta in journaled} == {9, 10}

    assert run.main(["--input=day*.csv", *FLAGS, coloring]) == 0

    assert verify.main(["--input=day*.csv", "--changelog=changelog"]) == 0
    published = rows(STORED / "changelog", "deltas") + journaled
    assert rows(tmp_path / "changelog", "deltas")[: len(published)] == published
    assert (len(rows(tmp_path / "changelog", "batches")), len(rows(tmp_path / "changelog", "rejected"))) == (15, 1)
