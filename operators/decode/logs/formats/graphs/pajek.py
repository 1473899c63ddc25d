"""Pajek's networks and projects: `*Vertices`, and then sections of edges, arcs, lists of them, or matrices."""

import html
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from operators.decode.fields.columns import UnreadableError, mask, matches, shown
from operators.decode.logs.formats.graphs.declared_graph import DeclaredGraph
from operators.decode.logs.formats.graphs.evidence import NUMBER, Evidence, FileStart
from operators.decode.logs.formats.graphs.graph_table import GraphRows, GraphTable, check_unlisted
from operators.decode.logs.formats.graphs.words import WordLines, indices_in
from operators.decode.logs.formats.text import Text
from operators.decode.logs.table import UnreadableLineError
from schemas.log_settings import LogSettings

TITLE = "Pajek"

_COMMENT = r"^(?:%|#|/\*)"
_VERTEX = r'^\S+(?:\s+(?:"(?P<quoted>.*?)"(?:\s|$)|(?P<plain>\S+)))?'
_NO_NETWORK = ("partition", "vector", "permutation", "cluster", "hierarchy")  # each may have its own *Vertices
_MAX_SECTIONS = 10_000


@dataclass(frozen=True)
class _PajekSection:
    name: str
    arguments: str
    line: int
    body: WordLines


def recognize(start: FileStart) -> Evidence:
    pattern = rb"(?i)(?:\s*+(?:[%#]|/\*)[^\r\n]*+)*+\s*+\*(?:vertices|network)\b"
    return Evidence.SURE if re.match(pattern, start.data) else Evidence.NONE


def read(text: Text, settings: LogSettings) -> GraphTable:
    lines = WordLines.of(text.whole()).filled(_COMMENT)
    warnings: list[str] = []
    vertices, *sections = _first_network(lines, warnings)
    if not (sizes := re.fullmatch(r"(\d{1,18})(?:\s+(\d{1,18}))?(?:\s*%.*)?", vertices.arguments, re.ASCII)):
        raise UnreadableLineError(vertices.line, "expected the number of vertices after *Vertices")
    count, first_mode = int(sizes[1]), int(sizes[2] or 0)
    if first_mode > count:
        raise UnreadableLineError(vertices.line, "the first mode has more vertices than the network")
    parts = [_edges(section, count, first_mode) for section in sections]
    src, dst = (pa.concat_arrays([pa.array([], pa.string()), *(part[end] for part in parts)]) for end in (0, 1))
    edge_lines = np.concatenate([np.empty(0, np.int64), *(part[2] for part in parts)])

    check_unlisted(count - len(vertices.body), len(vertices.body) + len(src), "vertices", vertices.line)
    ids, labels, vertex_lines = _vertices(vertices, count)
    if len(vertices.body) not in (0, count):
        mismatch = f"*Vertices declares {count:,}, but {len(vertices.body):,} follow"
        if not sections or len(vertices.body) > count:
            raise UnreadableLineError(vertices.line, mismatch + ", so the file is cut short or damaged")
        warnings.append(f"line {vertices.line}: {mismatch}; the others go by their numbers")
    elif not sections:
        warnings.append(f"no *Edges or *Arcs follow the vertices of line {vertices.line}, so it may be cut short")
    if (timed := lines.matching(r'\s\[[\d*][-\d*, ]*\][^"]*$')).any():
        warnings.append(f"line {lines.numbers[timed.argmax()]} has times in brackets, which are not read")

    second_mode = None
    if first_mode:  # an edge may be written either way, but --model shared takes its first end for the task
        second_mode = indices_in(ids, _numbers(np.arange(first_mode))) < 0
        is_reversed = mask(pc.is_in(src, ids.filter(second_mode)))
        src, dst = pc.if_else(is_reversed, dst, src), pc.if_else(is_reversed, src, dst)
    title = TITLE + ", two-mode" * bool(first_mode)
    edges = GraphRows(src, dst, edge_lines)
    graph = DeclaredGraph(title, ids, vertex_lines, edges, labels, "error", second_mode, warnings=warnings)
    return graph.table(text, settings)


