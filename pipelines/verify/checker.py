"""Checks the content of batches, a span of many at a time.

Within a span, batches count from 1. Batch 0 stands for all that came before: it inserts the graph that the last span
left, and gives the colors. So memory follows the live graph, and spans that grow with it keep the time linear.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from chromastream_client.manifest import Removed
from chromastream_client.tables import clique_in
from pipelines.verify.arcs import Arcs
from pipelines.verify.arrays import Array
from pipelines.verify.checks import SpanChecks
from pipelines.verify.colors import NO_COLOR, ColorHistory
from pipelines.verify.constraints import Rules
from pipelines.verify.declarations import NONE_DECLARED, ColorLists, DeclarationHistory, DeclaredVertices
from pipelines.verify.edges import EdgeSweep, IdEvents, Lifetimes
from pipelines.verify.group_checks import Distance2Checks, EdgeChecks, SharedChecks
from pipelines.verify.names import number
from pipelines.verify.reading.rows import integers
from pipelines.verify.reading.walk import BatchSpan
from pipelines.verify.vertex_checks import VertexChecks
from pipelines.verify.violations import earliest
from schemas.events import NO_TIME, Op
from schemas.graph import GraphSettings
from schemas.models import to_names

_CHECKS: dict[str, type[SpanChecks]] = {
    "vertex": VertexChecks,
    "distance-2": Distance2Checks,
    "shared": SharedChecks,
    "edge": EdgeChecks,
}


class NumberedSpan(NamedTuple):
    """A span with numbers for its names, which take much less room."""

    batches: pa.Table
    events: IdEvents
    colors: ColorHistory
    times: dict[str, Array]  # `event_time` and `late`, by batch
    declarations: DeclarationHistory


class Checker:
    def __init__(self, settings: GraphSettings, snapshot: tuple[int, pa.Table] | None, has_whole_graph: bool) -> None:
        """Starts from an empty graph. Without `has_whole_graph`, it has edges from events that are not given."""
        self.clique_batch: int | None = None
        self._has_whole_graph = has_whole_graph
        self._settings = settings
        self._snapshot = snapshot
        self._names = pa.array([], pa.string())
        self._colors = np.empty(0, np.int32)
        self._arcs = Arcs(has_times=settings.edge_ttl is not None)
        self._newest = NO_TIME
        self._declared, self._lists = NONE_DECLARED, ColorLists()
        self.has_constraints = False  # so far
        # In the edge model, while it bounds the palette: there are no constraints, and no batch is missing.
        self.highest_degree: int | None = 0 if settings.model == "edge" else None

    @property
    def size(self) -> int:
        """The bytes of the graph that each span has to go through, whatever its own size."""
        return self._names.nbytes + self._colors.nbytes + 4 * len(self._arcs)

    def coloring(self) -> dict[str, int]:
        """The colors after the batches so far, by the pool's names."""
        has_color = self._colors != NO_COLOR
        return dict(zip(self._names.filter(has_color).to_pylist(), self._colors[has_color].tolist(), strict=True))

    def pass_over(self, events: pa.Table) -> None:
        """Applies the events of batches that are gone. The graph after them does not depend on how they were cut."""
        src, dst = self._number(events["src"], events["dst"])
        newest = np.maximum(self._newest, [self._newest, integers(events, "time").max()])
        sweep = EdgeSweep(self._arcs, self._events(events, src, dst), np.array([len(src)]), newest, self._settings)
        is_linked = np.zeros(len(self._names), bool)

        def mark(edges: Lifetimes) -> None:
            lasting = edges.where(edges.end == len(newest))
            is_linked[lasting.lower] = is_linked[lasting.higher] = True

        sweep.apply(mark)
        declared = self._declarations(events, src, np.array([len(src)])).final()
        is_linked[declared.vertex] = True
        self._carry(self._colors, is_linked, declared, newest[-1])

    def begin_after(self, removed: Removed, coloring: pa.Table) -> None:
        """Takes the coloring that the removed batches left, by the pool's names."""
        self.highest_degree = None
        (vertex,) = self._number(coloring["vertex"])
        self._colors[vertex] = integers(coloring, "color")
        self._newest = max(self._newest, NO_TIME if removed.event_time is None else removed.event_time)

    def numbered(self, span: BatchSpan) -> NumberedSpan:
        """Prepares the next span for `check`. The caller can then let go of the span's text."""
        changed = to_names(self._settings.model, span.deltas)
        src, dst, vertex = self._number(span.events["src"], span.events["dst"], changed)
        batch = integers(span.deltas, "batch_id") - (span.batches["batch_id"][0].as_py() - 1)
        old, new = (span.deltas[name].fill_null(NO_COLOR).to_numpy() for name in ("old_color", "new_color"))
        colors = ColorHistory(self._colors, vertex, batch, old, new, span.batches.num_rows + 1)

        sizes, time = integers(span.batches, "events"), integers(span.events, "time")
        starts = np.cumsum(sizes) - sizes
        newest = np.maximum.accumulate(np.append(self._newest, np.maximum.reduceat(time, starts)))
        late = np.append(0, np.add.reduceat(time < np.repeat(newest[:-1], sizes), starts, dtype=np.int32))
        times, declarations = {"event_time": newest, "late": late}, self._declarations(span.events, src, sizes)
        return NumberedSpan(span.batches, self._events(span.events, src, dst), colors, times, declarations)

    def check(self, span: NumberedSpan, cap: int | None) -> None:
        """Checks a span whose batches have one cap, and raises its first Violation."""
        batches, events, colors, times, declarations = span
        before, newest = batches["batch_id"][0].as_py() - 1, times["event_time"]
        batch, snapshot = (self._snapshot[0] - before, self._snapshot[1]) if self._snapshot else (0, None)
        snapshot = snapshot if 0 < batch < colors.batches else None
        clique = None
        if snapshot is not None and (members := clique_in(snapshot)) is not None:
            members = to_names(self._settings.model, snapshot.slice(0, len(members)))
            clique = batch, pc.is_in(self._names, members).to_numpy(zero_copy_only=False)
            self.clique_batch = before + batch if self._has_whole_graph else None

        model, declared, is_whole = self._settings.model, declarations.declared(), self._has_whole_graph
        has_rules = bool(cap or len(declared.owner))
        self.has_constraints |= has_rules
        rules = Rules(declarations, self._lists, cap) if has_rules and is_whole else None
        checks = _CHECKS[model](model, before, self._names, colors, declared, rules, clique, is_whole)
        if isinstance(checks, EdgeChecks) and not cap:
            checks.highest_degree = self.highest_degree

        sweep = EdgeSweep(self._arcs, events, integers(batches, "events"), newest, self._settings)
        sweep.note_changes(declarations.changing_events)
        ignored = sweep.apply(checks.add)
        checks.finish()
        found = [
            *checks.conflicts(),
            *checks.broken_chains(),
            *checks.wrong_members(),
            *(checks.broken_constraints(batches) if is_whole else ()),
            *checks.wrong_stats(batches, times, ignored),
            *checks.wrong_bounds(batches),
            *(checks.wrong_snapshot(batch, snapshot) if snapshot is not None else ()),
            *checks.wrong_clique(batches),
        ]
        if violation := earliest(found):
            raise violation

        if isinstance(checks, EdgeChecks):
            self.highest_degree = checks.highest_degree
        final = colors.after(colors.batches - 1)
        exists = final != NO_COLOR
        exists[checks.remaining()] = True
        self._carry(final, exists, declarations.final(), newest[-1])

    def _number(self, *columns: pa.ChunkedArray) -> list[Array]:
        """The columns as numbers. New vertices are added, without a color or an edge."""
        self._names, numbers = number(self._names, columns)
        added = len(self._names) - len(self._colors)
        self._colors = np.pad(self._colors, (0, added), constant_values=NO_COLOR)
        self._arcs.add_vertices(added)
        return numbers

    def _events(self, events: pa.Table, src: Array, dst: Array) -> IdEvents:
        time = None if self._settings.edge_ttl is None else integers(events, "time")
        return IdEvents(src, dst, events["op"].to_numpy(), time)

    def _declarations(self, events: pa.Table, src: Array, sizes: Array) -> DeclarationHistory:
        op = events["op"].to_numpy()
        given = self._lists.add(events["dst"].filter(op == Op.INSERT_VERTEX))
        return DeclarationHistory(self._declared, src, op, sizes, given)

    def _carry(self, colors: Array, exists: Array, declared: DeclaredVertices, newest: int) -> None:
        """Keeps the vertices that exist, with their edges and constraints, for the next span."""
        vertex = np.cumsum(exists, dtype=np.int32)[declared.vertex] - 1
        self._declared = DeclaredVertices(vertex, declared.start, self._lists.keep(declared.allowed))
        self._names, self._colors, self._newest = self._names.filter(exists), colors[exists], newest
        self._arcs.remove_vertices(~exists)
