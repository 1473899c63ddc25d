"""Node-link JSON: one object with `nodes`, and `links` or `edges`, as NetworkX, D3 and Cytoscape write it."""

import json
import re
from collections.abc import Sequence
from typing import Any

from operators.decode.fields.columns import UnreadableError
from operators.decode.logs.formats.graphs.declared_graph import DeclaredGraph
from operators.decode.logs.formats.graphs.evidence import Evidence, FileStart
from operators.decode.logs.formats.graphs.graph_table import GraphTable
from operators.decode.logs.formats.text import Text
from operators.decode.logs.table import UnreadableLineError
from operators.decode.records.json_objects import keys_of
from schemas.limits import JSON_ARRAY_BYTES
from schemas.log_settings import LogSettings

TITLE = "node-link JSON"

_SIGNS = re.compile(rb'"(?:nodes|links|edges|elements)"\s*:\s*[\[{]|"multigraph"\s*:')
_ID_KEYS = ("id", "key")
_LABEL_KEYS = ("name", "label")


class _JsonNumber(str):
    """A number as it is written, so that an id is never rounded."""

    __slots__ = ()


def recognize(start: FileStart) -> Evidence:
    """JSON Lines can have these keys too, but there each line is a whole object."""
    if b"{" not in start.data:
        return Evidence.NONE
    top = [line for line in start.top if not line.startswith((b"//", b"```"))]
    if not top or not top[0].startswith(b"{"):
        return Evidence.NONE
    if keys := set(keys_of(top[0])):
        has_a_graph = ("nodes" in keys and keys & {"links", "edges", "adjacency"}) or "elements" in keys
        is_an_event = keys & {"dst", "target", "to"}
        is_one_object = len(top) == 1 and (has_a_graph or keys <= {"links", "edges", "graph"}) and not is_an_event
    else:
        is_one_object = len(top) == 1 or not all(map(keys_of, top[1:3]))
    return Evidence.SURE if is_one_object and _SIGNS.search(start.data) else Evidence.NONE


def read(text: Text, settings: LogSettings) -> GraphTable:
    nodes, links = _lists(_parsed(text))
    ends = [_ends(link, number) for number, link in enumerate(links, 1)]
    ids: Sequence[str | None] | None
    ids = next((found for key in _ID_KEYS if None not in (found := _values(nodes, key))), None)
    labels: list[Sequence[str | None]] = [_values(nodes, key) for key in _LABEL_KEYS]
    used = {end for pair in ends for end in pair}
    places = [str(place) for place in range(len(nodes))]
    are_numbers = all(isinstance(end, _JsonNumber) for pair in ends for end in pair)
    title, warnings = TITLE, []
    if ids is None:
        ids = places if are_numbers else next((found for found in labels if None not in found), places)
        labels = labels if ids is places else []
    elif are_numbers and not used <= set(ids) and (used <= set(places) or used.isdisjoint(ids)) and nodes:
        # D3 and NetworkX 1 give the places of an edge's ends in the list of nodes.
        if not used.isdisjoint(ids):
            warnings.append("some links name no node's id, so all are read as places in the list of nodes, from 0")
        title, ids, labels = f"{TITLE} with links by place", places, [ids]
    else:
        labels = []
    vertices = [(name or "", number) for number, name in enumerate(ids, 1)]
    try:
        graph = DeclaredGraph.of(title, vertices, [(*pair, number) for number, pair in enumerate(ends, 1)], labels)
    except UnicodeEncodeError as error:
        raise UnreadableError("an id has half of a surrogate pair, which is no text") from error
    graph.unit, graph.warnings = "link", warnings
    graph.undeclared = "nothing" if not nodes else "error" if ids is places else "warning"
    return graph.table(text, settings)


def _parsed(text: Text) -> Any:
    source = text.whole(JSON_ARRAY_BYTES).decode().replace("\r\n", "\n").replace("\r", "\n")
    source = re.sub(r"(?m)^[ \t]*+(?://|```).*", "", source)  # comments, and the fence of a paste from Markdown
    try:
        return json.loads(source, parse_int=_JsonNumber, parse_float=_JsonNumber)
    except json.JSONDecodeError as error:
        is_cut = not source[error.pos :].strip() or error.msg.startswith("Unterminated")
        cause = "cut short" if is_cut else f"damaged at column {error.colno}: {error.msg.lower()}"
        raise UnreadableLineError(error.lineno, f"its JSON is {cause}") from error
    except RecursionError as error:
        raise UnreadableError("its JSON is nested deeper than the limit") from error


def _lists(document: Any) -> tuple[list[Any], list[Any]]:
    """The nodes and the links. Cytoscape has them under `elements`, each with its fields under `data`."""
    holders = [document, *map(document.get, ("elements", "graph"))] if isinstance(document, dict) else []
    for holder in holders:
        if not isinstance(holder, dict):
            continue
        nodes, lists = holder.get("nodes", []), [holder[key] for key in ("links", "edges") if key in holder]
        if isinstance(nodes, dict):  # by their ids
            nodes = list(nodes)
        if lists and all(isinstance(found, list) for found in (nodes, *lists)):
            return list(map(_fields, nodes)), [_fields(link) for links in lists for link in links]
    raise UnreadableError("expected one JSON object with the lists `nodes`, and `links` or `edges`")


def _fields(member: Any) -> Any:
    is_wrapped = isinstance(member, dict) and isinstance(member.get("data"), dict)
    return member["data"] | member if is_wrapped else member


def _values(nodes: Sequence[Any], key: str) -> list[str | None]:
    """That field of each node. A node that is no object is its own id."""
    return [_id_of(node.get(key) if isinstance(node, dict) else node) for node in nodes]


def _ends(link: Any, number: int) -> tuple[str, str]:
    if isinstance(link, dict):
        if isinstance(src := link.get("source"), str) and isinstance(dst := link.get("target"), str):
            return src, dst
        link = [link.get("source", link.get("from")), link.get("target", link.get("to"))]
    if isinstance(link, list) and len(link) >= 2:
        # D3's layouts replace each end by the node itself.
        src, dst = (_id_of(end.get("id", end.get("index")) if isinstance(end, dict) else end) for end in link[:2])
        if src is not None and dst is not None:
            return src, dst
    raise UnreadableError(f"link {number} needs a `source` and a `target`, each a string or a number")


def _id_of(value: Any) -> str | None:
    """A list is one of NetworkX's tuples, such as a node of a grid, and is spelled as in its other formats."""
    if isinstance(value, list) and all(isinstance(part, str) for part in value):
        return "(" + ", ".join(part if isinstance(part, _JsonNumber) else repr(part) for part in value) + ")"
    return value if isinstance(value, str) else None