def _sections(lines: WordLines) -> Iterator[_PajekSection]:
    lines[:1].require(lines[:1].matching(r"^\*"), "Pajek's *Vertices or *Network")
    starts = np.flatnonzero(lines.matching(r"^\*")).tolist()
    if len(starts) > _MAX_SECTIONS:
        raise UnreadableError(f"it has more than the limit of {_MAX_SECTIONS:,} sections")
    for start, end in zip(starts, [*starts[1:], len(lines)], strict=False):
        name, arguments = re.split(r"(?i)(?![*a-z])", lines.texts[start].as_py(), maxsplit=1)
        yield _PajekSection(name[1:].lower(), arguments.strip(), int(lines.numbers[start]), lines[start + 1 : end])


def _first_network(lines: WordLines, warnings: list[str]) -> list[_PajekSection]:
    """Its *Vertices, and then its sections of edges."""
    network: list[_PajekSection] = []
    in_network = True
    for section in _sections(lines):
        if section.name in ("network", *_NO_NETWORK):
            in_network = section.name == "network"
        elif in_network and section.name == "vertices" and network:
            warnings.append(f"only its first network is read, not the one at line {section.line}")
            break
        elif in_network and (network or section.name == "vertices"):
            network.append(section)
        elif section.name != "vertices":
            raise UnreadableLineError(section.line, f"expected *Vertices before {shown('*' + section.name)}")
    if not network:
        raise UnreadableError("it has no network with *Vertices, as Pajek's files have")
    return network


def _vertices(section: _PajekSection, count: int) -> tuple[pa.Array, list[pa.Array], np.ndarray]:
    """The ids, the labels if there are any, and the lines. A vertex need not be listed, nor have a label."""
    body = section.body
    body.require(body.matching(r"^\d+(?:\s|$)") & ~body.matching(r'^\d+\s+"[^"]*$'), "a vertex, as '1 \"label\"'")
    ids = _without_zeros(body.column(0))
    labels = pc.binary_join_element_wise(*pc.extract_regex(body.texts, _VERTEX).flatten(), "")
    if (is_escaped := matches(labels, r"&#\d{1,7};")).any():  # igraph writes a quote so
        plain = [
            re.sub(r"&#\d{1,7};", lambda found: html.unescape(found[0]), label)
            for label in labels.filter(is_escaped).to_pylist()
        ]
        labels = pc.replace_with_mask(labels, is_escaped, pa.array(plain, pa.string()))
    unlisted = _numbers(np.arange(count if len(ids) < count else 0))
    unlisted = unlisted.filter(indices_in(unlisted, ids) < 0)
    names = pa.concat_arrays([pc.if_else(pc.equal(labels, ""), ids, labels), unlisted])
    ids = pa.concat_arrays([ids, unlisted])
    return ids, [] if names.equals(ids) else [names], np.append(body.numbers, np.full(len(unlisted), section.line))


def _edges(section: _PajekSection, count: int, first_mode: int) -> tuple[pa.Array, pa.Array, np.ndarray]:
    body = section.body
    if section.name in ("edges", "arcs"):
        body = WordLines(pc.replace_substring_regex(body.texts, r"^\d+:\s*", ""), body.numbers)  # a relation's number
        body.require(body.counts >= 2, "an edge, as '1 2'")
        return _without_zeros(body.column(0)), _without_zeros(body.column(1)), body.numbers
    if section.name in ("edgeslist", "arcslist"):
        words, later = _without_zeros(pc.ascii_ltrim(body.words, "-")), body.places > 0  # a minus is a negative weight
        heads = words.filter(~later)
        return heads.take(body.owners[later]), words.filter(later), body.numbers[body.owners[later]]
    if section.name != "matrix":
        raise UnreadableLineError(section.line, f"Pajek has no section {shown('*' + section.name)}")
    height, width = (first_mode, count - first_mode) if first_mode else (count, count)
    if len(body.words) != height * width:
        reason = f"expected a matrix of {height:,} by {width:,}, but it has {len(body.words):,} entries"
        raise UnreadableLineError(section.line, reason)
    body.require(np.bincount(body.owners[~matches(body.words, NUMBER)], minlength=len(body)) == 0, "a row of numbers")
    entries = np.flatnonzero(matches(body.words, "^[^eE]*[1-9]"))
    rows, columns = np.divmod(entries, max(width, 1))
    return _numbers(rows), _numbers(first_mode + columns), body.numbers[body.owners[entries]]


def _numbers(indices: np.ndarray) -> pa.Array:
    """The ids of the vertices at these indices."""
    return pa.array(indices + 1).cast(pa.string())


def _without_zeros(ids: pa.Array) -> pa.Array:
    return pc.replace_substring_regex(ids, r"^0+(\d)", r"\1") if mask(pc.starts_with(ids, "0")).any() else ids
