"""The manual's links lead somewhere, and its first examples run."""

import doctest
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from pipelines.consumer import ColorView
from tests.commands import chromastream

ROOT = Path(__file__).parents[1]
PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", sorted(PAGES), ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text()
    assert [page.name for page in ROOT.glob("docs/*.md") if f"(docs/{page.name})" not in readme] == []


def test_the_readme_s_first_job_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    chromastream("generate", "social", "--vertices=300", "--events=3000", "--output=events.csv")
    for line in examples("README.md", "sh")[1].splitlines():
        _, _, module, *arguments = shlex.split(line)
        coloring = chromastream(module.removeprefix("pipelines."), *arguments).stdout
    exec(examples("README.md", "python")[0])
    batch_id, vertices, _ = capsys.readouterr().out.split(maxsplit=2)
    exec(examples("README.md", "python")[1])
    assert "'a': (None, " in capsys.readouterr().out
    assert (int(batch_id), int(vertices)) == (5, len(coloring.splitlines()) - 1)


def test_the_library_s_examples_print_what_they_show():
    failed, tried = doctest.testfile(str(ROOT / "docs/python.md"), module_relative=False)
    assert tried and not failed


def test_the_engine_s_example_runs(capsys):
    exec(examples("docs/coloring.md", "python")[0])
    assert capsys.readouterr().out.splitlines()[-1] == "[0 1 2]"


def run_first_script(page, folder):
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    subprocess.run(["bash", "-ec", examples(page, "sh")[0]], cwd=folder, env=os.environ | {"PATH": path}, check=True)


def test_the_exams_get_their_slots(tmp_path):
    run_first_script("docs/models.md", tmp_path)
    slots = ColorView(tmp_path / "slots")
    assert set(slots.values()) == {0, 1} and slots["algebra"] == slots["drawing"] != slots["botany"]


def test_the_access_points_get_their_channels(tmp_path):
    run_first_script("docs/constraints.md", tmp_path)
    colors = dict(ColorView(tmp_path / "channels"))
    assert colors.pop("roof") in range(3) and colors == {"lobby": 2, "lab": 0, "office": 1}
