"""A folder in the state directory, through which a command and its workers talk while a job runs.

Beam has no such channel: a runner wraps an error in its own tracebacks or retries it for good, keeps the workers' logs
to itself, and can cancel a job but not let it finish its batch.
"""

import json
import logging
import re
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from apache_beam.io.filesystems import FileSystems
from apache_beam.options.pipeline_options import PipelineOptions

from chromastream_client.stopping import StoppedError, stopped_by
from operators.commit.file_store import FileStore, s3_options_in
from operators.commit.folders import fenced
from schemas.errors import ChromastreamError, InputError
from schemas.settings import is_remote
from schemas.terminal import LOGGER

STOP = "stop"
ENDED = "ended"
HEARTBEAT = "heartbeat"
_HEARTBEAT_SECONDS = 3
_PREFIX = ".job-"
_OPEN = "open"
_ERROR = "error"
_LOG_PREFIX = "log-"
_EMBEDDED_ERROR = re.compile(r"\[chromastream:([0-9a-f]+)\]")


@dataclass(frozen=True)
class ControlDirectory(FileStore):
    """The directory of one job: stop requests, heartbeats, log messages, errors, and the staged files of a log."""

    # Beam's options, for its own file systems. Not every way to start a worker hands them on.
    options: Mapping[str, Any] = field(default_factory=dict, repr=False)

    def check(self) -> None:
        """Refuses a worker that cannot see this directory: it would keep a state of its own, on its own disk."""
        if not self.has(_OPEN):
            raise InputError(f"a worker cannot see {self._state_dir}; mount it at that path on every worker")

    @contextmanager
    def relaying(self) -> Iterator[None]:
        """On a worker: sends the command a heartbeat, log messages, and any error that a user can act on."""
        if _FORWARDER.control != self:
            if self.options:
                FileSystems.set_options(PipelineOptions.from_dictionary(self.options))
            _FORWARDER.attach(self)
            threading.Thread(target=self._beat, args=[_FORWARDER.stop], daemon=True).start()
        try:
            with stopped_by(_FORWARDER.stop):
                yield
        except StoppedError:
            raise  # the command knows, and the runner ends the job
        except (ChromastreamError, OSError, MemoryError) as error:
            payload = _error_payload(error)
            with suppress(OSError):
                if self.has(_OPEN):
                    self.write_json(_ERROR, payload)
            # Where the control directory is out of reach or full, this finds the way through the runner's own message.
            raise RuntimeError(f"{payload['text']} [chromastream:{json.dumps(payload).encode().hex()}]") from error

    def deliver(self) -> None:
        """In the command: logs the workers' new messages, and raises their error."""
        names = self.names()
        for name in names:
            if name.startswith(_LOG_PREFIX) and (message := self.read_json(name)):
                LOGGER.log(message["level"], "%s", message["text"])
                self.delete(name)
        if _ERROR in names and (payload := self.read_json(_ERROR)):
            raise _as_error(payload)

    def stop_earlier_jobs(self) -> None:
        """In the command: asks the jobs of earlier commands on this state to stop, and tells those commands why."""
        for earlier in self._earlier():
            with suppress(OSError):
                if earlier.has(_OPEN):
                    earlier.write_json(_ERROR, _error_payload(fenced(self._state_dir)))
                    earlier.write_json(STOP)

    def remove_earlier(self) -> None:
        for earlier in self._earlier():
            earlier.delete("/")

    @property
    def _state_dir(self) -> str:
        return self.path.rpartition("/")[0]

    def _earlier(self) -> list[FileStore]:
        """The control directories of earlier commands."""
        own = int(self.path.rpartition(_PREFIX)[2])
        names = FileStore(self._state_dir, self.s3_options).names()
        numbers = [int(found[1]) for name in names if (found := re.fullmatch(rf"{re.escape(_PREFIX)}(\d+)", name))]
        return [
            FileStore(f"{self._state_dir}/{_PREFIX}{number}", self.s3_options) for number in numbers if number < own
        ]

    def _beat(self, stop: threading.Event) -> None:
        while _FORWARDER.control == self:
            with suppress(OSError):
                if not self.has(_OPEN):
                    return
                self.write_json(HEARTBEAT, time.time_ns())
                if self.has(STOP):
                    stop.set()
            time.sleep(_HEARTBEAT_SECONDS)


def error_in(message: str) -> ChromastreamError | None:
    """The error that a worker has relayed, if a runner's message holds one."""
    embedded = _EMBEDDED_ERROR.search(message)
    return _as_error(json.loads(bytes.fromhex(embedded[1]))) if embedded else None


@contextmanager
def open_control_directory(state_dir: str, job: int, options: PipelineOptions) -> Iterator[ControlDirectory]:
    """Makes a job's control directory, and removes it afterwards: after a success, those of earlier jobs too."""
    given = options.get_all_options(drop_default=True)
    state, own = FileStore(state_dir.rstrip("/"), s3_options_in(given)), f"{_PREFIX}{job}"
    control, local = ControlDirectory(f"{state.path}/{own}", state.s3_options, given), Path(state_dir)
    made = [] if is_remote(state_dir) else [folder for folder in (local, *local.parents) if not folder.exists()]
    try:
        if not is_remote(state_dir):
            Path(control.path).mkdir(parents=True, exist_ok=True)
        control.write_json(_OPEN)
        yield control
        with suppress(OSError):
            control.remove_earlier()
    finally:
        with suppress(OSError):
            control.delete(_OPEN)
            state.delete(f"{own}/")
            for folder in made:
                folder.rmdir()


def _error_payload(error: Exception) -> dict[str, Any]:
    text = "a worker is out of memory" if isinstance(error, MemoryError) else str(error)
    if isinstance(error, OSError) and error.filename:
        text = f"{error.filename}: {error.strerror}"
    return {"text": text, "input": isinstance(error, InputError)}


def _as_error(payload: dict[str, Any]) -> ChromastreamError:
    return (InputError if payload["input"] else ChromastreamError)(payload["text"])


class _LogForwarder(logging.Handler):
    """Writes log messages to the control directory. Any thread may log, so there is one for the process."""

    control: ControlDirectory | None = None
    stop = threading.Event()  # set once that control directory's command has asked for it

    def attach(self, control: ControlDirectory) -> None:
        self.control, self.stop = control, threading.Event()
        if not LOGGER.handlers:  # or else the workers are threads of the command itself
            LOGGER.addHandler(self)
            LOGGER.setLevel(logging.INFO)

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):
            if self.control and self.control.has(_OPEN):
                self.control.write_json(
                    f"{_LOG_PREFIX}{time.time_ns()}", {"level": record.levelno, "text": record.getMessage()}
                )


_FORWARDER = _LogForwarder()
