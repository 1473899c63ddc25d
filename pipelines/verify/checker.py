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
from pipelines.verify.edges import EdgeHistory, Events, edge_history
from pipelines.verify.faults import Fault, earliest, first_where
from pipelines.verify.names import number
from pipelines.verify.reading.rows import integers
from pipelines.verify.reading.walk import Span
from schemas.changelog import clique_in
from schemas.events import NO_TIME
from schemas.graph import GraphSettings
from schemas.stored.manifest import Removed


class Checker:
    def __init__(self, settings: GraphSettings, snapshot: tuple[int, pa.Table] | None, has_whole_graph: bool) -> None:
        """Without `has_whole_graph`, the graph has further edges, from events that the checker is not given."""
        self.clique_batch: int | None = None
        self._has_whole_graph = has_whole_graph
        self._settings = settings
        self._snapshot = snapshot
        self._names = pa.array([], pa.string())
        self._colors = np.empty(0, np.int32)
        self._standing = Events(*(np.empty(0, kind) for kind in (np.int32, np.int32, np.int8, np.int64)))
        self._newest = NO_TIME

    @property
    def size(self) -> int:
        """The rows that are carried into the next span."""
        return len(self._standing.op) + len(self._colors)

    def pass_over(self, events: pa.Table) -> None:
        """Applies the events of batches that are gone. The graph after them does not depend on how they were cut."""
        names, (known, src, dst) = number([pa.chunked_array([self._names]), events["src"], events["dst"]])
        time = integers(events, "time")
        newest = np.maximum(self._newest, [self._newest, time.max()])
        edges = self._edges(known, Events(src, dst, events["op"].to_numpy(), time), [len(time)], newest, len(names))
        linked = np.zeros(len(names), bool)
        linked[edges.standing.src] = linked[edges.standing.dst] = True
        self._carry(names, np.full(len(names), NO_COLOR, np.int32), linked, edges, newest[-1])

    def begin_after(self, removed: Removed, coloring: pa.Table) -> None:
        """Takes the coloring that the removed batches left."""
        self._names, (known, vertex) = number([pa.chunked_array([self._names]), coloring["vertex"]])
        self._colors = np.full(len(self._names), NO_COLOR, np.int32)
        self._colors[vertex] = integers(coloring, "color")
        self._standing = self._standing.renumbered(known)
        self._newest = max(self._newest, NO_TIME if removed.event_time is None else removed.event_time)

    def check(self, span: Span) -> None:
        """Raises the span's first Fault."""
        names, (known, src, dst, vertex) = number(
            [pa.chunked_array([self._names]), span.events["src"], span.events["dst"], span.deltas["vertex"]]
        )
        before = span.batches["batch_id"][0].as_py() - 1
        sizes = np.append(len(self._standing.op), integers(span.batches, "events"))
        time = integers(span.events, "time")
        starts = np.cumsum(sizes[1:]) - sizes[1:]
        newest = np.maximum.accumulate(np.append(self._newest, np.maximum.reduceat(time, starts)))
        late = np.append(0, np.add.reduceat(time < np.repeat(newest[:-1], sizes[1:]), starts, dtype=np.int64))

        edges = self._edges(known, Events(src, dst, span.events["op"].to_numpy(), time), sizes[1:], newest, len(names))
        initial = np.full(len(names), NO_COLOR, np.int32)
        initial[known] = self._colors
        old, new = integers(span.deltas, "old_color"), integers(span.deltas, "new_color")
        colors = ColorHistory(initial, vertex, integers(span.deltas, "batch_id") - before, old, new, len(sizes))

        evidence = _Evidence(before, names, edges, colors, self._has_whole_graph)
        searches = [
            evidence.clashes(),
            evidence.broken_chains(),
            evidence.strays(),
            evidence.wrong_figures(span.batches, {"event_time": newest, "late": late}),
            evidence.wrong_snapshot(*self._snapshot) if self._snapshot else (),
        ]
        batch, clique = (self._snapshot[0] - before, clique_in(self._snapshot[1])) if self._snapshot else (0, None)
        if clique is not None and 0 < batch < len(sizes):
            searches.append(evidence.wrong_clique(batch, clique, span.batches["lower_bound"][batch - 1].as_py()))
            self.clique_batch = before + batch if self._has_whole_graph else None
        if fault := earliest(fault for found in in_parallel(list, searches) for fault in found):
            raise fault

        final = colors.after(len(sizes) - 1)
        self._carry(names, final, final != NO_COLOR, edges, newest[-1])

    def _edges(self, known: Array, events: Events, sizes: ArrayLike, newest: Array, vertices: int) -> EdgeHistory:
        columns = zip(self._standing.renumbered(known), events, strict=True)
        sizes = np.append(len(self._standing.op), sizes)
        return edge_history(Events(*map(np.concatenate, columns)), sizes, newest, vertices, self._settings)

    def _carry(self, names: pa.Array, colors: Array, exists: Array, edges: EdgeHistory, newest: int) -> None:
        """Keeps the vertices that exist, and their edges, for the next span."""
        self._names, self._colors, self._newest = names.filter(exists), colors[exists], newest
        self._standing = edges.standing.renumbered(np.cumsum(exists, dtype=np.int32) - 1)


