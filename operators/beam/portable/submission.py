"""Submits a job and sees it to its end, so that it stops and fails as it would on the embedded runner."""

import copy
import re
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import apache_beam as beam
import grpc
from apache_beam.options.pipeline_options import PipelineOptions, PortableOptions, StandardOptions

from operators.beam.control_directory import HEARTBEAT, STOP, ControlDirectory, error_in
from operators.beam.portable.flink import FlinkJobs, choose_options, has_checkpoints
from schemas.errors import ChromastreamError, InputError

_POLL_SECONDS = 0.25
_CONNECT_SECONDS = 15
_STOP_SECONDS = 60  # for the batch to be finished
_SILENCE_SECONDS = 120  # longer than a network file system caches a file
_END_SECONDS = 10  # for a job to end once its work is done
# Beam also puts this limit on the stream that tells of the job's end, and a live job has none.
_NO_TIMEOUT = 10 * 365 * 86_400
_PREAMBLE = re.compile(r"^Pipeline \S+ failed in state FAILED: ")
# A drained job ends well before its work is done. Beam reports that as an error, and Flink as a plain end.
_DRAINED = re.compile(r"it ended as (DONE|DRAINED)$|(Pipeline \S+ failed in state|Dataflow .* State:) DRAINED")


@dataclass(frozen=True)
class Submitter:
    """Submits the jobs of one command."""

    options: PipelineOptions
    control: ControlDirectory
    stop: threading.Event
    flink_jobs: FlinkJobs | None = None

    def new_pipeline(self, restartable: bool) -> beam.Pipeline:
        """A new pipeline. It always streams, since sources wait for the journal, and so for the stages after them."""
        options = copy.deepcopy(self.options)
        options.view_as(StandardOptions).streaming = True
        options.view_as(PortableOptions).job_server_timeout = _NO_TIMEOUT
        choose_options(options, restartable)
        try:
            return beam.Pipeline(options=options)
        except (ValueError, ImportError) as error:
            raise InputError(f"Beam refuses its options: {error}") from error

    def run_to_end(self, pipeline: beam.Pipeline, is_done: Callable[[], bool]) -> None:
        """Submits the pipeline, and returns once the work is done, or else stopped or drained, which sets `stop`."""
        # Earlier jobs are about to be fenced, and may hold the slots that this one needs.
        self.control.stop_earlier_jobs()
        if self.flink_jobs:
            self.flink_jobs.cancel_earlier()
        liveness = _LivenessCheck(self.control)
        end_seconds = 0 if has_checkpoints(pipeline.options) else _END_SECONDS
        result = _submit(pipeline)
        ended: Future[str] = Future()
        threading.Thread(target=_await, args=(result, ended), daemon=True).start()
        try:
            self._follow(ended, is_done, liveness, end_seconds)
            if not self.stop.is_set() and not is_done():
                if not _DRAINED.match(ended.result()):
                    raise _failure(ended.result())
                self.stop.set()
        finally:
            if self.flink_jobs:  # also if it seems to have ended: only the job server may have
                self.flink_jobs.cancel_own()
            if not ended.done():
                canceller = threading.Thread(target=_cancel, args=(result,), daemon=True)
                canceller.start()
                canceller.join(_END_SECONDS)

    def _follow(
        self, ended: Future[str], is_done: Callable[[], bool], liveness: "_LivenessCheck", end_seconds: float
    ) -> None:
        """Relays between the user and the job, until it ends or should have."""
        deadline, stopping, done = float("inf"), False, False
        while not wait([ended], _POLL_SECONDS).done and time.monotonic() < deadline:
            self.control.deliver()
            liveness.check()
            if self.stop.is_set() and not stopping:
                self.control.write_json(STOP)
                deadline, stopping = min(deadline, time.monotonic() + _STOP_SECONDS), True
            if not done and (done := is_done()):
                deadline = time.monotonic() + end_seconds
        self.control.deliver()


class _LivenessCheck:
    """Fails a job whose workers fall silent after their first heartbeat. Prism would wait for them for good."""

    def __init__(self, control: ControlDirectory) -> None:
        self._control = control
        self._beat = control.read_json(HEARTBEAT)
        self._deadline = float("inf")

    def check(self) -> None:
        if (beat := self._control.read_json(HEARTBEAT)) not in (None, self._beat):
            self._beat, self._deadline = beat, time.monotonic() + _SILENCE_SECONDS
        elif time.monotonic() > self._deadline:
            raise _failure(f"its workers have been silent for {_SILENCE_SECONDS} seconds")


def _submit(pipeline: beam.Pipeline) -> Any:
    endpoint = pipeline.options.view_as(PortableOptions).job_endpoint
    if endpoint and endpoint != "embed":
        with grpc.insecure_channel(endpoint) as channel:
            try:
                grpc.channel_ready_future(channel).result(_CONNECT_SECONDS)
            except grpc.FutureTimeoutError:
                raise ChromastreamError(f"cannot reach the job server at {endpoint}; is it running?") from None
    try:
        return pipeline.run()
    except Exception as error:  # each runner raises its own
        raise error_in(str(error)) or ChromastreamError(f"cannot submit the job: {_root_cause(error)}") from error


def _await(result: Any, ended: Future[str]) -> None:
    """Waits for the job to end, and sets the runner's final message."""
    try:
        ended.set_result(f"it ended as {result.wait_until_finish()}")
    except grpc.RpcError as error:
        ended.set_result(f"lost the job server ({_root_cause(error)})")
    except Exception as error:  # noqa: BLE001 - each runner raises its own
        ended.set_result(str(error))


def _cancel(result: Any) -> None:
    with suppress(grpc.RpcError):
        result.cancel()


def _failure(message: str) -> ChromastreamError:
    return error_in(message) or ChromastreamError(
        f"the job has failed: {_root_cause(message)}. Nothing is lost: the same command goes on from here"
    )


def _root_cause(cause: Exception | str) -> str:
    """The first cause in a runner's message, which is a stack of tracebacks."""
    text = cause.details() if isinstance(cause, grpc.RpcError) else str(cause)
    lines = [line for line in _PREAMBLE.sub("", text).splitlines() if line.strip() and not line[0].isspace()]
    return lines[-1].rstrip(".") if lines else type(cause).__name__
