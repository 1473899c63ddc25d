"""Checks the content of batches, a span of many at a time.

Within a span, batches count from 1. Batch 0 stands for all that came before: it inserts the graph that the last span
left, and gives the colors. So memory follows the live graph, and spans that grow with it keep the time linear.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike

from pipelines.verify.arrays import Array, Intervals, in_parallel, union
from pipelines.verify.colors import NO_COLOR, ColorHistory
from pipelines.verify.edges import EdgeHistory, IdEvents, edge_history
from pipelines.verify.names import number
from pipelines.verify.reading.rows import integers
from pipelines.verify.reading.walk import BatchSpan
from pipelines.verify.violations import Violation, earliest, first_where
from schemas.changelog import clique_in
from schemas.events import NO_TIME
from schemas.graph import GraphSettings
from schemas.stored.manifest import Removed


class Checker:
    def __init__(self, settings: GraphSettings, snapshot: tuple[int, pa.Table] | None, has_whole_graph: bool) -> None:
        """Starts from an empty graph. Without `has_whole_graph`, it has edges from events that are not given."""
        self.clique_batch: int | None = None
        self._has_whole_graph = has_whole_graph
        self._settings = settings
        self._snapshot = snapshot
        self._names = pa.array([], pa.string())
        self._colors = np.empty(0, np.int32)
        self._remaining = IdEvents(*(np.empty(0, kind) for kind in (np.int32, np.int32, np.int8, np.int64)))
        self._newest = NO_TIME

    @property
    def size(self) -> int:
        """The rows that are carried into the next span."""
        return len(self._remaining.op) + len(self._colors)

    def pass_over(self, events: pa.Table) -> None:
        """Applies the events of batches that are gone. The graph after them does not depend on how they were cut."""
        names, (known, src, dst) = number([pa.chunked_array([self._names]), events["src"], events["dst"]])
        time = integers(events, "time")
        newest = np.maximum(self._newest, [self._newest, time.max()])
        edges = self._edges(known, IdEvents(src, dst, events["op"].to_numpy(), time), [len(time)], newest, len(names))
        linked = np.zeros(len(names), bool)
        linked[edges.remaining.src] = linked[edges.remaining.dst] = True
        self._carry(names, np.full(len(names), NO_COLOR, np.int32), linked, edges, newest[-1])

    def begin_after(self, removed: Removed, coloring: pa.Table) -> None:
        """Takes the coloring that the removed batches left."""
        self._names, (known, vertex) = number([pa.chunked_array([self._names]), coloring["vertex"]])
        self._colors = np.full(len(self._names), NO_COLOR, np.int32)
        self._colors[vertex] = integers(coloring, "color")
        self._remaining = self._remaining.renumbered(known)
        self._newest = max(self._newest, NO_TIME if removed.event_time is None else removed.event_time)

    def check(self, span: BatchSpan) -> None:
        """Checks a span, and raises its first Violation."""
        names, (known, src, dst, vertex) = number(
            [pa.chunked_array([self._names]), span.events["src"], span.events["dst"], span.deltas["vertex"]]
        )
        before = span.batches["batch_id"][0].as_py() - 1
        sizes = np.append(len(self._remaining.op), integers(span.batches, "events"))
        time = integers(span.events, "time")
        starts = np.cumsum(sizes[1:]) - sizes[1:]
        newest = np.maximum.accumulate(np.append(self._newest, np.maximum.reduceat(time, starts)))
        late = np.append(0, np.add.reduceat(time < np.repeat(newest[:-1], sizes[1:]), starts, dtype=np.int64))

        edges = self._edges(
            known, IdEvents(src, dst, span.events["op"].to_numpy(), time), sizes[1:], newest, len(names)
        )
        initial = np.full(len(names), NO_COLOR, np.int32)
        initial[known] = self._colors
        old, new = integers(span.deltas, "old_color"), integers(span.deltas, "new_color")
        colors = ColorHistory(initial, vertex, integers(span.deltas, "batch_id") - before, old, new, len(sizes))

        checks = _SpanChecks(before, names, edges, colors, self._has_whole_graph)
        searches = [
            checks.conflicts(),
            checks.broken_chains(),
            checks.wrong_vertices(),
            checks.wrong_stats(span.batches, {"event_time": newest, "late": late}),
            checks.wrong_snapshot(*self._snapshot) if self._snapshot else (),
        ]
        batch, clique = (self._snapshot[0] - before, clique_in(self._snapshot[1])) if self._snapshot else (0, None)
        if clique is not None and 0 < batch < len(sizes):
            searches.append(checks.wrong_clique(batch, clique, span.batches["lower_bound"][batch - 1].as_py()))
            self.clique_batch = before + batch if self._has_whole_graph else None
        if violation := earliest(violation for found in in_parallel(list, searches) for violation in found):
            raise violation

        final = colors.after(len(sizes) - 1)
        self._carry(names, final, final != NO_COLOR, edges, newest[-1])

    def _edges(self, known: Array, events: IdEvents, sizes: ArrayLike, newest: Array, vertices: int) -> EdgeHistory:
        columns = zip(self._remaining.renumbered(known), events, strict=True)
        sizes = np.append(len(self._remaining.op), sizes)
        return edge_history(IdEvents(*map(np.concatenate, columns)), sizes, newest, vertices, self._settings)

    def _carry(self, names: pa.Array, colors: Array, exists: Array, edges: EdgeHistory, newest: int) -> None:
        """Keeps the vertices that exist, and their edges, for the next span."""
        self._names, self._colors, self._newest = names.filter(exists), colors[exists], newest
        self._remaining = edges.remaining.renumbered(np.cumsum(exists, dtype=np.int32) - 1)


@dataclass(frozen=True)
class _SpanChecks:
    """The checks on one span. Each method gives the first violation of its kind, if there is one."""

    before: int  # the id of the batch before the span
    names: pa.Array
    edges: EdgeHistory
    colors: ColorHistory
    has_whole_graph: bool

    def conflicts(self) -> Iterator[Violation]:
        if conflict := self.colors.first_conflict(self.edges.lifetimes):
            edge = " - ".join(sorted((self._name(conflict.lower), self._name(conflict.higher))))
            yield self._violation(conflict.batch, f"both ends of the edge {edge} have color {conflict.color}")

    def broken_chains(self) -> Iterator[Violation]:
        rows = self.colors
        is_delta, held = rows.batch > 0, np.roll(rows.color, 1)
        for row in first_where(rows.batch == rows.until, rows.batch):
            yield self._violation(rows.batch[row], f"vertex {self._name(rows.vertex[row])} has two deltas")
        for row in first_where(is_delta & (rows.old != held), rows.batch):
            had = f"had {_color(held[row])}, but its delta starts from {_color(rows.old[row])}"
            yield self._violation(rows.batch[row], f"vertex {self._name(rows.vertex[row])} {had}")
        for row in first_where(is_delta & (rows.old == rows.color), rows.batch):
            yield self._violation(
                rows.batch[row], f"the delta of vertex {self._name(rows.vertex[row])} changes nothing"
            )

    def wrong_vertices(self) -> Iterator[Violation]:
        """Checks that a vertex has a color exactly while it has an edge."""
        edges, colored = self.edges.lifetimes, self.colors.colored()
        linked = edges.of_vertices(len(self.names), self.colors.batches)
        if not self.has_whole_graph:  # a colored vertex may have an edge that is not known
            linked = union(Intervals(*map(np.concatenate, zip(linked, colored, strict=True))))
        if all(map(np.array_equal, linked, colored)):
            return
        turns = np.setxor1d(self._turns(linked), self._turns(colored))
        batch, vertex = divmod(int(turns[0]), len(self.names))
        alive = (edges.start <= batch) & (batch < edges.end)
        for row in first_where(alive & ((edges.lower == vertex) | (edges.higher == vertex))):
            edge = " - ".join(sorted((self._name(edges.lower[row]), self._name(edges.higher[row]))))
            yield self._violation(batch, f"vertex {self._name(vertex)} has the edge {edge}, but no color")
            return
        yield self._violation(batch, f"vertex {self._name(vertex)} has a color, but no edge")

    def wrong_stats(self, batches: pa.Table, known: dict[str, Array]) -> Iterator[Violation]:
        count, edges, rows = self.colors.batches, self.edges.lifetimes, self.colors
        inserted, deleted = (np.bincount(column, minlength=count)[:count] for column in (edges.start, edges.end))

        def count_by_batch(chosen: Array) -> Array:
            return np.bincount(rows.batch[chosen], minlength=count)

        had, has = rows.old != NO_COLOR, rows.color != NO_COLOR
        colors, palette = rows.colors_and_palette()
        of_edges = {"ignored": self.edges.ignored, "inserted": inserted, "deleted": deleted}
        of_edges["edges"] = np.cumsum(inserted - deleted)
        stats = known | {
            **(of_edges if self.has_whole_graph else {}),
            "vertices": np.cumsum(count_by_batch(has) - count_by_batch(had)),
            "colors": colors,
            "palette": palette,
            "recolored": count_by_batch(had & has),
        }
        for name, right in stats.items():
            for row in first_where(integers(batches, name) != right[1:]):
                claimed, due = (_stat_text(name, value) for value in (integers(batches, name)[row], right[row + 1]))
                yield self._violation(row + 1, f"`{name}` is {claimed}, but should be {due}")
        bound = integers(batches, "lower_bound")
        for row in first_where((bound < 0) | (bound > colors[1:])):
            yield self._violation(row + 1, f"`lower_bound` is {bound[row]}, but {colors[row + 1]} colors are enough")

    def wrong_snapshot(self, batch_id: int, coloring: pa.Table) -> Iterator[Violation]:
        batch = batch_id - self.before
        if not 0 < batch < self.colors.batches:
            return
        names, (known, vertex) = number([pa.chunked_array([self.names]), coloring["vertex"].fill_null("")])
        stored, right = np.full((2, len(names)), NO_COLOR)
        stored[vertex], right[known] = integers(coloring, "color"), self.colors.after(batch)
        for row in first_where(stored != right):
            gives = f"gives vertex {names[row].as_py()!r} {_color(stored[row])}"
            yield self._violation(batch, f"its snapshot {gives}, but the deltas give it {_color(right[row])}")
        if coloring.num_rows != (vertices := np.count_nonzero(right != NO_COLOR)):
            yield self._violation(batch, f"its snapshot has {coloring.num_rows:,} rows for {vertices:,} vertices")

    def wrong_clique(self, batch: int, clique: pa.ChunkedArray, lower_bound: int) -> Iterator[Violation]:
        """Checks that the snapshot's clique is one, and of the size that its batch claims."""
        members = np.unique(pc.index_in(clique, self.names).drop_null().to_numpy())
        if len(members) != lower_bound:
            yield self._violation(
                batch, f"`lower_bound` is {lower_bound}, but its snapshot's clique has {len(members)}"
            )
        if not self.has_whole_graph:
            return
        edges, is_member = self.edges.lifetimes, np.zeros(len(self.names), bool)
        is_member[members] = True
        inside = is_member[edges.lower] & is_member[edges.higher] & (edges.start <= batch) & (batch < edges.end)
        lower, higher = edges.lower[inside], edges.higher[inside]
        degrees = np.bincount(np.append(lower, higher), minlength=len(self.names))
        for row in first_where(degrees[members] < len(members) - 1):
            one = members[row]
            other = np.setdiff1d(members, np.concatenate([[one], higher[lower == one], lower[higher == one]]))[0]
            edge = " - ".join(sorted((self._name(one), self._name(other))))
            yield self._violation(
                batch, f"`lower_bound` is {lower_bound}, but its snapshot's clique lacks the edge {edge}"
            )

    def _turns(self, intervals: Intervals) -> Array:
        """Each batch in which a vertex comes or goes, with the vertex, as a number that sorts by batch."""
        batches = np.concatenate([intervals.start, intervals.end]).astype(np.int64)
        return batches * len(self.names) + np.tile(intervals.owner, 2)

    def _name(self, vertex: int) -> str:
        return repr(self.names[vertex].as_py())

    def _violation(self, batch: int, cause: str) -> Violation:
        return Violation(self.before + int(batch), cause)


def _color(color: int) -> str:
    return "no color" if color == NO_COLOR else f"color {color}"


def _stat_text(name: str, value: int) -> str:
    return f"{np.datetime64(int(value), 'us')}Z" if name == "event_time" else f"{value:,}"
