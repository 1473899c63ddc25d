"""Beam's counters and gauges, which a runner shows in its own console. They count what this job has committed."""

from apache_beam.metrics import Metrics

from chromastream_client.tables import GAUGES, SUMMED
from schemas.stored.state import Progress

NAMESPACE = "chromastream"


def count(before: Progress, after: Progress) -> None:
    """Adds the difference between two points of progress, both of one epoch, to the counters."""
    if after is before:
        return
    totals = _totals(before)
    for name, total in _totals(after).items():
        Metrics.counter(NAMESPACE, name).inc(total - totals.get(name, 0))
    for name in GAUGES:
        Metrics.gauge(NAMESPACE, name).set(after.counts[name])


def _totals(progress: Progress) -> dict[str, int]:
    totals = {name: progress.counts[name] for name in (*SUMMED, "deltas")}
    totals |= {f"{stage}_milliseconds": round(1000 * seconds) for stage, seconds in progress.seconds.items()}
    return totals | {"batches": progress.batches, "dead_letters": progress.dead_letters}
