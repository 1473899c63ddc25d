"""One small graph as each tool writes it, and a way to see what was read."""

# ruff: noqa: E501 - a file reads best on one line

from schemas.events import Op
from tests.operators.decode.logs.reading import tables


def graph(*contents, **settings):
    return graph_after(tables(*contents, **settings)[0])


def graph_after(events):
    """The vertices and the edges that are left."""
    declared, edges = set(), set()
    for event in events.drop_columns("time").to_pylist():
        src, edge = event["src"], frozenset((event["src"], event["dst"]))
        if event["op"] == Op.INSERT_VERTEX:
            declared.add(src)
        elif event["op"] == Op.DELETE_VERTEX:
            declared, edges = declared - {src}, {edge for edge in edges if src not in edge}
        elif event["op"] == Op.DELETE:
            edges.discard(edge)
        elif len(edge) == 2:
            edges.add(edge)
    return declared.union(*edges), edges


def drawn(text):
    """The graph `a-b b-c d`, as `graph` gives it."""
    parts = [part.replace("_", " ").split("-") for part in text.split()]
    return {end for part in parts for end in part}, {frozenset(part) for part in parts if len(part) == 2}


def gexf(nodes, edges, attributes='mode="dynamic" timeformat="double"'):
    return f'<gexf xmlns="http://gexf.net/1.3">\n<graph {attributes}>\n<nodes>{nodes}</nodes>\n<edges>{edges}</edges>\n</graph></gexf>\n'


NUMBERED = "1-2 1-3 2-3 3-5 4"
NAMED = "ann-bo ann-zoé bo-zoé zoé-ed di"
NETWORKX = "#prog.py\n# GMT Mon Mar  4 10:00:00 2024\n# \n"
_NAMES = ("ann", "bo", "zoé", "di", "ed")
_PAIRS = ((0, 1), (0, 2), (1, 2), (2, 4))
_LABELS = "".join(f'{number} "{name}" 0.1 0.2 0.5 ic Red\n' for number, name in enumerate(_NAMES, 1))
_XML = '<?xml version="1.0"?>\n'


def _each(node, edge, between=""):
    nodes = "".join(node.format(n=number, name=name) for number, name in enumerate(_NAMES))
    return nodes + between + "".join(edge.format(u=u, v=v, a=_NAMES[u], b=_NAMES[v]) for u, v in _PAIRS)


def _json(node, link, key="links"):
    return ('{"nodes": [\n' + _each(node + ",\n", link + ",\n", f'],\n"{key}": [\n') + "]}\n").replace(",\n]", "\n]")


