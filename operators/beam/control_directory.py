"""A folder in the state directory, through which a command and its workers talk while a job runs.

Beam has no such channel: a runner wraps an error in its own tracebacks or retries it for good, keeps the workers' logs
to itself, and can cancel a job but not let it finish its batch.
"""

import json
import logging
import re
import shutil
import threading
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

from apache_beam.io.filesystems import FileSystems
from apache_beam.options.pipeline_options import PipelineOptions

from operators.commit.folders import open_folder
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
class Mailbox:
    path: str
    # Beam's options, such as the address of an object store. Not every way to start a worker hands them on.
    options: Mapping[str, Any] = field(default_factory=dict, repr=False)

    def create(self, name: str) -> BinaryIO:
        """Beam would make a local folder again once it has been removed."""
        return FileSystems.create(f"{self.path}/{name}") if is_remote(self.path) else Path(self.path, name).open("wb")

    def open(self, name: str) -> BinaryIO:
        return FileSystems.open(f"{self.path}/{name}")

    def has(self, name: str) -> bool:
        return FileSystems.exists(f"{self.path}/{name}")

    def names(self) -> list[str]:
        return sorted(open_folder(self.path).names())

    def post(self, name: str, value: Any = True) -> None:
        with self.create(name) as file:
            file.write(json.dumps(value).encode())

    def read(self, name: str) -> Any:
        """None while it has not been posted in full."""
        if self.has(name):
            with self.open(name) as file, suppress(json.JSONDecodeError):
                return json.loads(file.read())
        return None

    def discard(self, names: Iterable[str]) -> None:
        for name in set(names) & set(self.names()):
            _remove(f"{self.path}/{name}")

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
                    self.post(_ERROR, letter)
            # Where the mailbox is out of reach or full, this finds the way through the runner's own message.
            raise RuntimeError(f"{letter['text']} [chromastream:{json.dumps(letter).encode().hex()}]") from error

    def deliver(self) -> None:
        """In the command: logs the workers' new notices, and raises their error."""
        names = self.names()
        for name in names:
            if name.startswith(_NOTICE) and (notice := self.read(name)):
                LOGGER.log(notice["level"], "%s", notice["text"])
                _remove(f"{self.path}/{name}")
        if _ERROR in names and (letter := self.read(_ERROR)):
            raise _as_error(letter)

    def _beat(self, stop: threading.Event) -> None:
        while _RELAY.mailbox == self:
            with suppress(OSError):
                if not self.has(_OPEN):
                    return
                self.post(HEARTBEAT, time.time_ns())
                if self.has(STOP):
                    stop.set()
            time.sleep(_HEARTBEAT_SECONDS)


def error_in(message: str) -> ChromastreamError | None:
    """The error that a worker has relayed, if a runner's message holds one."""
    sealed = _SEALED_ERROR.search(message)
    return _as_error(json.loads(bytes.fromhex(sealed[1]))) if sealed else None


@contextmanager
def open_mailbox(state_dir: str, launch: int, options: PipelineOptions) -> Iterator[Mailbox]:
    """It leaves nothing behind. After a run that went well, nor do the commands that were killed before it."""
    mailbox = Mailbox(f"{state_dir.rstrip('/')}/{_PREFIX}{launch}", options.get_all_options(drop_default=True))
    state = Path(state_dir)
    made = [] if is_remote(state_dir) else [folder for folder in (state, *state.parents) if not folder.exists()]
    try:
        if not is_remote(state_dir):
            Path(mailbox.path).mkdir(parents=True, exist_ok=True)
        mailbox.post(_OPEN)
        yield mailbox
        for name in open_folder(state_dir).names():
            if re.fullmatch(re.escape(_PREFIX) + r"\d+", name) and int(name.removeprefix(_PREFIX)) < launch:
                _remove(f"{state_dir.rstrip('/')}/{name}/")
    finally:
        _remove(f"{mailbox.path}/{_OPEN}")
        _remove(f"{mailbox.path}/")
        with suppress(OSError):
            for folder in made:
                folder.rmdir()


def _remove(path: str) -> None:
    """A folder's path ends in a slash. Beam would take a local path for a glob, and leave the folder itself."""
    with suppress(OSError):
        if is_remote(path):
            FileSystems.delete([path])
        elif path.endswith("/"):
            shutil.rmtree(path)
        else:
            Path(path).unlink()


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
                self.mailbox.post(f"{_NOTICE}{time.time_ns()}", {"level": record.levelno, "text": record.getMessage()})


_RELAY = _Relay()
