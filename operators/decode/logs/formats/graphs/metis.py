"""METIS, as also KaHIP and Chaco have it: a header, and then for each vertex a line with its neighbors' numbers."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from operators.decode.fields.columns import UnreadableError, lengths, mask, shown
from operators.decode.logs.formats.graphs.evidence import Evidence, FileStart
from operators.decode.logs.formats.graphs.graph_table import GraphRows, GraphTable, check_unlisted
from operators.decode.logs.formats.graphs.words import WordLines, mirrored, usual_share
from operators.decode.logs.formats.text import Text
from operators.decode.logs.table import UnreadableLineError
from schemas.log_settings import LogSettings

TITLE = "METIS"

_HEADER = re.compile(r"(\d{1,9})\s+(\d{1,18})(?:\s+([01]{1,3})(?:\s+(\d{1,4}))?)?(?:\s*%.*)?", re.ASCII)
_COMMENT = "^[%#]"
_BEYOND_CHANCE = 8  # this many entries do not mirror each other in an edge list


@dataclass(frozen=True)
class _MetisHeader:
    line: int
    vertices: int
    edges: int
    leading: int  # the numbers before a vertex's neighbors: its size and its weights
    step: int  # 2 where each neighbor has the edge's weight after it

    @classmethod
    def of(cls, text: str, line: int) -> "_MetisHeader | None":
        if not (found := _HEADER.fullmatch(text)):
            return None
        has_size, has_weights, has_edge_weights = map(int, (found[3] or "").zfill(3))
        leading = has_size + has_weights * (int(found[4] or 1) or 1)
        return cls(line, int(found[1]), int(found[2]), leading, 1 + has_edge_weights)


class _NeighborLists:
    """The lines of the vertices from `first` on, and an entry for each neighbor that they list."""

    def __init__(self, lines: WordLines, first: int, header: _MetisHeader) -> None:
        self.lines, self.first, self._header = lines, first, header
        places = lines.places - header.leading
        is_neighbor = (places >= 0) & (places % header.step == 0)
        self.words, self.owners = lines.words.filter(is_neighbor), lines.owners[is_neighbor]
        self.vertices = first + self.owners
        is_number = mask(pc.ascii_is_decimal(self.words)) & (lengths(self.words) <= 18)
        numbers = self.words if is_number.all() else pc.if_else(is_number, self.words, "0")
        self.neighbors = numbers.cast(pa.int64()).to_numpy()
        self.in_range = (self.neighbors > 0) & (self.neighbors <= header.vertices)

    def check(self) -> None:
        header, lines = self._header, self.lines
        listed = lines.counts - header.leading
        lines.require(listed >= 0, "the vertex's size or weights, as METIS's header says")
        lines.require(listed % header.step == 0, "a weight after each neighbor, as METIS's header says")
        if not self.in_range.all():
            at = int(self.in_range.argmin())
            raise self.fault(at, f"{shown(self.words[at])} is no vertex; METIS numbers them 1 to {header.vertices:,}")

    def fault(self, entry: int, reason: str) -> UnreadableLineError:
        return UnreadableLineError(int(self.lines.numbers[self.owners[entry]]), reason)

    def imbalance(self) -> int:
        """A sum of hashes, in which an entry and its mirror image cancel. It checks symmetry in constant memory."""
        ends = self.vertices, self.neighbors
        hashes = (np.minimum(*ends) << 32 | np.maximum(*ends)).astype(np.uint64)
        for _ in range(3):
            hashes = (hashes ^ hashes >> np.uint64(31)) * np.uint64(0x9E3779B97F4A7C15)
        return int(hashes[ends[0] < ends[1]].sum()) - int(hashes[ends[0] > ends[1]].sum())


def recognize(start: FileStart) -> Evidence:
    """The evidence is that vertices list each other, and that the header's counts agree with the lines."""
    first = next((line for line in start.top if not line.startswith((b"%", b"#"))), None)
    if first is not None and not _HEADER.fullmatch(first.decode(errors="replace")):
        return Evidence.NONE
    top = start.lines.filled(_COMMENT)
    if not len(top) or not (header := _MetisHeader.of(top.texts[0].as_py(), int(top.numbers[0]))):
        return Evidence.NONE
    body = _below(header, start.lines)
    lists = _NeighborLists(body, 1, header)
    at_hand = lists.in_range & (lists.neighbors <= len(body))  # the neighbor's own line is among these
    answered = int(mirrored(lists.vertices[at_hand], lists.neighbors[at_hand]).sum())
    is_mutual = answered >= 0.7 * at_hand.sum() and lists.in_range.sum() >= 0.8 * len(lists.in_range)
    is_table = len(set(top.counts[1:])) <= 1 and top.counts[-1] > 1
    if is_mutual and answered >= _BEYOND_CHANCE * (1 + is_table):
        return Evidence.SURE
    has_its_lines = start.is_whole and len(top) - 1 <= header.vertices <= len(body)
    if is_mutual and (start.is_whole or not is_table or _fills_its_lines(header, int(top.counts[-1]))):
        may_be_sound = has_its_lines or not is_table or not start.is_whole
        if may_be_sound and (header.edges or header.vertices > 2) and _is_sound(start.text):
            return Evidence.LIKELY if is_table and start.is_whole else Evidence.SURE
        if answered >= 4:
            return Evidence.WEAK if is_table else Evidence.SURE
    is_ragged = len(top) > 5 and usual_share(top.counts[1:]) < 0.7 and not body.matching(r"[^\d ]").any()
    could_be_cut = is_mutual and len(body) < header.vertices
    return Evidence.LIKELY if is_ragged and header.edges > 1 and (has_its_lines or could_be_cut) else Evidence.NONE


