"""The shared, distance-2 and edge models: the cost of a large group, the colors, and the time of a batch of changes.

The colors are those of the real logs in CHROMASTREAM_DATASETS; without it, they are not measured.
"""

import sys
from importlib import import_module

from benchmarks.models.settings import PARTS, ModelsBenchmark
from gpu_worker.commands import exit_status
from schemas.flags import parse_settings


def _measure(settings: ModelsBenchmark) -> None:
    # A child starts from its parent's peak memory, so large groups come first, and before the peers are imported.
    for part in PARTS:
        if part in settings.parts:
            import_module(f"benchmarks.models.{part.replace('-', '_')}").measure(settings)


if __name__ == "__main__":
    sys.exit(exit_status(lambda: _measure(parse_settings(ModelsBenchmark, None, "benchmarks.models", __doc__))))
