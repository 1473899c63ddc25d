import copy
import shutil

import pytest

from pipelines import verify
from pipelines.verify import arcs, edges, group_constraints, groups, names, spans
from pipelines.verify.reading import walk
from schemas.graph import GraphSettings
from tests.model import SECOND, write_log
from tests.pipelines.verify.changelogs import EVENTS, ModelRun


def use_spans_of(monkeypatch, rows):
    monkeypatch.setattr(spans, "SPAN_BYTES", 32 * rows)
    monkeypatch.setattr(walk, "PIECE_EVENTS", rows // 4)
    monkeypatch.setattr(edges, "_BUCKET_ROWS", max(rows // 8, 30))
    monkeypatch.setattr(arcs, "_BLOCK", max(rows // 8, 10))
    for module in groups, group_constraints:
        monkeypatch.setattr(module, "_BLOCK_ROWS", max(rows // 8, 20))
    monkeypatch.setattr(names, "_NAMES_PER_BUCKET", max(rows, 50))
    monkeypatch.setattr(names, "_BLOCK", max(rows, 100))


@pytest.fixture(params=[1 << 20, 4], ids=["one span", "many spans"])
def any_spans(request, monkeypatch):
    use_spans_of(monkeypatch, request.param)


@pytest.fixture(scope="module")
def right_run(tmp_path_factory):
    return ModelRun(GraphSettings(edge_ttl=60 * SECOND)).read(tmp_path_factory.mktemp("run") / "log.csv", EVENTS, 10)


@pytest.fixture
def run(right_run, tmp_path, monkeypatch):
    """Forty batches of log.csv, which are checked in several spans."""
    use_spans_of(monkeypatch, 150)
    write_log(tmp_path / "log.csv", EVENTS)
    return copy.deepcopy(right_run)


@pytest.fixture
def check(tmp_path, capsys):
    """Writes the run's changelog, verifies it, and gives what was printed."""

    def check(run, *flags, status=1, inputs=None):
        shutil.rmtree(tmp_path / "out", ignore_errors=True)
        inputs = inputs or sorted(tmp_path.glob("*.csv"))
        found = verify.main(["--input", *map(str, inputs), "--changelog", str(run.write(tmp_path / "out")), *flags])
        printed = capsys.readouterr()
        assert found == status, printed
        return printed.err if status else printed.out

    return check
