"""Adjacency lists: on each line a vertex and its neighbors, as `a b c` or `a: b c`."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from operators.decode.fields.columns import lengths, matches
from operators.decode.logs.formats.graphs import multiline_adjacency
from operators.decode.logs.formats.graphs.declared_graph import DeclaredGraph
from operators.decode.logs.formats.graphs.evidence import WHOLE_NUMBER, Evidence, FileStart
from operators.decode.logs.formats.graphs.graph_table import GraphRows, GraphTable
from operators.decode.logs.formats.graphs.words import WordLines, are_distinct, indices_in, mirrored, usual_share
from operators.decode.logs.formats.text import Text
from operators.decode.logs.table import SAMPLE_ROWS
from schemas.limits import GRAPH_FILE_BYTES
from schemas.log_settings import LogSettings

TITLE = "an adjacency list"

_NETWORKX = re.compile(rb"\s*+#[^\r\n]*+[\r\n]++# GMT \w{3} \w{3} ")  # it writes its command line, the time and a name
_COMMENT = r"^(?:#|%|//)"
_WITH_COLON = r"^[^:]+:(?:\s|$)"
_MARKS = ("\t", ";", ",")


@dataclass(frozen=True)
class _AdjacencyLists:
    heads: pa.Array  # each line's own vertex
    lines: np.ndarray
    neighbors: pa.Array
    owners: np.ndarray  # for each neighbor, the index of its head

    @classmethod
    def of(cls, lines: WordLines, with_colon: bool, separator: str | None = None) -> "_AdjacencyLists":
        if with_colon:
            lines.require(lines.matching(_WITH_COLON), "a vertex, a colon and its neighbors, as 'a: b c'")
            parts = pc.split_pattern(lines.texts, ":", max_splits=1)
            heads, rests = (pc.ascii_trim_whitespace(pc.list_element(parts, index)) for index in (0, 1))
            rests = pc.replace_substring_regex(rests, r"^[\[{](.*)[\]}],?$", r"\1")  # as Python prints a list or a set
            lists = _split(WordLines(rests, lines.numbers), separator)
            return cls(heads, lines.numbers, lists.words, lists.owners)
        lines = _split(lines, separator)
        lines = lines if lines.counts.all() else lines[lines.counts > 0]
        later = lines.places > 0
        return cls(lines.column(0), lines.numbers, lines.words.filter(later), lines.owners[later])

    @cached_property
    def degrees(self) -> np.ndarray:
        return np.bincount(self.owners, minlength=len(self.heads))

    def are_mutual(self) -> bool:
        """Whether most neighbors have a line, and each of those lists the vertex back, once."""
        others = indices_in(self.neighbors, self.heads)
        owners, others = self.owners[others >= 0], others[others >= 0]
        is_simple = len(np.unique(owners << 32 | others)) == len(others)
        return len(others) > 0.8 * len(self.neighbors) and is_simple and bool(mirrored(owners, others).all())

    def share_with_a_line(self) -> float:
        """The share of the neighbors that are heads too."""
        return float(np.mean(indices_in(self.neighbors, self.heads) >= 0)) if len(self.neighbors) else 0.0

    def are_numbers(self) -> bool:
        return bool(matches(self.heads, WHOLE_NUMBER).all() and matches(self.neighbors, WHOLE_NUMBER).all())


def recognize(start: FileStart) -> Evidence:
    """The evidence is that each vertex starts one line, that neighbors have lines too, and that lengths differ."""
    by_networkx = bool(_NETWORKX.match(start.data))
    if not by_networkx and _is_plainly_a_table(start.top):
        return Evidence.NONE
    if not len(lines := _content(start.lines, by_networkx)):
        return Evidence.NONE
    if multiline_adjacency.is_multiline(lines, by_networkx):
        return Evidence.SURE
    if not by_networkx:
        return (_evidence_with_colons if _has_colons(lines) else _evidence_without_colons)(start, lines)
    # NetworkX's first releases put the same comments above an edge list.
    lists = _AdjacencyLists.of(lines, False)
    is_table = len(set(lists.degrees)) == 1 and lists.degrees[0] and not are_distinct(lists.heads)
    is_table = is_table or set(lists.degrees) == {1} or lines.matching(r"\s\{.*\}$").all()
    return Evidence.NONE if is_table else Evidence.SURE


def read(text: Text, settings: LogSettings) -> GraphTable:
    by_networkx = bool(_NETWORKX.match(text.start))
    lines = _content(WordLines.of(text.whole()), by_networkx)
    if multiline_adjacency.is_multiline(lines, by_networkx):
        return multiline_adjacency.graph_of(lines).table(text, settings)
    separator = {"tab": "\t", "space": " "}.get(settings.separator or "", settings.separator)
    lists = _AdjacencyLists.of(lines, not by_networkx and _has_colons(lines), separator)
    edges = GraphRows(lists.heads.take(lists.owners), lists.neighbors, lists.lines[lists.owners])
    graph = DeclaredGraph(TITLE, lists.heads, lists.lines, edges, undeclared="nothing")
    if by_networkx:  # it gives every vertex one line; if not, the file was cut, or its ids hold the separator
        graph.undeclared = "warning"
    return graph.table(text, settings)


def _content(lines: WordLines, by_networkx: bool) -> WordLines:
    if by_networkx:  # below its own comments, an id may start with any marker
        return lines.filled()[1:].filled(r"^#(?:\s|$)")
    lines = lines.filled(_COMMENT)
    if lines.matching(r"\s#(?:\s|$)").any():
        return WordLines(pc.replace_substring_regex(lines.texts, r"\s+#(?:\s.*)?$", ""), lines.numbers)
    return lines


def _split(lines: WordLines, separator: str | None) -> WordLines:
    separator = separator or next((mark for mark in _MARKS if _separates(mark, lines[:SAMPLE_ROWS])), " ")
    return WordLines(lines.texts, lines.numbers, None if separator == " " else separator)


def _separates(mark: str, lines: WordLines) -> bool:
    """Whether more lines have the mark than have only spaces, and spaces do not stand between ids as well."""
    marked = lines.matching(mark)
    # As in `1<tab>2 3`, `(0, 1) (1, 1)` and `0,1 1,1`.
    spaces_too = r"(?:^|\t)\d+ \d" if mark == "\t" else rf"^\(|\d{mark}\d+ \d"
    return bool(marked.sum() > (lines.matching(" ") & ~marked).sum() and not lines.matching(spaces_too).any())


def _has_colons(lines: WordLines) -> bool:
    return len(lines) > 0 and lines[:SAMPLE_ROWS].matching(_WITH_COLON).mean() > 0.7


def _is_plainly_a_table(top: Sequence[bytes]) -> bool:
    """Whether the first lines declare a layout, or start edges from one vertex. Most logs need no closer look."""
    if top and re.match(rb"(?i)%+\s*(?:a?sym|bip|matrixmarket)", top[0]):
        return True
    lines = [line for line in top if not line.startswith((b"#", b"%"))]
    if any(re.match(_WITH_COLON.encode(), line) or re.fullmatch(rb"\S+\s+\{.*", line) for line in lines[:20]):
        return False
    if len({line.split()[0] for line in lines}) < len(lines) and not any(
        b"," in line or b"\t" in line for line in lines
    ):
        return True
    return len(lines) > 2 and any(_is_on_every_line(mark, lines) for mark in (b",", b";", b"|"))


def _is_on_every_line(mark: bytes, lines: Sequence[bytes]) -> bool:
    """Whether all lines have the mark equally often, as those of a table have their separator."""
    return mark in lines[0] and len({line.count(mark) for line in lines}) == 1


def _share_in_whole(start: FileStart, lists: _AdjacencyLists, with_colon: bool) -> float:
    """The share of the neighbors that have a line anywhere in the file."""
    if not start.is_whole and not start.text.is_longer_than(GRAPH_FILE_BYTES):
        lines = _content(WordLines.of(start.text.whole()), False)
        lists = _AdjacencyLists.of(lines[lines.matching(_WITH_COLON)] if with_colon else lines, with_colon)
    return lists.share_with_a_line()


def _evidence_with_colons(start: FileStart, lines: WordLines) -> Evidence:
    lists = _AdjacencyLists.of(lines[lines.matching(_WITH_COLON)], True)
    if matches(lists.heads, r"[\t,;|{]").any():  # the colon is in a later field of a table, or in JSON
        return Evidence.NONE
    if lists.are_numbers() or lists.share_with_a_line() >= 0.4:
        return Evidence.SURE
    if not are_distinct(lists.heads):
        return Evidence.NONE
    if _share_in_whole(start, lists, True) >= 0.4:
        return Evidence.SURE
    is_table = any(_is_on_every_line(mark.encode(), start.top) for mark in _MARKS)
    return Evidence.WEAK if is_table else Evidence.EVEN


def _evidence_without_colons(start: FileStart, lines: WordLines) -> Evidence:
    lists = _AdjacencyLists.of(lines, False)
    degrees = lists.degrees
    if len(degrees) < 3 or degrees.max() < 2 or not are_distinct(lists.heads):
        return Evidence.NONE
    if len(set(degrees)) == 1:
        return Evidence.NONE if not lists.are_mutual() else Evidence.EVEN if len(degrees) > 4 else Evidence.WEAK
    if lists.are_mutual():
        return Evidence.SURE
    # The lines of an edge list differ in length too: by titles or counts above its rows, and by empty fields in them.
    has_gaps = lines.matching(r"\t\t|,,|;;").any() or re.search(rb"[\t,;](?:[\r\n]|\Z)", start.data)
    if has_gaps or (len(set(degrees[2:])) == 1 and degrees[-1]):
        return Evidence.WEAK if lists.share_with_a_line() == 1 and degrees[2:].max() > 1 else Evidence.NONE
    is_ragged = len(degrees) > 3 and len(set(degrees[1:])) > 2 and usual_share(degrees) < 0.7
    are_alike = lists.are_numbers() and np.ptp(lengths(lists.neighbors)) < 7  # no times are among them
    share = _share_in_whole(start, lists, False) if are_alike or lists.share_with_a_line() else 0
    if share == 1:
        return Evidence.SURE
    firsts = lists.neighbors.filter(np.diff(lists.owners, prepend=-1) > 0)
    if len(firsts.unique()) <= len(firsts) / 3 and (indices_in(firsts, lists.heads) < 0).all():
        return Evidence.NONE  # they are relations, as in Cytoscape's `a pp b c`
    return Evidence.EVEN if is_ragged and (share >= 0.25 or are_alike) else Evidence.NONE
