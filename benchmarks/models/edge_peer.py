"""The peer of the edge model: rustworkx's greedy edge coloring, of the whole graph."""

import time

import numpy as np
import rustworkx

from benchmarks.groups import GroupRows
from benchmarks.kokkos import Recolored
from gpu_worker.batches import Ids


def color_edges_again(src: Ids, dst: Ids) -> Recolored:
    """With its default strategy, the largest degree first. Building its graph is not held against it."""
    graph = rustworkx.PyGraph()
    graph.extend_from_edge_list(list(zip(src.tolist(), dst.tolist(), strict=True)))
    start = time.perf_counter()
    found = rustworkx.graph_greedy_edge_color(graph)
    seconds = time.perf_counter() - start
    colors = np.array([found[edge] for edge in range(len(src))])
    return Recolored(seconds, GroupRows.of("edge", src, dst).checked_palette(colors, "rustworkx"))
