"""What Flink needs beyond Beam's job API: its options, and its REST API, since Beam's `cancel` never reaches it."""

import argparse
import hashlib
import http.client
import json
import re
import time
import urllib.request
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from apache_beam.options.pipeline_options import (
    FlinkRunnerOptions,
    GoogleCloudOptions,
    PipelineOptions,
    PortableOptions,
    StandardOptions,
)

from operators.beam.path_validator import short_name
from schemas.errors import ChromastreamError
from schemas.terminal import LOGGER

# With checkpoints, only a timer ends a source's bundle and so hands its output on. Flink's default is a second.
_BUNDLE_MILLISECONDS = 40
# With checkpoints, Flink would retry for ever, and a fenced job would keep its slots.
_RETRIES, _RETRY_MILLISECONDS = 10, 5000
_SIDECAR = "localhost:50000"  # where Beam's worker pool listens by default, beside each task manager
_OWN_ENVIRONMENT = (
    "environment_type",
    "environment_config",
    "sdk_container_image",
    "setup_file",
    "extra_packages",
    "requirements_file",
)
_ENDED = ("FINISHED", "CANCELED", "FAILED")
_REQUEST_SECONDS = 10
_CANCEL_SECONDS = 60
_REST_ERRORS = (OSError, ValueError, KeyError, http.client.HTTPException)


class _JobServerOptions(FlinkRunnerOptions):
    """Options that only Flink's job server declares. Beam sends them to no other."""

    @classmethod
    def _add_argparse_args(cls, parser: argparse.ArgumentParser) -> None:
        for name in (
            "checkpointing_interval",
            "execution_retry_delay",
            "max_bundle_size",
            "max_bundle_time_mills",
            "number_of_execution_retries",
            "shutdown_sources_after_idle_ms",
        ):
            parser.add_argument(f"--{name}", type=int)
        parser.add_argument("--savepoint_path")


class _CheckpointOptions(PipelineOptions):
    """An option of the job server that is set in users' pipelines too, where Beam would warn of an undeclared one."""

    @classmethod
    def _add_argparse_args(cls, parser: argparse.ArgumentParser) -> None:
        parser.add_argument("--finish_bundle_before_checkpointing", action="store_true", default=None)


def use_sidecar_workers(options: PipelineOptions) -> None:
    """Sets the environment for a Flink cluster, if the user has named none: Beam's own image lacks this package."""
    given = options.get_all_options()
    if _rest_address(options) and not any(given[name] for name in _OWN_ENVIRONMENT):
        portable = options.view_as(PortableOptions)
        portable.environment_type, portable.environment_config = "EXTERNAL", _SIDECAR


def keep_output_out_of_checkpoints(options: PipelineOptions) -> None:
    """Makes Flink hand on a bundle's output before it takes a checkpoint or a savepoint.

    By default it stores the output with them. A restore with another parallelism can give that to a subtask which has
    no input, and so never hands it on.
    """
    if _runner(options) in ("flink", "portable"):
        options.view_as(_CheckpointOptions).finish_bundle_before_checkpointing = True


def choose_options(options: PipelineOptions, restartable: bool) -> None:
    """Sets the options that a job needs on Flink. Only a `restartable` one takes the user's checkpoints."""
    if _runner(options) not in ("flink", "portable"):
        return
    keep_output_out_of_checkpoints(options)
    flink = options.view_as(_JobServerOptions)
    # An element holds many events, so it is a bundle of its own and waits for no timer.
    chosen = {"max_bundle_size": 1, "number_of_execution_retries": 0}
    if not restartable:
        flink.checkpointing_interval = flink.savepoint_path = None
    if has_checkpoints(options):
        chosen |= {"number_of_execution_retries": _RETRIES, "execution_retry_delay": _RETRY_MILLISECONDS}
        chosen["max_bundle_time_mills"] = _BUNDLE_MILLISECONDS
    else:
        flink.shutdown_sources_after_idle_ms = 0  # or the job would outlive its work; only checkpoints need that
    for name, value in chosen.items():
        if getattr(flink, name) is None:
            setattr(flink, name, value)


def has_checkpoints(options: PipelineOptions) -> bool:
    """Whether Flink takes checkpoints. A job then never ends by itself."""
    return (options.view_as(_JobServerOptions).checkpointing_interval or 0) > 0


@dataclass(frozen=True)
class FlinkJobs:
    """The jobs of one state directory on a Flink cluster. Their names end in a hash of its path and their number."""

    address: str  # of the REST API
    state_hash: str
    number: int  # of this command's jobs

    @classmethod
    def of(cls, options: PipelineOptions, state_dir: str, number: int) -> "FlinkJobs | None":
        """The jobs, if the options give Flink's address. It then puts their name in the options."""
        if not (address := _rest_address(options)):
            if has_checkpoints(options):
                LOGGER.warning("with checkpoints a Flink job never ends; give --flink_master, so that it is cancelled")
            return None
        jobs = cls(address, hashlib.sha256(state_dir.encode(errors="replace")).hexdigest()[:8], number)
        names = options.view_as(GoogleCloudOptions)
        names.job_name = f"{names.job_name or 'chromastream'}-{jobs.state_hash}-{number}"
        # A job server elsewhere may reach what this machine cannot.
        if not options.view_as(PortableOptions).job_endpoint:
            try:
                jobs._request("GET", "jobs/overview")
            except _REST_ERRORS as error:
                raise ChromastreamError(f"cannot reach Flink at {address}: {_reason(error)}") from None
        return jobs

    def cancel_earlier(self) -> None:
        self._cancel(lambda number: number < self.number)

    def cancel_own(self) -> None:
        self._cancel(lambda number: number == self.number)

    def _cancel(self, is_chosen: Callable[[int], bool]) -> None:
        """Cancels the jobs with the chosen numbers, and waits until they have ended."""
        deadline = time.monotonic() + _CANCEL_SECONDS
        try:
            while jobs := [job for job in self._running() if is_chosen(int(job["name"].rpartition("-")[2]))]:
                if time.monotonic() > deadline:
                    raise TimeoutError(f"the job {jobs[0]['jid']} is still {jobs[0]['state']}")
                for job in jobs:
                    with suppress(urllib.request.HTTPError):  # it has just ended
                        self._request("PATCH", f"jobs/{job['jid']}?mode=cancel")
                time.sleep(0.25)
        except _REST_ERRORS as error:
            LOGGER.warning("cannot tell that Flink at %s has ended the job: %s", self.address, _reason(error))

    def _running(self) -> list[dict[str, Any]]:
        jobs = self._request("GET", "jobs/overview")["jobs"]
        return [
            job for job in jobs if job["state"] not in _ENDED and re.search(rf"-{self.state_hash}-\d+$", job["name"])
        ]

    def _request(self, method: str, path: str) -> Any:
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))  # as Flink's own client is
        request = urllib.request.Request(f"{self.address}/{path}", method=method)
        with direct.open(request, timeout=_REQUEST_SECONDS) as answer:
            return json.load(answer)


def _runner(options: PipelineOptions) -> str:
    return short_name(options.view_as(StandardOptions).runner or "")


def _rest_address(options: PipelineOptions) -> str | None:
    master = options.view_as(FlinkRunnerOptions).flink_master.strip().rstrip("/")
    if _runner(options) not in ("flink", "portable") or master in ("[auto]", "[local]", "[collection]"):
        return None
    address = master if "://" in master else f"http://{master}"
    return address if re.search(r":\d+$", address) else f"{address}:8081"


def _reason(error: Exception) -> object:
    return getattr(error, "reason", error)
