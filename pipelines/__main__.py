"""The `chromastream NAME ...` command, which is `python -m pipelines.NAME ...` or `python -m gpu_worker NAME ...`."""

import sys
from collections.abc import Sequence

from gpu_worker.__main__ import COMMANDS as WORKER_COMMANDS
from gpu_worker.commands import dispatch

COMMANDS = {
    "pipelines.run": "keep the graph of a log or a topic colored, and write the changelog",
    "pipelines.tail": "print a changelog's deltas, or its current coloring",
    "pipelines.verify": "check every batch of a changelog against the events",
    "pipelines.report": "plot a run as one HTML page",
    "pipelines.compare": "show the trade-off between algorithms on a log",
    "pipelines.replay": "publish a log to Kafka as events",
    "pipelines.generate": "write a synthetic log",
}


def main(argv: Sequence[str] | None = None) -> int:
    return dispatch("chromastream", COMMANDS | WORKER_COMMANDS, argv)


if __name__ == "__main__":
    sys.exit(main())
