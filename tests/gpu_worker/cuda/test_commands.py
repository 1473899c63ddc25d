"""The commands, on a GPU."""

import re
import subprocess
import sys

import pytest

from gpu_worker.commands import selftest
from pipelines import run, verify
from pipelines.consumer import read_changelog
from tests.model import random_events, write_log


def test_selftest_passes_and_times_both(any_gpu, capsys):
    assert selftest.main(["--events", "4000"]) == 0
    output = capsys.readouterr().out
    assert (
        len(
            re.findall(
                r"^\w+ +lvcu\S*( +[1-9][\d,]*){2}( +\d+\.\d\d){3} +[\d,.]+ +[1-9]\d* +\d+%$", output, re.MULTILINE
            )
        )
        == 6
    )
    assert output.endswith("agree on every delta\n")


def test_selftest_fails_on_a_gpu_that_colors_differently(emulate, capsys):
    emulate(plant=("scramble(seed)", "scramble(seed + 1)"))
    assert selftest.main(["--events", "4000"]) == 1
    assert re.search(r"CUDA differs from the CPU in batch \d+ of the \w+ stream", capsys.readouterr().err)


def test_selftest_refuses_a_gpu_that_is_not_there(emulate, capsys):
    emulate(gpus=2)
    assert selftest.main(["--gpu", "2"]) == 2
    assert "there is no GPU 2" in capsys.readouterr().err


def test_selftest_never_falls_back(monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    process = subprocess.run([sys.executable, "-m", "gpu_worker", "selftest"], capture_output=True, text=True)
    assert (process.returncode, process.stdout) == (1, "")
    assert re.fullmatch(r"error: cannot use CUDA: .*\n", process.stderr)


@pytest.fixture
def log(tmp_path):
    write_log(tmp_path / "log.csv", random_events(1, 2000, 400))
    return str(tmp_path / "log.csv")


def color(log, output, *options):
    return run.main(["--input", log, "--output", str(output), "--batch-size", "100", "--quiet", *options])


def deltas(output):
    return [batch.deltas.to_pylist() for batch in read_changelog(str(output))]


def test_a_run_writes_the_cpus_changelog(any_gpu, log, tmp_path):
    for device in ("cpu", "cuda"):
        assert color(log, tmp_path / device, "--device", device) == 0
    assert deltas(tmp_path / "cuda") == deltas(tmp_path / "cpu") != []


def test_a_run_that_fills_the_gpu_resumes_on_the_cpu(emulate, log, tmp_path, capsys):
    emulate(memory=30_000)
    assert color(log, tmp_path / "out", "--device", "cuda") == 1
    assert re.search(r"^error: GPU 0 \(emulated\) is out of memory", capsys.readouterr().err, re.MULTILINE)
    assert color(log, tmp_path / "out", "--device", "cpu") == 0
    assert verify.main(["--input", log, "--changelog", str(tmp_path / "out")]) == 0
