"""NetworkX and igraph write random graphs, and the same graphs are read."""

import json
import logging
import random
import warnings

import igraph
import networkx as nx
import pytest

from tests.operators.decode.logs.graphs.samples import graph, graph_after
from tests.operators.decode.logs.reading import tables

WORDS = ["007", "7", "7.0", "NA", "-1", "a:b", "x&y", "<v>", "it's", "n0", "graph", "*", "a\\", "[k]", "p%"]
FOREIGN = [*WORDS, "zoé", "Пётр", "東京", "c#"]
PHRASES = [*FOREIGN, "New York", "a, b", "# x", "&amp;"]
QUOTED = [*PHRASES, 'say "hi"', '5"']


def write_node_link(key, indent):
    return lambda network, path: path.write_text(json.dumps(nx.node_link_data(network, edges=key), indent=indent))


def by_igraph(kind):
    def write(network, path):
        pairs = list(nx.convert_node_labels_to_integers(network).edges())
        copy = igraph.Graph(len(network), pairs, directed=network.is_directed())
        copy.vs["name"] = list(map(str, network))
        if network.graph.get("weighted"):
            copy.es["weight"] = [0.5 + index for index in range(copy.ecount())]
        with warnings.catch_warnings(action="ignore"):  # of attributes that the graph lacks
            copy.write(str(path), format=kind)

    return write


def write_metis(network, path):
    numbers = {vertex: number for number, vertex in enumerate(network, 1)}
    lists = (" ".join(str(numbers[other]) for other in network[vertex]) + "\n" for vertex in network)
    path.write_text(f"{len(network)} {network.number_of_edges()}\n" + "".join(lists))


# Each with the ids that it can write.
WRITERS = {
    "NetworkX adjlist": (nx.write_adjlist, FOREIGN),
    "NetworkX multiline adjlist": (nx.write_multiline_adjlist, FOREIGN),
    "NetworkX Pajek": (nx.write_pajek, PHRASES),
    "NetworkX GML": (nx.write_gml, QUOTED),
    "NetworkX GraphML": (nx.write_graphml, QUOTED),
    "NetworkX GEXF": (nx.write_gexf, QUOTED),
    "NetworkX node-link": (write_node_link("edges", None), QUOTED),
    "NetworkX node-link, indented": (write_node_link("links", 1), QUOTED),
    "igraph Pajek": (by_igraph("pajek"), QUOTED),
    "igraph GML": (by_igraph("gml"), [name for name in QUOTED if name != "&amp;"]),
    "igraph GraphML": (by_igraph("graphml"), QUOTED),
    "igraph LGL": (by_igraph("lgl"), WORDS),
}


def as_read(network):
    return set(map(str, network)), {frozenset(map(str, edge)) for edge in network.edges() if edge[0] != edge[1]}


def random_network(draw, odd_ids):
    size = draw.randint(5, 25)
    network = nx.gnm_random_graph(size, draw.randint(4, 2 * size), draw.randrange(999), directed=draw.random() < 0.3)
    network.add_nodes_from(range(size, size + draw.randint(0, 3)))
    network.add_edges_from([(0, 0)] * (draw.random() < 0.2))
    if draw.random() < 0.4:
        network.graph["weighted"] = 1
        nx.set_edge_attributes(network, 2.5, "weight")
    if draw.random() < 0.3:
        return network
    names = draw.sample([*odd_ids, *(f"v{number}" for number in range(15))], len(network))
    return nx.relabel_nodes(network, dict(enumerate(names)))


@pytest.mark.parametrize("writer", WRITERS)
def test_the_graph_that_was_written_is_read(writer, tmp_path, caplog):
    write, odd_ids = WRITERS[writer]
    draw = random.Random(writer)
    for _ in range(15):
        write(network := random_network(draw, odd_ids), path := tmp_path / "graph")
        assert graph(path.read_bytes()) == as_read(network), path.read_text()
    assert not [record for record in caplog.records if record.levelno >= logging.WARNING]


def write_tgf(network, path):
    vertices = "".join(f"{vertex} {vertex}\n" for vertex in network)
    path.write_text(vertices + "#\n" + "".join(f"{u} {v}\n" for u, v in network.edges))


def write_bare_lists(network, path):
    path.write_text("\n".join(nx.generate_adjlist(network)))


@pytest.mark.parametrize("write", [write_metis, write_tgf, write_bare_lists, nx.write_adjlist, by_igraph("lgl")])
@pytest.mark.parametrize("regular", [False, True])
def test_a_file_is_recognized_though_its_start_shows_little(write, regular, tmp_path):
    network = nx.random_regular_graph(3, 8000, 1) if regular else nx.gnm_random_graph(8000, 12_000, 1)
    network = nx.convert_node_labels_to_integers(network, int(write is write_metis))
    write(network, path := tmp_path / "graph")
    assert graph(path.read_bytes()) == as_read(network)


def test_metis_with_any_lone_vertices(tmp_path):
    draw = random.Random(1)
    for seed in range(60):
        network = nx.gnm_random_graph(size := draw.randint(3, 12), draw.randint(0, 2 * size), seed)
        write_metis(network := nx.convert_node_labels_to_integers(network, 1), path := tmp_path / "graph")
        assert graph(path.read_bytes()) == as_read(network), path.read_text()


def test_a_dynamic_gexf_is_at_each_time_what_its_spells_say(tmp_path):
    draw = random.Random(2)

    def is_alive(member, time):
        return any(start <= time <= end for start, end in member["spells"])

    for seed in range(10):
        network = nx.gnm_random_graph(8, 16, seed)
        network.graph["mode"] = "dynamic"
        for member in (*network.nodes.values(), *network.edges.values()):
            member["spells"] = [sorted(draw.sample(range(1, 12), 2)) for _ in range(draw.randint(1, 3))]
        nx.write_gexf(network, path := tmp_path / "graph")
        events = tables(path.read_bytes())[0]
        for time in range(13):
            alive = nx.subgraph_view(
                network,
                filter_node=lambda vertex, at=time + 0.5, of=network: is_alive(of.nodes[vertex], at),
                filter_edge=lambda u, v, at=time + 0.5, of=network: is_alive(of.edges[u, v], at),
            )
            so_far = events.filter(events["time"].cast("int64").to_numpy() <= time * 10**6)
            assert graph_after(so_far) == as_read(alive)


def test_no_random_edge_list_is_taken_for_a_graph_format():
    draw = random.Random(3)
    for _ in range(100):
        size = draw.choice([3, 5, 12])
        lines = [f"{draw.randint(1, size)} {draw.randint(1, size)}\n" for _ in range(draw.randint(1, 12))]
        for _ in range(draw.randint(0, 2)):
            lines.insert(draw.randint(0, len(lines)), draw.choice(["\n", "#\n", "# part\n", "# 1\n", "% 2\n"]))
        assert graph("".join(lines)) == graph("".join(lines), format="edges"), lines
