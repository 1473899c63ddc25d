"""Keeps the graph of a log or a topic properly colored, and writes the color deltas as a changelog.

After a stop or a crash, the same command resumes. Beam's options, such as --runner, pass through.
"""

import logging
import time
from collections.abc import Sequence
from contextlib import nullcontext

from gpu_worker.commands import exit_status
from pipelines.run.imports import importing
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
    with importing("pipelines.run.job"):
        from pipelines.run.job import run_job

    # --verbose leaves out the libraries' debugging, in which Kafka's client would print a password.
    with showing(logging.root, "%(levelname)s %(name)s: %(message)s") if settings.verbose else nullcontext():
        return run_job(settings, beam_arguments, began)
