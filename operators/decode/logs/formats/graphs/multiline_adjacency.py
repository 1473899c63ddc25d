"""NetworkX's multiline adjacency list: a vertex and its number of neighbors, and then a line for each neighbor."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from operators.decode.logs.formats.graphs.declared_graph import DeclaredGraph
from operators.decode.logs.formats.graphs.graph_table import GraphRows
from operators.decode.logs.formats.graphs.words import WordLines
from operators.decode.logs.table import UnreadableLineError

_HEAD = r"^(?P<id>.+?)[\s,;]+(?P<count>\d{1,9})$"
_NEIGHBOR = r"^(?P<id>.+?)[\s,;]+\{(?:['\d].*)?\}$"  # with the edge's attributes


def is_multiline(lines: WordLines, by_networkx: bool) -> bool:
    if not len(lines) or not lines[:1].matching(_HEAD)[0]:
        return False
    if by_networkx:  # it has no neighbors at all, or one with attributes
        return bool(lines.matching(r"\s0$").all() or lines.matching(_NEIGHBOR).any())
    return bool(lines.matching(r"^\S+\s+\{.*\}$").any())


def graph_of(lines: WordLines) -> DeclaredGraph:
    is_head = ~lines.matching(_NEIGHBOR)
    heads, neighbors = lines[is_head], lines[~is_head]
    heads.require(heads.matching(_HEAD), "a vertex and its number of neighbors, or a neighbor and its {attributes}")
    ids, counts = pc.extract_regex(heads.texts, _HEAD).flatten()
    owners = (np.cumsum(is_head) - 1)[~is_head]
    declared, listed = counts.cast(pa.int64()).to_numpy(), np.bincount(owners, minlength=len(heads))
    if (declared != listed).any():
        at = int((declared != listed).argmax())
        reason = f"the vertex is said to have {declared[at]:,} neighbors, but {listed[at]:,} follow"
        raise UnreadableLineError(int(heads.numbers[at]), reason)
    edges = GraphRows(ids.take(owners), pc.extract_regex(neighbors.texts, _NEIGHBOR).field("id"), neighbors.numbers)
    return DeclaredGraph("a multiline adjacency list", ids, heads.numbers, edges)