@dataclass(frozen=True)
class _Evidence:
    """Each method gives the first fault of its kind, if there is one."""

    before: int  # the id of the batch before the span
    names: pa.Array
    edges: EdgeHistory
    colors: ColorHistory
    has_whole_graph: bool

    def clashes(self) -> Iterator[Fault]:
        if clash := self.colors.first_clash(self.edges.lives):
            edge = " - ".join(sorted((self._name(clash.lower), self._name(clash.higher))))
            yield self._fault(clash.batch, f"both ends of the edge {edge} have color {clash.color}")

    def broken_chains(self) -> Iterator[Fault]:
        rows = self.colors
        is_delta, held = rows.batch > 0, np.roll(rows.color, 1)
        for row in first_where(rows.batch == rows.until, rows.batch):
            yield self._fault(rows.batch[row], f"vertex {self._name(rows.vertex[row])} has two deltas")
        for row in first_where(is_delta & (rows.old != held), rows.batch):
            had = f"had {_color(held[row])}, but its delta starts from {_color(rows.old[row])}"
            yield self._fault(rows.batch[row], f"vertex {self._name(rows.vertex[row])} {had}")
        for row in first_where(is_delta & (rows.old == rows.color), rows.batch):
            yield self._fault(rows.batch[row], f"the delta of vertex {self._name(rows.vertex[row])} changes nothing")

    def strays(self) -> Iterator[Fault]:
        """A vertex has a color exactly while it has an edge."""
        edges, colored = self.edges.lives, self.colors.colored()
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
            yield self._fault(batch, f"vertex {self._name(vertex)} has the edge {edge}, but no color")
            return
        yield self._fault(batch, f"vertex {self._name(vertex)} has a color, but no edge")

    def wrong_figures(self, batches: pa.Table, known: dict[str, Array]) -> Iterator[Fault]:
        count, lives, rows = self.colors.batches, self.edges.lives, self.colors
        inserted, deleted = (np.bincount(column, minlength=count)[:count] for column in (lives.start, lives.end))

        def tally(chosen: Array) -> Array:
            return np.bincount(rows.batch[chosen], minlength=count)

        had, has = rows.old != NO_COLOR, rows.color != NO_COLOR
        colors, palette = rows.colors_and_palette()
        of_edges = {"ignored": self.edges.ignored, "inserted": inserted, "deleted": deleted}
        of_edges["edges"] = np.cumsum(inserted - deleted)
        figures = known | {
            **(of_edges if self.has_whole_graph else {}),
            "vertices": np.cumsum(tally(has) - tally(had)),
            "colors": colors,
            "palette": palette,
            "recolored": tally(had & has),
        }
        for name, right in figures.items():
            for row in first_where(integers(batches, name) != right[1:]):
                claimed, due = (_figure(name, value) for value in (integers(batches, name)[row], right[row + 1]))
                yield self._fault(row + 1, f"`{name}` is {claimed}, but should be {due}")
        bound = integers(batches, "lower_bound")
        for row in first_where((bound < 0) | (bound > colors[1:])):
            yield self._fault(row + 1, f"`lower_bound` is {bound[row]}, but {colors[row + 1]} colors are enough")

    def wrong_snapshot(self, batch_id: int, coloring: pa.Table) -> Iterator[Fault]:
        batch = batch_id - self.before
        if not 0 < batch < self.colors.batches:
            return
        names, (known, vertex) = number([pa.chunked_array([self.names]), coloring["vertex"].fill_null("")])
        stored, right = np.full((2, len(names)), NO_COLOR)
        stored[vertex], right[known] = integers(coloring, "color"), self.colors.after(batch)
        for row in first_where(stored != right):
            gives = f"gives vertex {names[row].as_py()!r} {_color(stored[row])}"
            yield self._fault(batch, f"its snapshot {gives}, but the deltas give it {_color(right[row])}")
        if coloring.num_rows != (vertices := np.count_nonzero(right != NO_COLOR)):
            yield self._fault(batch, f"its snapshot has {coloring.num_rows:,} rows for {vertices:,} vertices")

    def wrong_clique(self, batch: int, clique: pa.ChunkedArray, lower_bound: int) -> Iterator[Fault]:
        """The snapshot's clique must be one, and of the size that its batch claims."""
        members = np.unique(pc.index_in(clique, self.names).drop_null().to_numpy())
        if len(members) != lower_bound:
            yield self._fault(batch, f"`lower_bound` is {lower_bound}, but its snapshot's clique has {len(members)}")
        if not self.has_whole_graph:
            return
        lives, is_member = self.edges.lives, np.zeros(len(self.names), bool)
        is_member[members] = True
        inside = is_member[lives.lower] & is_member[lives.higher] & (lives.start <= batch) & (batch < lives.end)
        lower, higher = lives.lower[inside], lives.higher[inside]
        degrees = np.bincount(np.append(lower, higher), minlength=len(self.names))
        for row in first_where(degrees[members] < len(members) - 1):
            one = members[row]
            other = np.setdiff1d(members, np.concatenate([[one], higher[lower == one], lower[higher == one]]))[0]
            edge = " - ".join(sorted((self._name(one), self._name(other))))
            yield self._fault(batch, f"`lower_bound` is {lower_bound}, but its snapshot's clique lacks the edge {edge}")

    def _turns(self, intervals: Intervals) -> Array:
        """Each batch in which a vertex comes or goes, with the vertex, as a number that sorts by batch."""
        batches = np.concatenate([intervals.start, intervals.end]).astype(np.int64)
        return batches * len(self.names) + np.tile(intervals.owner, 2)

    def _name(self, vertex: int) -> str:
        return repr(self.names[vertex].as_py())

    def _fault(self, batch: int, cause: str) -> Fault:
        return Fault(self.before + int(batch), cause)


def _color(color: int) -> str:
    return "no color" if color == NO_COLOR else f"color {color}"


def _figure(name: str, value: int) -> str:
    return f"{np.datetime64(int(value), 'us')}Z" if name == "event_time" else f"{value:,}"