# Each with its name in --format, and the graph in it.
SAMPLES = {
    "METIS": ("metis", "% a graph\n5 4\n2 3\n1 3\n% between\n1 2 5\n\n3\n", NUMBERED),
    "METIS, padded": ("metis", "  5\t4  000\n 2 3 \n 1 3 \n 1 2 5 \n \n 3\n\n\n", NUMBERED),
    "METIS, edge weights": ("metis", "5 4 1\n2 7 3 8\n1 7 3 9\n1 8 2 9 5 1\n\n3 1", NUMBERED),
    "METIS, vertex weights": ("metis", "5 4 10\n4 2 3\n4 1 3\n1 1 2 5\n2\n9 3\n", NUMBERED),
    "METIS, all weights": ("metis", "5 4 111 2\n1 4 4 2 7 3 8\n1 0 1 1 7 3 9\n2 2 2 1 8 2 9 5 1\n3 1 2\n1 1 1 3 1\n", NUMBERED),
    "METIS, sizes": ("metis", "5 4 100\n4 2 3\n4 1 3\n1 1 2 5\n2\n9 3\n", NUMBERED),
    "METIS, a lone vertex last": ("metis", "3 1\n2\n1\n\n", "1-2 3"),
    "adjacency, NetworkX": ("adjacency", NETWORKX + "ann bo zoé\nbo zoé\nzoé ed\ndi\ned\n", NAMED),
    "adjacency, a path": ("adjacency", NETWORKX + "1 2\n2 3\n3\n", "1-2 2-3"),
    "adjacency, bare": ("adjacency", "1 2 3\n2 3 # a remark\n3 5\n4\n5\n", NUMBERED),
    "adjacency, both ways": ("adjacency", "1\t2\t3\t\n2\t1\t3\t\n3\t1\t2\t5\t\n4\t\n5\t3\t\n", NUMBERED),
    "adjacency, commas": ("adjacency", "ann lee,bo,cy\nbo,cy\ncy\ndi\n", "ann_lee-bo ann_lee-cy bo-cy di"),
    "adjacency, colons": ("adjacency", "ann: bo zoé\nbo: zoé\nzoé: ed\ndi:\n", NAMED),
    "adjacency, colons and lists": ("adjacency", "1 : [2, 3]\n2 : [3]\n3 : [5]\n4 : []\n", NUMBERED),
    "adjacency, multiline": ("adjacency", NETWORKX + "ann 2\nbo {}\nzoé {'weight': 2}\nbo 1\nzoé {}\nzoé 1\ned {}\ndi 0\ned 0\n", NAMED),
    "Pajek": ("pajek", f'% of 2004\n*Network friends\n*Vertices 5\n{_LABELS}*Arcs :1 "likes"\n1 2 1.5 c Blue\n*Edges\n1 3\n2 3\n 3 5\n', NAMED),
    "Pajek, lists": ("pajek", "*vertices 5\n*arcslist\n1 2 3\n*edgeslist\n3 -2 5\n4\n", NUMBERED),
    "Pajek, a matrix": ("pajek", "*Vertices 3\n1 a\n2 b\n3 c\n*Matrix\n0 0.5 0.000\n0 0 0\n0 0 0e1\n", "a-b c"),
    "Pajek, a two-mode matrix": ("pajek", "*Vertices 5 2\n*Matrix\n1 1 0\n0 1 0\n", "1-3 1-4 2-4 5"),
    "Pajek, a project": ("pajek", '*Network a\n*Vertices 2\n1 "x y"\n2 "x&#34;"\n*Edges\n1 2\n\n*Partition p\n*Vertices 2\n1\n1\n', 'x_y-x"'),
    "Pajek, labels that repeat": ("pajek", '*Vertices 3\n1 "a"\n2 "a"\n3 "b"\n*Edges\n1 2\n', "1-2 3"),
    "TGF": ("tgf", _each("{n} {name}\n", "{u} {v} knows well\n", "#\n"), NAMED),
    "TGF, no labels": ("tgf", "1\n2\n3\n4\n5\n#\n1 2\n1 3\n2 3\n3 5\n", NUMBERED),
    "LGL": ("lgl", "# ann\nbo\nzoé\n# bo\nzoé\n# zoé\ned\n# di\n", NAMED),
    "LGL, weights": ("lgl", "# 1\n2 0.5\n3 1\n# 2\n3 2.5\n# 3\n5 1\n# 4\n", NUMBERED),
    "GML, NetworkX": ("gml", "graph [\n" + _each('  node [\n id {n}\n label "{name}"\n ]\n', " edge [ source {u} target {v} w -INF ]\n") + "]\n", NAMED),
    "GML, yEd": ("gml", '# a graph\nCreator\t"yFiles"\nVersion\t"2.17"\ngraph\n[\n' + _each('node\n[\nid\t{n}\ngraphics [ id 9 label "]" ]\nlabel\t"{name}"\n]\n', "edge[source {u} target {v}]") + "]", NAMED),
    "GML, escapes": ("gml", 'graph [ node [ id 1 label "a&amp;&#233;&x" ] node [ id 2 label "\\"b\\" c" ]\nnode [ id 3 label "d\\"\n] ]', 'a&é&x "b"_c d\\'),
    "GraphML, NetworkX": ("graphml", _XML + '<graphml xmlns="http://graphml.graphdrawing.org/xmlns"><graph>\n' + _each('<node id="{name}"/>\n', '<edge source="{a}" target="{b}"/>\n') + "</graph></graphml>\n", NAMED),
    "GraphML, igraph": ("graphml", '<!-- igraph -->\n<!DOCTYPE graphml SYSTEM "graphml.dtd">\n<graphml><key id="v" attr.name="name"/><graph>\n' + _each('<node id="n{n}"><data key="v">{name}</data></node>\n', '<edge source="n{u}" target="n{v}"/>\n') + "</graph></graphml>\n", NAMED),
    "GraphML, yEd": ("graphml", _XML + "<graphml><graph>\n" + _each('<node id="n{n}"><data key="d6"><y:ShapeNode><y:NodeLabel>{name}<y:LabelModel>\n </y:LabelModel></y:NodeLabel></y:ShapeNode></data></node>\n', '<edge source="n{u}" target="n{v}"/>\n') + "</graph></graphml>\n", NAMED),
    "GraphML, nested": ("graphml", '<graphml><graph><edge source="a" target="c"/><node id="a"/><node id="b"><graph><node id="c"/></graph></node></graph></graphml>', "a-c b"),
    "GEXF": ("gexf", _XML + gexf(*_each('<node id="{name}" label="x"><viz:size value="1"/></node>\n', '<edge source="{a}" target="{b}"/>\n', "|").split("|"), ""), NAMED),
    "GEXF, times": ("gexf", gexf('<node id="a" start="1"/><node id="b"/><node id="c" end="4"/>', '<edge source="a" target="b"><spells><spell start="2" end="3"/><spell start="5"/></spells></edge><edge source="b" target="c" intervals="&lt;[1.0, 2.0]&gt;"/>'), "a-b"),
    "node-link, NetworkX": ("node-link", _json('{{"id": "{name}"}}', '{{"source": "{a}", "target": "{b}", "w": NaN}}', "edges"), NAMED),
    "node-link, one line": ("node-link", '{"directed": false, "links": [{"source": 1e2, "target": [0, 1]}], "nodes": [{"id": 1e2}, {"id": [0, 1]}]}', "1e2-(0,_1)"),
    "node-link, D3": ("node-link", "// a graph\n" + _json('{{"name": "{name}"}}', '{{"source": {u}, "target": {v}}}'), NAMED),
    "node-link, NetworkX 1": ("node-link", _json('{{"id": "{name}"}}', '{{"source": {u}, "target": {v}}}'), NAMED),
    "node-link, Cytoscape": ("node-link", '{"elements": ' + _json('{{"data": {{"id": "{name}"}}}}', '{{"data": {{"source": "{a}", "target": "{b}"}}}}', "edges") + "}", NAMED),
}  # fmt: skip
