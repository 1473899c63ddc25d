"""`2/` holds a state of format 2, and must never be written again: every later release has to resume from it.

Its run finished app.log and removed old batches with --retain. The log then grew, and a second run died with two
batches in the journal but not yet published.
"""

import shutil
from pathlib import Path

from pipelines import run, verify
from pipelines.consumer import ColorView
from tests.runs import rows

STORED = Path(__file__).with_name("2")


def test_its_run_resumes_and_is_verified_with_its_clique(tmp_path, monkeypatch, capsys):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    assert ColorView("changelog").batch_id == 9
    assert verify.main(["--input=app.log", "--changelog=changelog", "--unfinished"]) == 0
    assert "the graph of batch 7 has a clique" in capsys.readouterr().out

    assert run.main(["--input=app.log", "--output=changelog", "--state-dir=state", "--batch-size=10"]) == 0

    assert verify.main(["--input=app.log", "--changelog=changelog"]) == 0
    assert [row["batch_id"] for row in rows(tmp_path / "changelog", "batches")] == list(range(4, 15))
