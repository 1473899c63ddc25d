"""LGL, of the Large Graph Layout: `# vertex`, and then a line for each neighbor, with or without a weight."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from operators.decode.fields.columns import matches
from operators.decode.logs.formats.graphs.declared_graph import DeclaredGraph
from operators.decode.logs.formats.graphs.evidence import NUMBER, WHOLE_NUMBER, Evidence, FileStart
from operators.decode.logs.formats.graphs.graph_table import GraphRows, GraphTable
from operators.decode.logs.formats.graphs.words import WordLines, are_distinct, indices_in
from operators.decode.logs.formats.text import Text
from schemas.log_settings import LogSettings

TITLE = "LGL"

_HEAD = r"^#\s*[^\s#]+$"
_NEIGHBOR = rf"^[^\s#]+(?:\s+{NUMBER[1:-1]})?$"


def recognize(start: FileStart) -> Evidence:
    """An edge list has comments too. The evidence is that they name vertices, and that no second id is on a line."""
    if not start.top or not re.fullmatch(rb"#\s+[^\s#]+", start.top[0]):
        return Evidence.NONE
    lines = start.lines.filled()
    lines = lines[lines.matching(f"{_HEAD}|{_NEIGHBOR}")]
    heads, neighbors, owners = _lists(lines)
    if (
        not len(neighbors)
        or len(lines) < 0.8 * len(start.lines.filled())
        or neighbors.matching("[,;|]|::").mean() > 0.7
    ):
        return Evidence.NONE
    if np.mean(neighbors.counts == 1) > 0.5:
        return Evidence.SURE if len(heads) > 1 else Evidence.LIKELY
    names, weights = neighbors.column(0), neighbors.column(1).drop_null()
    numbers = indices_in(names, names)
    has_repeats = len(np.unique(owners << 32 | numbers)) < len(numbers) or not are_distinct(heads)
    are_numbers = matches(names, WHOLE_NUMBER).all()
    if len(heads) < 2 or has_repeats or are_numbers != matches(heads, WHOLE_NUMBER).all():
        return Evidence.NONE
    heads_are_neighbors = (indices_in(heads, names) >= 0).any()
    if not matches(weights, WHOLE_NUMBER).all() or (heads_are_neighbors and not are_numbers):
        return Evidence.SURE
    return Evidence.WEAK


def read(text: Text, settings: LogSettings) -> GraphTable:
    lines = WordLines.of(text.whole()).filled()
    lines[:1].require(lines[:1].matching(_HEAD), "LGL's first vertex, as '# name'")
    lines.require(lines.matching(f"{_HEAD}|{_NEIGHBOR}"), "LGL's '# vertex', or a neighbor and optionally a weight")
    heads, neighbors, owners = _lists(lines)
    edges = GraphRows(heads.take(owners), neighbors.column(0), neighbors.numbers)
    graph = DeclaredGraph(TITLE, heads, lines.numbers[lines.matching("^#")], edges, undeclared="nothing")
    return graph.table(text, settings)


def _lists(lines: WordLines) -> tuple[pa.Array, WordLines, np.ndarray]:
    """The vertices after a `#`, the lines of their neighbors, and for each of those the index of its vertex."""
    is_head = lines.matching("^#")
    heads = pc.replace_substring_regex(lines[is_head].texts, r"^#\s*", "")
    return heads, lines[~is_head], (np.cumsum(is_head) - 1)[~is_head]
