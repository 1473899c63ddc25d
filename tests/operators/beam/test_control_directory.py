import errno
from contextlib import ExitStack

import pytest
from apache_beam.options.pipeline_options import PipelineOptions

from operators.beam.control_directory import STOP, ControlDirectory, error_in, open_control_directory
from schemas.errors import ChromastreamError, InputError

OPTIONS = PipelineOptions([])


@pytest.mark.parametrize(
    ("error", "kind", "text"),
    [
        (InputError("ünreadable\n[twice]"), InputError, "ünreadable\n[twice]"),
        (OSError(errno.ENOSPC, "No space", "/disk"), ChromastreamError, "/disk: No space"),
    ],
)
def test_an_error_comes_through_the_control_directory_and_through_the_runner(tmp_path, error, kind, text):
    with open_control_directory(str(tmp_path / "st[a]te"), 1, OPTIONS) as control:
        with pytest.raises(RuntimeError) as raised, control.relaying():
            raise error
        with pytest.raises(ChromastreamError) as delivered:
            control.deliver()
    for found in (delivered.value, error_in(f"java.lang.RuntimeException: {raised.value} [while running 'Read']")):
        assert (type(found), str(found)) == (kind, text)
    assert not list(tmp_path.iterdir())


def test_a_worker_that_cannot_see_the_state_says_so_and_writes_nothing(tmp_path):
    control = ControlDirectory(str(tmp_path / "state" / ".job-1"))
    with pytest.raises(RuntimeError) as raised, control.relaying():
        control.check()
    assert f"a worker cannot see {tmp_path / 'state'}" in str(error_in(str(raised.value)))
    assert not list(tmp_path.iterdir())


def test_only_a_run_that_went_well_clears_away_the_older_control_directories(tmp_path):
    for job in (1, 3):
        (tmp_path / f".job-{job}").mkdir()
    with pytest.raises(InputError), open_control_directory(str(tmp_path), 2, OPTIONS):
        raise InputError("a bad row")
    assert sorted(path.name for path in tmp_path.iterdir()) == [".job-1", ".job-3"]
    with open_control_directory(str(tmp_path), 2, OPTIONS):
        pass
    assert [path.name for path in tmp_path.iterdir()] == [".job-3"]


def test_a_command_stops_the_jobs_before_it_and_no_later_one(tmp_path):
    with ExitStack() as stack:
        earlier, own, later = (
            stack.enter_context(open_control_directory(str(tmp_path), job, OPTIONS)) for job in (9, 10, 11)
        )
        own.stop_earlier_jobs()
        assert [control.has(STOP) for control in (earlier, own, later)] == [True, False, False]
        with pytest.raises(ChromastreamError, match="a newer run has taken over"):
            earlier.deliver()
