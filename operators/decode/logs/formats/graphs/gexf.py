"""GEXF, Gephi's format, with the times of a dynamic graph."""

import re

from operators.decode.fields.columns import UnreadableError, shown
from operators.decode.logs.formats.graphs.declared_graph import DeclaredGraph, ListedEdge, ListedVertex
from operators.decode.logs.formats.graphs.evidence import Evidence, FileStart
from operators.decode.logs.formats.graphs.graph_table import GraphTable
from operators.decode.logs.formats.graphs.spells import Spell, timed_rows
from operators.decode.logs.formats.graphs.xml_reader import XmlReader, root_of
from operators.decode.logs.formats.text import Text
from operators.decode.logs.table import UnreadableLineError
from schemas.log_settings import LogSettings

TITLE = "GEXF"

_NO_BOUND = re.compile(r"(?i)(?:[-+]?inf(?:inity)?)?")
_TIME_KEYS = frozenset(("start", "startopen", "end", "endopen", "timestamp", "timestamps", "intervals"))


def recognize(start: FileStart) -> Evidence:
    return Evidence.SURE if root_of(start.data) == "gexf" else Evidence.NONE


def read(text: Text, settings: LogSettings) -> GraphTable:
    reader = _GexfReader()
    reader.parse(text)
    if reader.graph is None:
        raise UnreadableError("its GEXF has no graph")
    graph = DeclaredGraph.of(TITLE, reader.vertices, reader.edges)
    table = graph.table(text, settings)
    if not any(spell.start or spell.end for spells in (*reader.vertex_spells, *reader.edge_spells) for spell in spells):
        return table
    if (zone := reader.graph.get("timezone", "UTC")) not in ("UTC", "GMT", "Z"):
        graph.warnings.append(f"a time without a zone is read as UTC, though the graph's zone is {shown(zone)}")
    vertices = list(zip(reader.vertices, reader.vertex_spells, strict=True))
    edges = list(zip(reader.edges, reader.edge_spells, strict=True))
    chunks = timed_rows(vertices, edges, settings, graph.warnings)
    return GraphTable(text, f"{TITLE} with times", lambda: chunks, graph.warnings, has_times=True)


class _GexfReader(XmlReader):
    root = "gexf"

    def __init__(self) -> None:
        super().__init__()
        self.graph: dict[str, str] | None = None  # its attributes
        self.vertices: list[ListedVertex] = []
        self.edges: list[ListedEdge] = []
        self.vertex_spells: list[list[Spell]] = []
        self.edge_spells: list[list[Spell]] = []
        self._open_members: list[tuple[list[Spell], list[Spell]]] = []  # the spells inside each, and its own bounds
        self._of_graph: list[Spell] = []
        self._has_dates = False

    def opened(self, name: str, attributes: dict[str, str]) -> None:
        parent = self.path[-1]
        if (parent, name) in (("nodes", "node"), ("edges", "edge")):
            spells: list[Spell] = []
            self._open_members.append((spells, self._spells(attributes)))
            if name == "node":
                self.vertices.append((self.required(name, attributes, "id"), self.line))
                self.vertex_spells.append(spells)
            else:
                source, target = self.required(name, attributes, "source"), self.required(name, attributes, "target")
                self.edges.append((source, target, self.line))
                self.edge_spells.append(spells)
        elif name in ("spell", "slice", "timestamp") and parent == name + "s" and self._open_members:
            times = {"timestamp": attributes.get("value", "")} if name == "timestamp" else attributes
            self._open_members[-1][0].extend(self._spells(times))
        elif name == "graph" and len(self.path) == 1:
            if self.graph is not None:
                raise UnreadableLineError(self.line, "it has a second graph, but GEXF allows only one")
            self.graph = attributes
            self._has_dates = attributes.get("timeformat", "").lower().startswith("date")
            if attributes.get("mode") == "slice":  # the whole file is the graph at one time
                self._of_graph = self._spells(attributes)[:1]

    def closed(self, name: str) -> None:
        if self.path and (self.path[-1], name) in (("nodes", "node"), ("edges", "edge")):
            spells, own = self._open_members.pop()
            spells += [] if spells else own or self._of_graph

    def _spells(self, attributes: dict[str, str]) -> list[Spell]:
        if _TIME_KEYS.isdisjoint(attributes):
            return []
        start, end = (attributes.get(key) or attributes.get(key + "open", "") for key in ("start", "end"))
        bounds = [(start, end)] if start or end else []
        stamps = attributes.get("timestamp") or attributes.get("timestamps", "")
        bounds += [(stamp, "") for stamp in re.findall(r"[^<>\[\],;]+", stamps) if stamp.strip()]
        bounds += re.findall(r"[\[(]([^\[\](),]*),([^\[\](),]*)[\])]", attributes.get("intervals", ""))
        return [Spell(self._time(start), self._time(end), self.line) for start, end in bounds]

    def _time(self, written: str) -> str | None:
        if _NO_BOUND.fullmatch(written := written.strip()):
            return None
        is_partial_date = self._has_dates and re.fullmatch(r"\d{4}(?:-\d\d)?", written)
        return (written + "-01-01")[:10] if is_partial_date else written
