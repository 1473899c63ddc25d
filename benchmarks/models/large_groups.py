"""The memory and time to build and tear down one large group: a resource with its holders, or a star."""

import sys

import numpy as np

from benchmarks.models.pools import named_events, open_pool
from benchmarks.models.settings import BATCH_SIZE, ModelsBenchmark
from benchmarks.pool_runs import print_row, timed
from benchmarks.processes import python
from benchmarks.streams import event_batches

_REPEATS = 3


def _build_and_tear_down(model: str, order: str, members: int) -> float:
    """The seconds in the pool."""
    leaves, hub = np.arange(1, members + 1, dtype=np.int32), np.zeros(members, np.int32)
    leaving = np.random.default_rng(1).permutation(leaves) if order == "random" else leaves
    pool = open_pool(model)
    built = timed(pool, event_batches(named_events(model, leaves, hub), BATCH_SIZE))
    torn_down = timed(pool, event_batches(named_events(model, leaving, hub, False), BATCH_SIZE))
    if built.last("colors") != members + (model == "distance-2") or torn_down.last("colors"):
        sys.exit(f"the group had {built.last('colors'):,} colors, and left {torn_down.last('colors'):,} behind")
    return built.seconds + torn_down.seconds


def _cost(model: str, order: str, members: int) -> tuple[float, float]:
    """The least seconds and the most megabytes of a few processes."""
    costs = [python("-m", __name__, model, order, members) for _ in range(_REPEATS)]
    return min(float(cost.output) for cost in costs), max(cost.peak_megabytes for cost in costs)


def measure(settings: ModelsBenchmark) -> None:
    print(f"\nA group of {settings.members:,}, built and torn down in batches of {BATCH_SIZE:,}")
    print("| model | order of teardown | peak MB | s | a tenth: peak MB | s | times a tenth's time |")
    for model in settings.models:
        for order in "inserted", "random":
            whole, tenth = (_cost(model, order, members) for members in (settings.members, settings.members // 10))
            cells = [cell for seconds, peak in (whole, tenth) for cell in (f"{peak:.0f}", f"{seconds:.4f}")]
            print_row([model, order, *cells, f"{whole[0] / tenth[0]:.1f}"])


if __name__ == "__main__":
    print(_build_and_tear_down(sys.argv[1], sys.argv[2], int(sys.argv[3])))
