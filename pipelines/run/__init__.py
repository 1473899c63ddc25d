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
from schemas.terminal import LOGGER, showing


def main(argv: Sequence[str] | None = None) -> int:
    return exit_status(lambda: _run(*parse_known_settings(RunSettings, argv, "run", __doc__)))


def _run(settings: RunSettings, beam_arguments: Sequence[str]) -> int:
    began = time.perf_counter()
    LOGGER.setLevel(logging.WARNING if settings.quiet else logging.INFO)
    # Beam logs each error before it raises it, and much else. With a handler in place, it adds none of its own.
    logging.basicConfig(handlers=[logging.NullHandler()])
    with _lasting_objects():
        from pipelines.run.job import run_job

    # --verbose leaves out the libraries' debugging, in which Kafka's client would print a password.
    with showing(logging.root, "%(levelname)s %(name)s: %(message)s") if settings.verbose else nullcontext():
        return run_job(settings, beam_arguments, began)


@contextmanager
def _lasting_objects() -> Iterator[None]:
    """Pauses the garbage collector, which would spend a third of a second on the objects of Beam's import."""
    is_first = "apache_beam" not in sys.modules
    gc.disable()
    try:
        yield
    finally:
        if is_first:
            gc.freeze()
        gc.enable()
