"""The stores spread their upkeep over later batches, and are right meanwhile. spreading.cpp has the checks."""

import subprocess
from pathlib import Path

import pytest

HERE = Path(__file__).parent


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    flags = ["-std=c++17", "-Og", "-Wall", "-Wextra", "-Werror", "-pthread", "-D_GLIBCXX_ASSERTIONS"]
    path = tmp_path_factory.mktemp("spreading") / "spreading"
    subprocess.run(["c++", *flags, f"-I{HERE.parents[1]}", HERE / "spreading.cpp", "-o", path], check=True)
    return path


@pytest.mark.parametrize("check", ["hash_table", "expiry", "hubs", "compaction"])
def test_upkeep_is_spread(program, check):
    run = subprocess.run([program, check], capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (0, "")
