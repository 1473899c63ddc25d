import doctest
import importlib
import subprocess
import sys

import pytest

import chromastream
import chromastream_client
import gpu_worker
import operators
from pipelines import consumer, run
from schemas import errors


def python(code, folder):
    return subprocess.run([sys.executable, "-c", code], cwd=folder, env={}, capture_output=True, text=True)


def test_the_names_of_earlier_releases_are_the_same_objects():
    assert chromastream.ColorView is consumer.ColorView is chromastream_client.ColorView
    assert chromastream.read_changelog is consumer.read_changelog is chromastream_client.read_changelog
    assert chromastream.ChromastreamError is errors.ChromastreamError is chromastream_client.ChromastreamError
    assert (chromastream.Engine, chromastream.ColorGraph) == (gpu_worker.Engine, operators.ColorGraph)
    assert "color" in dir(chromastream) and not hasattr(chromastream, "colour")


def test_it_loads_no_beam_or_kafka_and_needs_no_optional_package(tmp_path):
    (tmp_path / "log.csv").write_text("a,b\n")
    code = """
import sys, chromastream
chromastream.color([(1, 2)]), chromastream.Coloring().add_edges([(1, 2)])
assert not {"pandas", "polars", "networkx"} & sys.modules.keys()

class Absent:
    def find_spec(self, name, *_):
        if name in ("pandas", "polars", "networkx"):
            raise ModuleNotFoundError(name)

sys.meta_path.insert(0, Absent())
live = chromastream.Coloring()
live.apply({"src": [1], "dst": [2]}), live.add_vertices([3], color=1), live.save("saved"), live.load("saved")
chromastream.color("log.csv", batch_size=1)
assert not {"apache_beam", "kafka"} & sys.modules.keys()
"""
    process = python(code, tmp_path)
    assert process.returncode == 0, process.stderr


@pytest.mark.parametrize("file", ["schemas.py", "operators/__init__.py", "gpu_worker.py", "pipelines.py"])
def test_a_user_s_module_that_hides_one_of_ours_is_named(tmp_path, file):
    (path := tmp_path / file).parent.mkdir(exist_ok=True)
    path.touch()
    name = file.removesuffix(".py").partition("/")[0]
    # An editable install would be found before the user's folder; a wheel is not.
    wheel_order = "import sys; sys.meta_path.sort(key=lambda finder: 'skbc' in finder.__module__); "
    for before in "", f"import {name}; ":
        process = python(f"{wheel_order}{before}import chromastream; print(chromastream.color([(1, 2)]))", tmp_path)
        assert f"{path} hides chromastream's own package `{name}`" in process.stderr
        assert bool(process.stdout) == (name == "pipelines")


@pytest.mark.parametrize(
    "name",
    [
        "chromastream",
        "chromastream.coloring",
        "chromastream.whole_graph",
        "chromastream_client.locations",
        "chromastream_client.view",
    ],
)
def test_the_examples_in_the_docstrings_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "log.csv").write_text("src,dst\nalice,bob\nbob,carol\n")
    assert run.main(["--input=log.csv", "--output=out", "--batch-size=1", "--quiet"]) == 0
    failed, tried = doctest.testmod(importlib.import_module(name))
    assert tried and not failed
