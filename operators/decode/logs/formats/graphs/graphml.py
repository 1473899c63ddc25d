"""GraphML. The nodes of nested graphs are vertices like any other."""

import re

from operators.decode.fields.columns import UnreadableError
from operators.decode.logs.formats.graphs.declared_graph import DeclaredGraph, ListedEdge, ListedVertex
from operators.decode.logs.formats.graphs.evidence import Evidence, FileStart
from operators.decode.logs.formats.graphs.graph_table import GraphTable
from operators.decode.logs.formats.graphs.xml_reader import XmlReader, root_of
from operators.decode.logs.formats.text import Text
from operators.decode.logs.table import UnreadableLineError
from schemas.log_settings import LogSettings

TITLE = "GraphML"

_MADE_UP_ID = re.compile(r"n\d+(?:::n\d+)*")  # as igraph and yEd number their nodes
_YED_LABEL = "NodeLabel"


def recognize(start: FileStart) -> Evidence:
    return Evidence.SURE if root_of(start.data) == "graphml" else Evidence.NONE


def read(text: Text, settings: LogSettings) -> GraphTable:
    reader = _GraphmlReader()
    reader.parse(text)
    if not reader.graphs:
        raise UnreadableError("its GraphML has no graph")
    graph = DeclaredGraph.of(TITLE, reader.vertices, reader.edges, reader.labels())
    graph.warnings += reader.warnings
    return graph.table(text, settings)


class _GraphmlReader(XmlReader):
    root = "graphml"

    def __init__(self) -> None:
        super().__init__()
        self.vertices: list[ListedVertex] = []
        self.edges: list[ListedEdge] = []
        self.warnings: list[str] = []
        self.graphs = 0
        self._key_names: dict[str, str] = {}
        self._open_nodes: list[int] = []
        self._labels: dict[str, dict[int, list[str]]] = {"name": {}, "label": {}, _YED_LABEL: {}}

    def labels(self) -> list[list[str | None]]:
        """What may name the vertices, if their ids were made up by the writer. Cytoscape calls its own ids SUID."""
        if "suid" not in self._key_names.values() and not all(_MADE_UP_ID.fullmatch(name) for name, _ in self.vertices):
            return []
        nodes = range(len(self.vertices))
        texts = {kind: ["".join(found.get(node, ())) for node in nodes] for kind, found in self._labels.items()}
        return [[*texts["name"]], [*texts["label"]], [label.strip() for label in texts[_YED_LABEL]]]

    def opened(self, name: str, attributes: dict[str, str]) -> None:
        parent = self.path[-1]
        if name == "graph" and len(self.path) == 1:
            self.graphs += 1
            if self.graphs == 2:
                self.warnings.append(f"only its first graph is read, not the one at line {self.line}")
        if self.graphs > 1:
            return
        if parent == "graph" and name == "edge":
            source, target = self.required(name, attributes, "source"), self.required(name, attributes, "target")
            self.edges.append((source, target, self.line))
        elif parent == "graph" and name == "node":
            self._open_nodes.append(len(self.vertices))
            self.vertices.append((self.required(name, attributes, "id"), self.line))
        elif parent == "graph" and name == "hyperedge":
            raise UnreadableLineError(self.line, "it has a hyperedge, but an edge must have two ends")
        elif name == "key":
            self._key_names[attributes.get("id", "")] = attributes.get("attr.name", "").lower()
        elif self._open_nodes and (name == _YED_LABEL or (parent == "node" and name == "data")):
            kind = name if name == _YED_LABEL else self._key_names.get(attributes.get("key", ""))
            if kind in self._labels and self._open_nodes[-1] not in self._labels[kind]:
                self.collect_text(self._labels[kind].setdefault(self._open_nodes[-1], []))

    def closed(self, name: str) -> None:
        if name in ("data", _YED_LABEL):
            self.collect_text(None)
        elif name == "node" and self.path[-1] == "graph" and self.graphs <= 1:
            self._open_nodes.pop()
