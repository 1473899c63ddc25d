"""What the fork server imports once for all victims. Logging is set up first, as `run` does, to keep Beam quiet."""

import importlib
import logging

logging.basicConfig(handlers=[logging.NullHandler()])
for name in ("pipelines.run.job", "pipelines.run.beam_options", "operators.beam.embedded", "tests.faults.victim"):
    importlib.import_module(name)
