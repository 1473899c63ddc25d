"""A graph that declares its vertices and then lists its edges, as most of the formats do."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from operators.decode.fields.columns import lengths, shown
from operators.decode.logs.formats.graphs.graph_table import GraphRows, GraphTable
from operators.decode.logs.formats.graphs.words import are_distinct, indices_in
from operators.decode.logs.formats.text import Text
from schemas.log_settings import LogSettings

ListedVertex = tuple[str, int]  # its id and its line
ListedEdge = tuple[str, str, int]  # the ids of its ends, and its line


@dataclass
class DeclaredGraph:
    title: str
    ids: pa.Array
    lines: np.ndarray
    edges: GraphRows  # between ids
    labels: Sequence[pa.Array] = ()  # the first of these that tells all vertices apart names them, in place of the ids
    # What an end that is not among the ids gets. With labels it has no name, so that is always an error.
    undeclared: Literal["nothing", "warning", "error"] = "warning"
    right_side: np.ndarray | None = None  # the vertices of a second mode, where the file has two
    unit: str = "line"
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def of(
        cls,
        title: str,
        vertices: Sequence[ListedVertex],
        edges: Sequence[ListedEdge],
        labels: Sequence[Sequence[str | None]] = (),
    ) -> "DeclaredGraph":
        ids, lines = zip(*vertices, strict=True) if vertices else ((), ())
        src, dst, edge_lines = zip(*edges, strict=True) if edges else ((), (), ())
        rows = GraphRows(pa.array(src, pa.string()), pa.array(dst, pa.string()), np.array(edge_lines, np.int64))
        arrays = [pa.array(texts, pa.string()) for texts in labels]
        return cls(title, pa.array(ids, pa.string()), np.array(lines, np.int64), rows, arrays)

    def table(self, text: Text, settings: LogSettings) -> GraphTable:
        """The edges, and an insert_vertex for each vertex that no edge brings into being."""
        is_first = indices_in(self.ids, self.ids) == np.arange(len(self.ids))
        if not is_first.all() and self.undeclared != "nothing":
            at = int(is_first.argmin())
            place = f"{'line' if self.unit == 'line' else 'node'} {self.lines[at]}"
            self.warnings.append(f"{place} declares {shown(self.ids[at])} again; both are read as one vertex")
        names, named_by = self._names(is_first)
        src, dst = indices_in(self.edges.src, self.ids), indices_in(self.edges.dst, self.ids)
        edges = self._named_edges(names, src, dst)
        joins = np.ones(len(src), bool) if settings.has_sides else (src != dst)  # a self-loop is no edge
        joins[list(edges.row_errors)] = False
        is_src, is_dst = (np.bincount(ends[joins] + 1, minlength=len(names) + 1)[1:] > 0 for ends in (src, dst))
        lone = is_first & ~is_src & ~is_dst
        if settings.has_sides and self.undeclared == "nothing":  # a list's own vertex is on the left
            lone = is_first & ~is_src
        elif settings.has_sides and (is_src & is_dst).any():
            self.warnings.append(split_warning(shown(names[int((is_src & is_dst).argmax())])))
        chunks = [edges, *self._lone_rows(names, lone, settings)]
        return GraphTable(text, self.title + named_by, lambda: chunks, self.warnings, unit=self.unit)

    def _names(self, is_first: np.ndarray) -> tuple[pa.Array, str]:
        """Each vertex's name, and what the description says of them."""
        given = [labels for labels in self.labels if lengths(labels).any()]
        for labels in given:
            if lengths(labels).all() and are_distinct(labels.filter(is_first)):
                return labels, ", vertices by their labels"
        return self.ids, ", vertices by their ids, as labels repeat or are missing" if given else ""

    def _named_edges(self, names: pa.Array, src: np.ndarray, dst: np.ndarray) -> GraphRows:
        edges = self.edges
        strays = np.flatnonzero((src < 0) | (dst < 0)).tolist() if self.undeclared != "nothing" else []

        def fault(row: int) -> str:
            end = (edges.src if src[row] < 0 else edges.dst)[row]
            return f"the edge ends at {shown(end)}, which the file does not declare as a vertex"

        if names is self.ids and self.undeclared != "error":
            if strays:
                count = f" ({len(strays):,} such edges)" if len(strays) > 1 else ""
                self.warnings.append(
                    f"{self.unit} {edges.lines[strays[0]]}: {fault(strays[0])}{count}; it is read all the same, but "
                    "the file may be damaged"
                )
            return edges
        named_src, named_dst = (
            pc.coalesce(names.take(pa.array(ends, mask=ends < 0)), ids)
            for ends, ids in ((src, edges.src), (dst, edges.dst))
        )
        return replace(edges, src=named_src, dst=named_dst, row_errors={row: fault(row) for row in strays})

    def _lone_rows(self, names: pa.Array, lone: np.ndarray, settings: LogSettings) -> list[GraphRows]:
        right = lone & (self.right_side if settings.has_sides and self.right_side is not None else False)
        left_rows, right_rows = (
            GraphRows.of_vertices(names.filter(side), self.lines[side]) for side in (lone & ~right, right)
        )
        if settings.model == "shared":  # a resource exists only while it is held
            return [left_rows]
        return [left_rows, replace(right_rows, src=right_rows.dst, dst=right_rows.src)]


def split_warning(vertex: str) -> str:
    return (
        f"{vertex} is the first end of one edge and the second of another, so --bipartite or --model shared makes two "
        "vertices of it"
    )
