"""`chromastream.color` and `Coloring` against the coloring functions of NetworkX, rustworkx and igraph."""

import argparse
import random
import statistics
import time
from collections.abc import Callable, Collection
from typing import Any, cast

import igraph
import networkx as nx
import rustworkx

import chromastream
from benchmarks.processes import python

ROUNDS = 5
FIRST_USE = {
    "chromastream": "import chromastream; chromastream.color([(1, 2), (2, 3)])",
    "networkx": "import networkx as nx; nx.greedy_color(nx.Graph([(1, 2), (2, 3)]))",
}
# Each starts from a NetworkX graph, and gives the colors of its nodes.
WAYS: dict[str, Callable[[Any], Collection[int]]] = {
    "chromastream.color": lambda graph: chromastream.color(graph).values(),
    "networkx.greedy_color": lambda graph: nx.greedy_color(graph).values(),
    "rustworkx": lambda graph: rustworkx.graph_greedy_color(cast(Any, rustworkx.networkx_converter(graph))).values(),
    "igraph": lambda graph: igraph.Graph.from_networkx(graph).vertex_coloring_greedy(),
}


def first_use() -> None:
    print("a new process that imports, colors a small graph and ends (median):")
    for name, code in FIRST_USE.items():
        print(f"  {name:24}{statistics.median(python('-c', code).seconds for _ in range(ROUNDS)):6.2f} s")


def whole_graph(title: str, graph: Any) -> None:
    print(f"{title}, {len(graph):,} nodes and {graph.number_of_edges():,} edges, conversion included (median):")
    seconds: dict[str, list[float]] = {name: [] for name in WAYS}
    palettes = {}
    for turn in range(ROUNDS):
        for name in list(WAYS)[: 2 if turn else None]:  # the others' conversions are too slow to repeat
            start = time.perf_counter()
            colors = WAYS[name](graph)
            seconds[name].append(time.perf_counter() - start)
            palettes[name] = max(colors) + 1
    medians = {name: statistics.median(times) for name, times in seconds.items()}
    for name, median in medians.items():
        ratio = median / medians["chromastream.color"]
        print(f"  {name:24}{median:6.2f} s {ratio:5.1f} times ours {palettes[name]:4} colors")


def single_edges(graph: Any) -> None:
    live, draw, nodes = chromastream.Coloring(), random.Random(0), list(graph)
    live.add_edges(graph)
    seconds = []
    for _ in range(20_000):
        pair = [(draw.choice(nodes), draw.choice(nodes))]
        start = time.perf_counter()
        live.add_edges(pair)
        seconds.append(time.perf_counter() - start)
    median, mean = statistics.median(seconds) * 1e6, statistics.mean(seconds) * 1e6
    print(f"  add_edges of one pair: median {median:.0f} µs, mean {mean:.0f} µs")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="a million edges")
    edges = 1_000_000 if parser.parse_args().full else 100_000
    first_use()
    graphs: dict[str, Callable[[], Any]] = {
        "G(n, m)": lambda: nx.gnm_random_graph(edges // 5, edges, seed=1),
        "Barabási–Albert": lambda: nx.barabasi_albert_graph(edges // 10, 10, seed=1),
        "the same with text ids": lambda: nx.relabel_nodes(nx.barabasi_albert_graph(edges // 10, 10, seed=1), str),
    }
    for title, make in graphs.items():
        whole_graph(title, graph := make())
        single_edges(graph)


if __name__ == "__main__":
    main()