def read(text: Text, settings: LogSettings) -> GraphTable:
    if settings.has_sides:
        raise UnreadableError("the edges of a METIS file have no first end, which --bipartite and --model shared need")
    warnings: list[str] = []
    return GraphTable(text, TITLE, partial(_rows if settings.format else _guessed_rows, text, warnings), warnings)


def _fills_its_lines(header: _MetisHeader, width: int) -> bool:
    """Whether the header counts the edges that there are if every line has this many words."""
    return header.vertices * (width - header.leading) == 2 * header.edges * header.step


def _is_sound(text: Text) -> bool:
    warnings: list[str] = []
    try:
        for _ in _rows(text, warnings):
            pass
    except UnreadableError:
        return False
    return not warnings


def _below(header: _MetisHeader, lines: WordLines) -> WordLines:
    return lines[(lines.numbers > header.line) & ~lines.matching(_COMMENT)]


def _header(text: Text) -> _MetisHeader:
    for block in text.blocks():
        if len(top := WordLines.of(block.data, block.first_line).filled(_COMMENT)[:1]):
            header = _MetisHeader.of(top.texts[0].as_py(), int(top.numbers[0]))
            top.require(np.array([header is not None]), "METIS's header: vertices, edges, and optionally fmt and ncon")
            assert header
            return header
    raise UnreadableError("it ends before METIS's header")


def _lists(text: Text, header: _MetisHeader) -> Iterator[_NeighborLists]:
    done = 0
    for block in text.blocks(header.line):
        lines = _below(header, WordLines.of(block.data, block.first_line))
        lines, rest = lines[: header.vertices - done], lines[header.vertices - done :]
        lists = _NeighborLists(lines, done + 1, header)
        lists.check()
        rest.require(rest.counts == 0, f"no more lines after the {header.vertices:,} vertices of METIS's header")
        done += len(lines)
        yield lists


def _rows(text: Text, warnings: list[str]) -> Iterator[GraphRows]:
    header = _header(text)
    vertices = edges = imbalance = 0
    last_line = header.line
    for lists in _lists(text, header):
        once, numbers = lists.vertices <= lists.neighbors, lists.lines.numbers
        yield GraphRows(_names(lists.vertices[once]), _names(lists.neighbors[once]), numbers[lists.owners[once]])
        lone = np.bincount(lists.owners[lists.vertices != lists.neighbors], minlength=len(numbers)) == 0
        yield GraphRows.of_vertices(_names(lists.first + np.flatnonzero(lone)), numbers[lone])
        vertices, edges, imbalance = vertices + len(numbers), edges + int(once.sum()), imbalance + lists.imbalance()
        last_line = int(numbers.max(initial=last_line))
    imbalance %= 1 << 64
    if vertices < header.vertices:
        missing = f"METIS's header declares {header.vertices:,} vertices, but the file ends after {vertices:,}"
        if imbalance or edges < header.edges or header.leading:
            raise UnreadableLineError(last_line, f"{missing}; it was cut short, or has lost its blank lines")
        check_unlisted(header.vertices - vertices, vertices, "vertices", header.line)
        warnings.append(f"line {last_line}: {missing}; the others are read as vertices without an edge")
        rest = np.arange(vertices, header.vertices) + 1
        yield GraphRows.of_vertices(_names(rest), last_line + rest - vertices)
    if imbalance:
        raise _asymmetry(text, header)
    if edges != header.edges:
        warnings.append(f"line {header.line} declares {header.edges:,} edges, but the file lists {edges:,}")


def _guessed_rows(text: Text, warnings: list[str]) -> Iterator[GraphRows]:
    """As `_rows`, for a file that was only taken for METIS: a fault may mean that it is something else."""
    try:
        yield from _rows(text, warnings)
    except UnreadableLineError as error:
        advice = "if it is no METIS file, give --format adjacency or --format edges"
        raise UnreadableLineError(error.line, f"{error}; {advice}") from None


def _asymmetry(text: Text, header: _MetisHeader) -> UnreadableLineError:
    """The first entry that comes more often than its mirror image."""
    entries = np.concatenate([lists.vertices << 32 | lists.neighbors for lists in _lists(text, header)])
    entries.sort()

    def count(keys: np.ndarray) -> np.ndarray:
        return np.searchsorted(entries, keys, "right") - np.searchsorted(entries, keys)

    for lists in _lists(text, header):
        unmatched = count(lists.vertices << 32 | lists.neighbors) > count(lists.neighbors << 32 | lists.vertices)
        if unmatched.any():
            at = int(unmatched.argmax())
            vertex, neighbor = lists.vertices[at], lists.neighbors[at]
            reason = f"vertex {vertex} lists {neighbor}, but {neighbor} does not list it back, as METIS requires"
            return lists.fault(at, reason)
    raise AssertionError("the hashes of symmetric lists cancel")


def _names(numbers: np.ndarray) -> pa.Array:
    return pa.array(numbers).cast(pa.string())
