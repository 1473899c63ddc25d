"""Keeps the graph of a log or a topic properly colored, and writes the color deltas as a changelog.

After a stop or a crash, the same command resumes. Beam's options, such as --runner, pass through.
"""

import gc
import logging
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext

from gpu_worker.commands import exit_status
from pipelines.run.settings import RunSettings
from schemas.flags import parse_known_settings
from schemas.terminal import LOGGER, printable


def main(argv: Sequence[str] | None = None) -> int:
    return exit_status(lambda: _run(*parse_known_settings(RunSettings, argv, "run", __doc__)))


def _run(settings: RunSettings, beam_arguments: Sequence[str]) -> int:
    began = time.perf_counter()
    LOGGER.setLevel(logging.WARNING if settings.quiet else logging.INFO)
    # Beam logs each error before it raises it, and much else. With a handler in place, it adds none of its own.
    logging.basicConfig(handlers=[logging.NullHandler()])
    with _lasting_objects():
        from pipelines.run.job import run_job

    with _showing_libraries() if settings.verbose else nullcontext():
        return run_job(settings, beam_arguments, began)


@contextmanager
def _showing_libraries() -> Iterator[None]:
    """Prints what the libraries log, but not their debugging, in which Kafka's client would print a password."""
    root, handler = logging.getLogger(), logging.StreamHandler()
    handler.setFormatter(_PrintableFormatter("%(levelname)s %(name)s: %(message)s"))
    level = root.level
    root.addHandler(handler)
    root.setLevel(logging.INFO)
    try:
        yield
    finally:
        root.removeHandler(handler)
        root.setLevel(level)


class _PrintableFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return "\n".join(map(printable, super().format(record).split("\n")))


@contextmanager
def _lasting_objects() -> Iterator[None]:
    """Importing Beam makes no garbage, yet the collector would spend a third of a second searching its objects."""
    is_first = "apache_beam" not in sys.modules
    gc.disable()
    try:
        yield
    finally:
        if is_first:
            gc.freeze()
        gc.enable()
