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

from operators.commit.file_store import FileStore, s3_options_in
from operators.commit.stopping import StoppedError, stopped_by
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
_NOTICE = "notice-"
_SEALED_ERROR = re.compile(r"\[chromastream:([0-9a-f]+)\]")


@dataclass(frozen=True)
class Mailbox(FileStore):
    """The directory of one job: stop requests, heartbeats, log messages, errors, and the staged files of a log."""

    # Beam's options, for its own file systems. Not every way to start a worker hands them on.
    options: Mapping[str, Any] = field(default_factory=dict, repr=False)

    def check(self) -> None:
        """A worker that did not see the mailbox would keep a state of its own, on its own disk."""
        if not self.has(_OPEN):
            state_dir = self.path.rpartition("/")[0]
            raise InputError(f"a worker cannot see {state_dir}; mount it at that path on every worker")

    @contextmanager
    def relaying(self) -> Iterator[None]:
        """On a worker: sends the command a heartbeat, the notices, and any error that a user can act on."""
        if _RELAY.mailbox != self:
            if self.options:
                FileSystems.set_options(PipelineOptions.from_dictionary(self.options))
            _RELAY.attach(self)
            threading.Thread(target=self._beat, args=[_RELAY.stop], daemon=True).start()
        try:
            with stopped_by(_RELAY.stop):
                yield
        except StoppedError:
            raise  # the command knows, and the runner ends the job
        except (ChromastreamError, OSError, MemoryError) as error:
            letter = _as_letter(error)
            with suppress(OSError):
                if self.has(_OPEN):
                    self.write_json(_ERROR, letter)
            # Where the mailbox is out of reach or full, this finds the way through the runner's own message.
            raise RuntimeError(f"{letter['text']} [chromastream:{json.dumps(letter).encode().hex()}]") from error

    def deliver(self) -> None:
        """In the command: logs the workers' new notices, and raises their error."""
        names = self.names()
        for name in names:
            if name.startswith(_NOTICE) and (notice := self.read_json(name)):
                LOGGER.log(notice["level"], "%s", notice["text"])
                self.delete(name)
        if _ERROR in names and (letter := self.read_json(_ERROR)):
            raise _as_error(letter)

    def _beat(self, stop: threading.Event) -> None:
        while _RELAY.mailbox == self:
            with suppress(OSError):
                if not self.has(_OPEN):
                    return
                self.write_json(HEARTBEAT, time.time_ns())
                if self.has(STOP):
                    stop.set()
            time.sleep(_HEARTBEAT_SECONDS)


def error_in(message: str) -> ChromastreamError | None:
    """The error that a worker has relayed, if a runner's message holds one."""
    sealed = _SEALED_ERROR.search(message)
    return _as_error(json.loads(bytes.fromhex(sealed[1]))) if sealed else None


@contextmanager
def open_mailbox(state_dir: str, launch: int, options: PipelineOptions) -> Iterator[Mailbox]:
    """Makes a job's control directory, and removes it afterwards: after a success, those of earlier jobs too."""
    given = options.get_all_options(drop_default=True)
    state, own = FileStore(state_dir.rstrip("/"), s3_options_in(given)), f"{_PREFIX}{launch}"
    mailbox, local = Mailbox(f"{state.path}/{own}", state.s3_options, given), Path(state_dir)
    made = [] if is_remote(state_dir) else [folder for folder in (local, *local.parents) if not folder.exists()]
    try:
        if not is_remote(state_dir):
            Path(mailbox.path).mkdir(parents=True, exist_ok=True)
        mailbox.write_json(_OPEN)
        yield mailbox
        with suppress(OSError):
            for name in state.names():
                if re.fullmatch(re.escape(_PREFIX) + r"\d+", name) and int(name.removeprefix(_PREFIX)) < launch:
                    state.delete(f"{name}/")
    finally:
        with suppress(OSError):
            mailbox.delete(_OPEN)
            state.delete(f"{own}/")
            for folder in made:
                folder.rmdir()


def _as_letter(error: Exception) -> dict[str, Any]:
    text = "a worker is out of memory" if isinstance(error, MemoryError) else str(error)
    if isinstance(error, OSError) and error.filename:
        text = f"{error.filename}: {error.strerror}"
    return {"text": text, "input": isinstance(error, InputError)}


def _as_error(letter: dict[str, Any]) -> ChromastreamError:
    return (InputError if letter["input"] else ChromastreamError)(letter["text"])


class _Relay(logging.Handler):
    """Notices also come from threads of the colorer and the Kafka client, so there is one relay for the process."""

    mailbox: Mailbox | None = None
    stop = threading.Event()  # set once that mailbox's command has asked for it

    def attach(self, mailbox: Mailbox) -> None:
        self.mailbox, self.stop = mailbox, threading.Event()
        if not LOGGER.handlers:  # or else the workers are threads of the command itself
            LOGGER.addHandler(self)
            LOGGER.setLevel(logging.INFO)

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):
            if self.mailbox and self.mailbox.has(_OPEN):
                self.mailbox.write_json(
                    f"{_NOTICE}{time.time_ns()}", {"level": record.levelno, "text": record.getMessage()}
                )


_RELAY = _Relay()
