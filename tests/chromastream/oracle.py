"""What must differ in each model, from the contract's table alone."""

from itertools import combinations

import networkx as nx


def conflicts(pairs, model="vertex"):
    """A graph of all that is colored, with an edge between any two that must differ."""
    if model == "shared":
        graph = nx.empty_graph({task for task, _ in pairs})
        graph.add_edges_from((a, b) for (a, one), (b, other) in combinations(pairs, 2) if one == other and a != b)
        return graph
    graph = nx.Graph((a, b) for a, b in pairs if a != b)
    return {"vertex": lambda: graph, "distance-2": lambda: nx.power(graph, 2), "edge": lambda: nx.line_graph(graph)}[
        model
    ]()


def assert_proper(colors, graph):
    assert len(colors) == len(graph) and all(node in colors for node in graph)
    assert all(colors[a] != colors[b] for a, b in graph.edges if a != b)
