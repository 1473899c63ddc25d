"""The ways in which a job can fail to end, which a real runner does not show on demand."""

import contextlib
import threading
from unittest.mock import Mock

import pytest
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.runners.dataflow.dataflow_runner import DataflowRuntimeException

from operators.beam.control_directory import HEARTBEAT, STOP, open_control_directory
from operators.beam.portable import submission
from schemas.errors import ChromastreamError, InputError


class EndlessJob:
    """A pipeline and its result in one. It runs `work`, and then goes on until it is cancelled."""

    options = PipelineOptions([])

    def __init__(self, work):
        self.cancelled = threading.Event()
        self.cancel, self.wait_until_finish = self.cancelled.set, self.cancelled.wait
        self._work = work

    def run(self):
        self._work()
        return self


def run_to_end(job, control, is_done, stop):
    submission.Submitter(job.options, control, stop).run_to_end(job, is_done)


@pytest.fixture
def control(tmp_path, monkeypatch):
    for name in ("_POLL_SECONDS", "_SILENCE_SECONDS", "_STOP_SECONDS", "_END_SECONDS"):
        monkeypatch.setattr(submission, name, 0.01)
    with open_control_directory(str(tmp_path), 1, EndlessJob.options) as opened:
        yield opened


def test_a_job_whose_workers_have_fallen_silent_is_given_up(control):
    job = EndlessJob(lambda: control.write_json(HEARTBEAT, 1))
    with pytest.raises(ChromastreamError, match="workers have been silent"):
        run_to_end(job, control, lambda: False, threading.Event())
    assert job.cancelled.wait(60)


def test_an_error_ends_a_job_that_its_runner_would_retry_for_good(control):
    def fail():
        with pytest.raises(RuntimeError), control.relaying():
            raise InputError("a bad record")

    with pytest.raises(InputError, match=r"^a bad record$"):
        run_to_end(job := EndlessJob(fail), control, lambda: False, threading.Event())
    assert job.cancelled.wait(60)


@pytest.mark.parametrize("done", [True, False])
def test_a_job_that_outlives_its_work_or_a_stop_is_cancelled(control, done):
    job, stop = EndlessJob(lambda: None), threading.Event()
    if not done:
        stop.set()
    run_to_end(job, control, lambda: done, stop)
    assert job.cancelled.wait(60) and control.has(STOP) != done


@pytest.mark.parametrize(
    ("end", "is_drain"),
    [
        ("DONE", True),
        ("DRAINED", True),
        (RuntimeError("Pipeline job-1 failed in state DRAINED: unknown error"), True),
        (DataflowRuntimeException("Dataflow pipeline failed. State: DRAINED, Error:\nNone", None), True),
        (DataflowRuntimeException("Dataflow pipeline failed. State: FAILED, Error:\nState: DRAINED", None), False),
        ("CANCELLED", False),
    ],
)
def test_a_drain_is_a_stop_and_not_a_failure(control, end, is_drain):
    job, stop = EndlessJob(lambda: None), threading.Event()
    job.wait_until_finish = Mock(side_effect=[end])
    with contextlib.nullcontext() if is_drain else pytest.raises(ChromastreamError, match="the job has failed"):
        run_to_end(job, control, lambda: False, stop)
    assert stop.is_set() == is_drain
