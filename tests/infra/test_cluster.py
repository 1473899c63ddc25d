"""These share the wheel, which takes about a minute to build."""

import json
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

from infra.installation import CHECKOUT, install, wheel
from tests.model import batches_of_log, random_events, write_log
from tests.runs import check_changelog

PACKAGES = ("chromastream", "gpu_worker", "operators", "pipelines", "schemas")


def test_the_wheel_has_every_source_and_the_extension():
    with zipfile.ZipFile(wheel()) as archive:
        names = set(archive.namelist())
    sources = {
        str(path.relative_to(CHECKOUT))
        for package in PACKAGES
        for path in (CHECKOUT / package).rglob("*")
        if path.suffix in (".py", ".hpp", ".cu", ".cuh", ".css", ".typed")
    }
    assert {"pipelines/report/page.css", "gpu_worker/native/kernels/lvcu.hpp"} <= sources <= names
    client = (CHECKOUT / "client" / "chromastream_client").rglob("*.*")
    assert {str(path.relative_to(CHECKOUT / "client")) for path in client if path.suffix != ".pyc"} <= names
    extensions = {name.partition(".")[0] for name in names if name.endswith(".so")}
    assert extensions == {"gpu_worker/_native"}


def test_installed_outside_the_checkout_it_runs_a_file_job(tmp_path):
    python = install(tmp_path / "environment")
    events = random_events(3, 200, 20)
    write_log(tmp_path / "log.csv", events)

    def call(*command):
        return subprocess.run(command, cwd=tmp_path, env={}, stdout=subprocess.PIPE, text=True, check=True).stdout

    modules = [*PACKAGES, "chromastream_client", "gpu_worker._native", "infra"]
    where = (
        f"from importlib.util import find_spec\nfor name in {modules}: print((spec := find_spec(name)) and spec.origin)"
    )
    *origins, infra = call(python, "-c", where).splitlines()
    assert infra == "None" and all(Path(origin).is_relative_to(tmp_path) for origin in origins)
    call(python.with_name("chromastream"), "run", "--input=log.csv", "--output=out", "--batch-size=30", "--device=cpu")
    colors = check_changelog(tmp_path / "out", batches_of_log(events, 30))
    library = "import chromastream, json; print(json.dumps(chromastream.color('log.csv', batch_size=30)))"
    assert json.loads(call(python, "-c", library)) == colors


def test_the_sdist_has_all_that_the_wheel_is_built_from(tmp_path):
    subprocess.run([sys.executable, "-m", "build", "--sdist", "--no-isolation", "-o", tmp_path, CHECKOUT], check=True)
    with tarfile.open(next(tmp_path.glob("*.tar.gz"))) as sdist, zipfile.ZipFile(wheel()) as archive:
        packed = {name.partition("/")[2].removeprefix("client/") for name in sdist.getnames()}
        sources = {name for name in archive.namelist() if not name.endswith(".so") and ".dist-info" not in name}
    assert sources | {"CMakeLists.txt"} <= packed


def test_the_cluster_runs_a_replay_verifies_it_and_leaves_nothing_running(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    command = [sys.executable, "-m", "infra.cluster", "--events=5000"]
    process = subprocess.run(command, cwd=CHECKOUT, capture_output=True, text=True)
    assert process.returncode == 0, process.stderr
    assert "Stopped after 5,000 events" in process.stdout and "OK: every batch" in process.stdout
    assert "all of its slots are free" in process.stderr
    assert not list(tmp_path.glob("chromastream-*"))
    assert not [path for path in Path("/proc").glob("[0-9]*") if _has_variable(path, f"TMPDIR={tmp_path}")]


def _has_variable(process, assignment):
    try:
        return assignment.encode() in (process / "environ").read_bytes().split(b"\0")
    except OSError:
        return False
