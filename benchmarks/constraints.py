"""A tight cap against GCol, a loose one against none, balance, and the cost of a batch against the overflow.

The streams are geometric graphs, and the real logs if CHROMASTREAM_DATASETS names them.
"""

import random
import sys
import time
from dataclasses import dataclass
from typing import Any

import gcol
import igraph
import networkx
import numpy as np
import pyarrow as pa

from benchmarks.pool_runs import TimedCall, inserts, print_row, timed
from benchmarks.streams import TIMED_LOGS, datasets, event_batches, read_events
from gpu_worker.commands import exit_status
from gpu_worker.pool.in_process import InProcessPool
from gpu_worker.settings import ColoringSettings
from schemas.events import EVENTS, Op
from schemas.flags import parse_settings
from schemas.graph import GraphSettings
from schemas.settings import setting

BATCH_SIZE = 1000
_GEOMETRIC = ((200, 0.18), (1000, 0.1), (5000, 0.04))  # sites in the unit square, and the reach of each
_GCOL_ITERATIONS = 5000


@dataclass(frozen=True)
class ConstraintsBenchmark:
    full: bool = setting(False, "all of the real logs, rather than three")


def run(events: pa.Table, batch_size: int = BATCH_SIZE, algorithm: str = "lvcu", **constraints: Any) -> TimedCall:
    pool = InProcessPool(ColoringSettings(algorithm, "cpu", 1, **constraints), GraphSettings())
    return timed(pool, event_batches(events, batch_size))


def streams(full: bool) -> dict[str, pa.Table]:
    found = {}
    for sites, reach in _GEOMETRIC:
        pairs = np.array(networkx.random_geometric_graph(sites, reach, seed=sites).edges)
        found[f"geometric, {sites:,} sites"] = inserts(np.random.default_rng(sites).permutation(pairs))
    if folder := datasets():
        found |= {name: read_events(folder / name) for name in (TIMED_LOGS if full else TIMED_LOGS[:3])}
    return found


def final_graph(events: pa.Table) -> networkx.Graph:
    graph = networkx.Graph()
    for src, dst, op in zip(*(events[name].to_pylist() for name in EVENTS.names[:3]), strict=True):
        if op == Op.INSERT and src != dst:
            graph.add_edge(src, dst)
        elif op == Op.DELETE and graph.has_edge(src, dst):
            graph.remove_edge(src, dst)
    return networkx.convert_node_labels_to_integers(graph)


def tight_cap(graph: networkx.Graph) -> int:
    """70% of DSATUR's palette."""
    return round(0.7 * (max(igraph.Graph(edges=graph.edges).vertex_coloring_greedy("dsatur")) + 1))


def gcol_overflow(graph: networkx.Graph, cap: int) -> tuple[int, float]:
    random.seed(0)
    start = time.perf_counter()
    colors = gcol.min_cost_k_coloring(graph, cap, weights_at="nodes", it_limit=_GCOL_ITERATIONS)
    return sum(color < 0 for color in colors.values()), time.perf_counter() - start


def _tight_caps(logs: dict[str, pa.Table]) -> None:
    print("\n| stream | cap | GCol: overflow | s | effort 8 | / GCol | s | in one batch | s | default | / GCol | s |")
    for name, events in logs.items():
        cap = tight_cap(graph := final_graph(events))
        peer, seconds = gcol_overflow(graph, cap)
        best, at_once = (run(events, size, "lvcu:effort=8", max_colors=cap) for size in (BATCH_SIZE, len(events)))
        cells = [name, cap, peer, f"{seconds:.1f}"]
        for each in best, at_once, run(events, max_colors=cap):
            ratio = [] if each is at_once else [f"{each.last('overflow') / max(peer, 1):.2f}"]
            cells += [each.last("overflow"), *ratio, f"{each.seconds:.2f}"]
        print_row(cells)


def _loose_caps_and_balance(logs: dict[str, pa.Table]) -> None:
    print("\n| stream | recolorings | cap of twice the palette: share | balance: times | colors | balanced | ", end="")
    print("largest / mean | balanced | balanced, mean of batches |")
    for name, events in logs.items():
        plain, even = run(events), run(events, balance=True)
        loose, recolorings = run(events, max_colors=2 * plain.last("palette")), max(plain.recolorings, 1)
        shares = [f"{each.recolorings / recolorings:.2f}" for each in (loose, even)]
        ratios = plain.largest_over_mean()[-1], even.largest_over_mean()[-1], np.mean(even.largest_over_mean())
        colors = plain.last("colors"), even.last("colors")
        print_row([name, f"{plain.recolorings:,}", *shares, *colors, *(f"{ratio:.2f}" for ratio in ratios)])


def _cost_of_coming_back() -> None:
    """Under a cap of 2, one vertex of each triangle overflows. Each batch deletes 10 triangles."""
    print("\n| vertices that overflow | microseconds a batch |")
    for triangles in 2000, 200_000:
        pairs = (3 * np.arange(triangles)[:, None] + [0, 1, 0, 2, 1, 2]).reshape(-1, 2)
        pool = InProcessPool(ColoringSettings("lvcu", "cpu", 1, max_colors=2), GraphSettings())
        pool.color(event_batches(inserts(pairs), len(pairs)))
        deletes = event_batches(inserts(pairs[:3000]).set_column(2, EVENTS.field("op"), [np.ones(3000, np.int8)]), 30)
        start = time.perf_counter()
        assert timed(pool, deletes).last("overflow") == triangles - 1000
        print_row([f"{triangles:,}", f"{(time.perf_counter() - start) / 100 * 1e6:.0f}"])


def _measure(settings: ConstraintsBenchmark) -> None:
    logs = streams(settings.full)
    _tight_caps(logs)
    _loose_caps_and_balance(logs)
    _cost_of_coming_back()


if __name__ == "__main__":
    sys.exit(
        exit_status(lambda: _measure(parse_settings(ConstraintsBenchmark, None, "benchmarks.constraints", __doc__)))
    )
