"""The time of a batch of changes to a large uniform random graph, against a peer coloring all of it again."""

from functools import partial

import numpy as np
import pyarrow as pa

from benchmarks.churn import Churn
from benchmarks.kokkos import color_again_at_distance_2
from benchmarks.models.edge_peer import color_edges_again
from benchmarks.models.pools import checked_palette, named_events, open_pool
from benchmarks.models.settings import BATCH_SIZE, ModelsBenchmark
from benchmarks.pool_runs import TimedCall, print_row, timed
from benchmarks.streams import event_batches
from gpu_worker.batches import Ids
from pipelines.generate.workloads.rmat import Rmat

_UNIFORM = partial(Rmat, probabilities=(0.25,) * 4)


def _mixed(src: Ids, dst: Ids) -> tuple[Ids, Ids]:
    """Turns half of the pairs around. Churn has the lesser id first, which would skew tasks and resources."""
    turns = (src + dst) % 2 == 1
    return np.where(turns, dst, src), np.where(turns, src, dst)


def _runs(model: str, churn: Churn, batches: int) -> list[TimedCall]:
    """The whole graph as one batch, and then each batch of changes."""
    pool, events = open_pool(model), named_events(model, *_mixed(*churn.edges()))
    runs = [timed(pool, event_batches(events, len(events)))]
    for _ in range(batches):
        src, dst, insert = churn.next_batch(BATCH_SIZE)
        runs.append(timed(pool, event_batches(named_events(model, *_mixed(src, dst), insert), BATCH_SIZE)))
    pool.close()
    return runs


def _row(model: str, pairs: int, degree: int, batches: int) -> list[object]:
    # A vertex is at either end of a pair, but a task or a resource is at one only.
    pairs_per_id = degree if model == "shared" else degree // 2
    churn = Churn(pairs // pairs_per_id, pairs_per_id, pairs // 2, _UNIFORM)
    runs = _runs(model, churn, batches)
    src, dst = _mixed(*churn.edges())
    palette = checked_palette(model, src, dst, pa.concat_tables(run.colored.deltas for run in runs))
    peer = (
        color_edges_again(src, dst) if model == "edge" else color_again_at_distance_2(model, src, dst, churn.vertices)
    )
    seconds = [run.seconds for run in runs[1:]]
    mean, median = np.mean(seconds), np.median(seconds)
    cells: list[object] = [model, f"{churn.vertices:,}", f"{runs[0].seconds:.1f}"]
    cells += [f"{each * 1e3:.2f}" for each in (mean, median, max(seconds))]
    cells += ["rustworkx" if model == "edge" else "Kokkos", f"{peer.seconds * 1e3:.0f}"]
    cells += [f"{peer.seconds / each:.0f}" for each in (mean, median)]
    return [*cells, palette, peer.palette, runs[-1].last("lower_bound")]


def measure(settings: ModelsBenchmark) -> None:
    pairs = settings.pairs or (5_000_000 if settings.full else 500_000)
    print(f"\n{settings.batches:,} batches of {BATCH_SIZE:,} changes, half of them deletes, ", end="")
    print(f"to {pairs:,} uniform random pairs with a mean degree of {settings.degree}")
    print("| model | ids | s to load | mean ms | median ms | slowest ms | peer | its ms | / mean | / median | ", end="")
    print("our palette | its palette | lower bound |")
    for model in settings.models:
        print_row(_row(model, pairs, settings.degree, settings.batches))
