import pytest

from pipelines import run


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs in this process, with relative paths, and gives the exit status and what was printed."""
    monkeypatch.chdir(tmp_path)
    return lambda *flags: (run.main(["--device=cpu", *flags]), *capsys.readouterr())
