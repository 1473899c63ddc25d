"""The checks on the content of a span, and the words for what they find."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from pipelines.verify.arrays import Array, Intervals, union
from pipelines.verify.colors import NO_COLOR, BadEdge, ColorHistory
from pipelines.verify.constraints import ConstraintCheck
from pipelines.verify.edges import Lifetimes
from pipelines.verify.names import number
from pipelines.verify.reading.rows import integers
from pipelines.verify.tally import EdgeTally
from pipelines.verify.violations import Violation, first_where


@dataclass(frozen=True)
class SpanChecks:
    """The checks on one span. Each method gives the first violation of its kind, if there is one."""

    before: int  # the id of the batch before the span
    names: pa.Array
    colors: ColorHistory
    bad_edges: Sequence[BadEdge]
    has_whole_graph: bool

    def conflicts(self) -> Iterator[Violation]:
        if bad := min((edge for edge in self.bad_edges if edge.color != NO_COLOR), default=None):
            edge = self._edge(bad.one, bad.other)
            yield self._violation(bad.batch, f"both ends of the edge {edge} have color {bad.color}")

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

    def wrong_vertices(self, linked: Intervals, declared: Intervals) -> Iterator[Violation]:
        """Checks that a vertex has a color exactly while it has an edge or is declared."""
        colored = self.colors.colored()
        if len(declared.owner):
            linked = union(linked, declared)
        if not self.has_whole_graph:  # a colored vertex may have an edge that is not known
            linked = union(linked, colored)
        if all(map(np.array_equal, linked, colored)):
            return
        turns = np.setxor1d(self._turns(linked), self._turns(colored))
        batch, vertex = divmod(int(turns[0]), len(self.names))
        bad = min((edge for edge in self.bad_edges if edge.color == NO_COLOR), default=None)
        if bad and bad.batch == batch:
            edge = self._edge(bad.one, bad.other)
            yield self._violation(batch, f"vertex {self._name(bad.one)} has the edge {edge}, but no color")
        elif self.colors.after(batch)[vertex] == NO_COLOR:
            yield self._violation(batch, f"vertex {self._name(vertex)} has been declared, but has no color")
        else:
            yield self._violation(batch, f"vertex {self._name(vertex)} has a color, but no edge")

    def broken_constraints(self, constraints: ConstraintCheck | None, batches: pa.Table) -> Iterator[Violation]:
        """Checks the rules, and the count of overflow in the batches that have one. Nothing overflows without rules."""
        for rule in constraints.broken_rules() if constraints else ():
            yield self._violation(rule.batch, f"vertex {self._name(rule.vertex)} {rule.cause}")
        if "overflow" in batches.column_names:
            claimed, has_count = integers(batches, "overflow"), batches["overflow"].is_valid().to_numpy()
            right = constraints.overflow()[1:] if constraints else np.zeros_like(claimed)
            for row in first_where(has_count & (claimed != right)):
                yield self._violation(row + 1, f"`overflow` is {claimed[row]:,}, but should be {right[row]:,}")

    def wrong_stats(
        self, batches: pa.Table, known: dict[str, Array], edges: EdgeTally, ignored: Array
    ) -> Iterator[Violation]:
        count, rows, inserted, deleted = self.colors.batches, self.colors, edges.inserted, edges.deleted

        def count_by_batch(chosen: Array) -> Array:
            return np.bincount(rows.batch[chosen], minlength=count)

        had, has = rows.old != NO_COLOR, rows.color != NO_COLOR
        colors, palette = rows.colors_and_palette()
        of_edges = {"ignored": ignored, "inserted": inserted, "deleted": deleted}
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

    def wrong_snapshot(self, batch: int, coloring: pa.Table) -> Iterator[Violation]:
        names, (vertex,) = number(self.names, [coloring["vertex"].fill_null("")])
        stored, right = np.full((2, len(names)), NO_COLOR, np.int32)
        stored[vertex], right[: len(self.names)] = integers(coloring, "color"), self.colors.after(batch)
        for row in first_where(stored != right):
            gives = f"gives vertex {names[row].as_py()!r} {_color(stored[row])}"
            yield self._violation(batch, f"its snapshot {gives}, but the deltas give it {_color(right[row])}")
        if coloring.num_rows != (vertices := np.count_nonzero(right != NO_COLOR)):
            yield self._violation(batch, f"its snapshot has {coloring.num_rows:,} rows for {vertices:,} vertices")

    def wrong_clique(
        self, batch: int, is_member: Array, inside: Sequence[Lifetimes], lower_bound: int
    ) -> Iterator[Violation]:
        """Checks that the snapshot's clique, whose edges are `inside`, is one, and of the size that is claimed."""
        members = np.flatnonzero(is_member)
        if len(members) != lower_bound:
            yield self._violation(
                batch, f"`lower_bound` is {lower_bound}, but its snapshot's clique has {len(members)}"
            )
        if not self.has_whole_graph:
            return
        lower, higher = (np.concatenate([np.empty(0, np.int64), *(edges[side] for edges in inside)]) for side in (0, 1))
        degrees = np.bincount(np.append(lower, higher), minlength=len(self.names))
        for row in first_where(degrees[members] < len(members) - 1):
            one = members[row]
            other = np.setdiff1d(members, np.concatenate([[one], higher[lower == one], lower[higher == one]]))[0]
            edge = self._edge(one, other)
            yield self._violation(
                batch, f"`lower_bound` is {lower_bound}, but its snapshot's clique lacks the edge {edge}"
            )

    def _turns(self, intervals: Intervals) -> Array:
        """Each batch in which a vertex comes or goes, with the vertex, as a number that sorts by batch."""
        batches = np.concatenate([intervals.start, intervals.end]).astype(np.int64)
        return batches * len(self.names) + np.tile(intervals.owner, 2)

    def _edge(self, one: int, other: int) -> str:
        return " - ".join(sorted((self._name(one), self._name(other))))

    def _name(self, vertex: int) -> str:
        return repr(self.names[vertex].as_py())

    def _violation(self, batch: int, cause: str) -> Violation:
        return Violation(self.before + int(batch), cause)


def _color(color: int) -> str:
    return "no color" if color == NO_COLOR else f"color {color}"


def _stat_text(name: str, value: int) -> str:
    return f"{np.datetime64(int(value), 'us')}Z" if name == "event_time" else f"{value:,}"
