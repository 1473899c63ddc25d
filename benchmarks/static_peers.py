"""What igraph finds when it takes a graph from scratch."""

from dataclasses import dataclass

import igraph
import numpy as np

from gpu_worker.batches import Ids


@dataclass(frozen=True)
class FromScratch:
    largest_first: int
    dsatur: int
    clique: int


def from_scratch(src: Ids, dst: Ids) -> FromScratch:
    if not len(src):
        return FromScratch(0, 0, 0)
    graph = as_igraph(src, dst)
    return FromScratch(_largest_first(graph), dsatur(graph), graph.clique_number())


def as_igraph(src: Ids, dst: Ids) -> igraph.Graph:
    _, ends = np.unique(np.column_stack([src, dst]), return_inverse=True)
    return igraph.Graph(edges=ends.reshape(-1, 2))


def dsatur(graph: igraph.Graph) -> int:
    return max(graph.vertex_coloring_greedy("dsatur")) + 1


def _largest_first(graph: igraph.Graph) -> int:
    """igraph has no such order; this is the algorithm of Welsh and Powell (1967)."""
    neighbors = graph.get_adjlist()
    colors = [-1] * len(neighbors)
    for vertex in sorted(range(len(neighbors)), key=lambda vertex: -len(neighbors[vertex])):
        taken = {colors[neighbor] for neighbor in neighbors[vertex]}
        colors[vertex] = next(color for color in range(len(taken) + 1) if color not in taken)
    return max(colors) + 1
