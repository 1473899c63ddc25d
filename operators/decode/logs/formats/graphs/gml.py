"""GML: keys and values in nested brackets, with a `node` or an `edge` for each member of the `graph`."""

import html
import re
from collections.abc import Iterator

from operators.decode.fields.columns import UnreadableError, shown
from operators.decode.logs.formats.graphs.declared_graph import DeclaredGraph, ListedEdge, ListedVertex
from operators.decode.logs.formats.graphs.evidence import Evidence, FileStart
from operators.decode.logs.formats.graphs.graph_table import GraphTable
from operators.decode.logs.formats.text import Text
from operators.decode.logs.table import UnreadableLineError
from schemas.log_settings import LogSettings

TITLE = "GML"

_GAP = r"(?:\s++|#[^\r\n]*+)*+"
_START = re.compile(
    rf'(?i)(?:{_GAP}[a-z]\w*+\s++(?:"[^"]*+"|[\d.]++)){{0,8}}{_GAP}graph{_GAP}\[{_GAP}(?:[a-z]\w*+[\s\[]|\]|\Z)'.encode()
)
# A quote ends a string. Only some writers escape one with a backslash, and others end a string with a backslash.
_VALUE = r'\[|"(?:[^"\\]++|\\"(?![ \t]*(?:\n|\]|\Z))(?=[^\n"]*+")|\\)*+"|[^\s\[\]"]++'
_ITEM = re.compile(rf"{_GAP}(?P<item>(?P<key>[^\W\d][\w.-]*+){_GAP}(?P<value>{_VALUE})|\]|\Z|(?P<stray>\S+))")
_ENTITY = re.compile(r"&(?:#\d{1,7}|#x[\da-fA-F]{1,6}|\w+);", re.ASCII)


def recognize(start: FileStart) -> Evidence:
    return Evidence.SURE if _START.match(start.data) else Evidence.NONE


def read(text: Text, settings: LogSettings) -> GraphTable:
    vertices: list[ListedVertex] = []
    edges: list[ListedEdge] = []
    labels: dict[str, list[str | None]] = {"label": [], "name": []}  # NetworkX writes the one, and igraph the other
    warnings: list[str] = []
    source = text.whole().decode().replace("\r\n", "\n").replace("\r", "\n")
    for kind, values, line in _members(source, warnings):
        if missing := [key for key in (("id",) if kind == "node" else ("source", "target")) if key not in values]:
            raise UnreadableLineError(line, f"the {kind} has no {missing[0]}")
        if kind == "edge":
            edges.append((_text_of(values["source"]), _text_of(values["target"]), line))
            continue
        vertices.append((_text_of(values["id"]), line))
        for key, found in labels.items():
            found.append(_text_of(values.get(key, "")))
    graph = DeclaredGraph.of(TITLE, vertices, edges, list(labels.values()))
    graph.warnings += warnings
    return graph.table(text, settings)


def _members(source: str, warnings: list[str]) -> Iterator[tuple[str, dict[str, str], int]]:
    """Each node and edge of the first graph, with its plain values as they are written, and its line."""
    open_lists: list[tuple[str, int]] = []  # the key and the line of each
    values: dict[str, str] = {}
    line, counted, graphs = 1, 0, 0
    for found in _ITEM.finditer(source):
        item, key, value, stray = found.groups()
        if key and value != "[":
            if len(open_lists) == 2:
                values.setdefault(key.lower(), value)
            continue
        line, counted = line + source.count("\n", counted, found.start(1)), found.start(1)
        if key:
            open_lists.append((key.lower(), line))
            values = {} if len(open_lists) == 2 else values
            if len(open_lists) == 1 and key.lower() == "graph" and (graphs := graphs + 1) == 2:
                warnings.append(f"only its first graph is read, not the one at line {line}")
        elif stray or (item and not open_lists):
            raise UnreadableLineError(line, f"expected a key of GML and its value, got {shown(item)}")
        elif item:
            kind, first_line = open_lists.pop()
            if kind in ("node", "edge") and len(open_lists) == 1 and open_lists[0][0] == "graph" and graphs == 1:
                yield kind, values, first_line
    if open_lists:
        kind, first_line = open_lists[-1]
        raise UnreadableLineError(first_line, f"the bracket of {shown(kind)} is never closed, so the file is cut short")
    if not graphs:
        raise UnreadableError("it has no 'graph [', as GML has")


def _text_of(value: str) -> str:
    if not value.startswith('"'):
        return value
    return _ENTITY.sub(lambda found: html.unescape(found[0]), value[1:-1].replace('\\"', '"'))
