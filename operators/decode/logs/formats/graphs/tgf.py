"""The Trivial Graph Format: a line for each vertex with its label, a line with only `#`, and a line for each edge."""

import numpy as np
import pyarrow.compute as pc

from operators.decode.fields.columns import UnreadableError, mask, matches
from operators.decode.logs.formats.graphs.declared_graph import DeclaredGraph
from operators.decode.logs.formats.graphs.evidence import NUMBER, WHOLE_NUMBER, Evidence, FileStart
from operators.decode.logs.formats.graphs.graph_table import GraphRows, GraphTable
from operators.decode.logs.formats.graphs.words import WordLines, are_distinct, indices_in
from operators.decode.logs.formats.text import Text
from schemas.limits import GRAPH_FILE_BYTES
from schemas.log_settings import LogSettings

TITLE = "TGF"

_DIVIDER = "^#$"
_COMMENT = r"^#\s"


def recognize(start: FileStart) -> Evidence:
    """An edge list can have an empty comment. The evidence is that the lines below it join the ids above it."""
    ids = [line.split()[0] for line in start.top[: start.top.index(b"#") if b"#" in start.top else None]]
    ids = [first for first in ids if first != b"#"]
    if not ids or len(set(ids)) < 0.8 * len(ids) or sum(b"," in first or b";" in first for first in ids) > len(ids) / 2:
        return Evidence.NONE
    lines = start.lines
    if not start.is_whole and not lines.filled()[:-20].matching(_DIVIDER).any():
        if not _has_a_late_divider(start):
            return Evidence.NONE
        lines = WordLines.of(start.text.whole())
    if not (parts := _parts(lines)) or not len(parts[0]):
        return Evidence.NONE
    return _evidence(*parts)


def read(text: Text, settings: LogSettings) -> GraphTable:
    if not (parts := _parts(WordLines.of(text.whole()))):
        raise UnreadableError("it has no line with only '#', which ends the vertices of TGF, so it may be cut short")
    vertices, edges = parts
    edges.require(edges.counts >= 2, "an edge of TGF, as '1 2'")
    labels = pc.replace_substring_regex(vertices.texts, r"^\S+\s*", "")
    rows = GraphRows(edges.column(0), edges.column(1), edges.numbers)
    return DeclaredGraph(TITLE, vertices.column(0), vertices.numbers, rows, [labels]).table(text, settings)


def _parts(lines: WordLines) -> tuple[WordLines, WordLines] | None:
    lines = lines.filled(_COMMENT)
    dividers = np.flatnonzero(lines.matching(_DIVIDER))
    return (lines[: dividers[0]], lines[dividers[0] + 1 :].filled(_DIVIDER)) if len(dividers) else None


def _are_labels(vertices: WordLines) -> bool:
    """Whether what follows the ids is unlike a second id: nothing, the id again, or text after a number."""
    ids, seconds = vertices.column(0), vertices.column(1)
    is_text = matches(ids, r"^n?\d+$") & ~matches(seconds, rf"{NUMBER}|^n\d+$")
    return bool(np.mean((vertices.counts == 1) | mask(pc.equal(ids, seconds)) | is_text) > 0.7)


def _has_a_late_divider(start: FileStart) -> bool:
    """Searches the rest of a file that starts as a long list of vertices."""
    top = start.lines.filled("^#")[:1000]
    if not len(top) or not are_distinct(top.column(0)) or not _are_labels(top):
        return False
    found = any(b"#" in block.data and block.has(r"(?:^|[\r\n])#[ \t]*(?:[\r\n]|$)") for block in start.text.blocks())
    return found and not start.text.is_longer_than(GRAPH_FILE_BYTES)


def _evidence(vertices: WordLines, edges: WordLines) -> Evidence:
    ids = vertices.column(0)
    if not len(edges):
        return Evidence.WEAK if _are_labels(vertices) and matches(ids, WHOLE_NUMBER).all() else Evidence.NONE
    joins_ids = np.mean((indices_in(edges.column(0), ids) >= 0) & (indices_in(edges.column(1), ids) >= 0))
    if joins_ids >= 0.5 and _are_labels(vertices):
        return Evidence.SURE
    if joins_ids < 0.9 or not are_distinct(ids):
        return Evidence.NONE
    if np.mean(indices_in(vertices.column(1), ids) >= 0) > 0.5:
        return Evidence.WEAK
    is_table = len({*vertices.counts[1:], *edges.counts}) == 1
    return Evidence.SURE if not is_table else Evidence.LIKELY if len(edges) > 3 else Evidence.WEAK
