"""The checks on the content of a span, and the words for what they find."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pipelines.verify.arrays import Array, Intervals, union
from pipelines.verify.colors import NO_COLOR, ColorHistory
from pipelines.verify.constraints import ConstraintCheck, Rules
from pipelines.verify.edges import Lifetimes
from pipelines.verify.names import number
from pipelines.verify.reading.rows import integers
from pipelines.verify.spelling import MEMBERS, NEIGHBOR, spelled
from pipelines.verify.tally import EdgeTally
from pipelines.verify.violations import Violation, first_where
from schemas.models import to_names


@dataclass
class SpanChecks(ABC):
    """The checks on one span that every model has. A *member* is what the model colors.

    `add` takes all edges, and `finish` follows. Each check then gives the first violation of its kind, if there is one.
    """

    model: str
    before: int  # the id of the batch before the span
    names: pa.Array
    colors: ColorHistory
    declared: Intervals
    rules: Rules | None  # None if there are none, or they cannot be checked
    clique: tuple[int, Array] | None  # a snapshot's batch, and whether each name is in its clique
    has_whole_graph: bool
    _constraints: ConstraintCheck | None = field(init=False, default=None)
    _vertices: Intervals = field(init=False)  # when each name has an edge or is declared

    # Why a member should have a color, and why it should have none.
    _IN_USE: ClassVar[str] = "has an edge"
    _UNUSED: ClassVar[str] = "no edge"

    def __post_init__(self) -> None:
        self._tally = EdgeTally(len(self.names), self.colors.batches)

    def add(self, edges: Lifetimes) -> None:
        """Takes some of the span's edges. Several threads may call it."""
        self._tally.add(edges)

    def finish(self) -> None:
        linked = self._tally.linked()
        self._vertices = union(linked, self.declared) if len(self.declared.owner) else linked

    def remaining(self) -> Array:
        """The names that have an edge or are declared at the end of the span."""
        return self._vertices.owner[self._vertices.end == self.colors.batches]

    @abstractmethod
    def conflicts(self) -> Iterator[Violation]:
        """Checks that the coloring is proper."""

    def broken_chains(self) -> Iterator[Violation]:
        rows = self.colors
        is_delta, held = rows.batch > 0, np.roll(rows.color, 1)
        for row in first_where(rows.batch == rows.until, rows.batch):
            yield self._violation(rows.batch[row], f"{self._spelled(rows.vertex[row])} has two deltas")
        for row in first_where(is_delta & (rows.old != held), rows.batch):
            had = f"had {_color(held[row])}, but its delta starts from {_color(rows.old[row])}"
            yield self._violation(rows.batch[row], f"{self._spelled(rows.vertex[row])} {had}")
        for row in first_where(is_delta & (rows.old == rows.color), rows.batch):
            yield self._violation(rows.batch[row], f"the delta of {self._spelled(rows.vertex[row])} changes nothing")

    def wrong_members(self) -> Iterator[Violation]:
        """Checks that a member has a color exactly while it exists."""
        members, colored = self._members(), self.colors.colored()
        if not self.has_whole_graph:  # what has a color may be there by an edge that is not known
            members = union(members, colored)
        if all(map(np.array_equal, members, colored)):
            return
        turns = np.setxor1d(self._turns(members), self._turns(colored))
        batch, member = divmod(int(turns[0]), len(self.names))
        if colored.has(member, batch):
            cause = f"has a color, but {self._UNUSED}"
        else:
            cause = f"{'has been declared' if self._is_declared(member, batch) else self._IN_USE}, but has no color"
        yield self._violation(batch, f"{self._spelled(member)} {cause}")

    def broken_constraints(self, batches: pa.Table) -> Iterator[Violation]:
        """Checks the rules, and the count of overflow in the batches that have one. Nothing overflows without rules."""
        constraints = self._constraints
        for rule in constraints.broken_rules(NEIGHBOR[self.model]) if constraints else ():
            yield self._violation(rule.batch, f"{self._spelled(rule.vertex)} {rule.cause}")
        if "overflow" in batches.column_names:
            claimed, has_count = integers(batches, "overflow"), batches["overflow"].is_valid().to_numpy()
            right = constraints.overflow()[1:] if constraints else np.zeros_like(claimed)
            for row in first_where(has_count & (claimed != right)):
                yield self._violation(row + 1, f"`overflow` is {claimed[row]:,}, but should be {right[row]:,}")

    def wrong_stats(self, batches: pa.Table, known: dict[str, Array], ignored: Array) -> Iterator[Violation]:
        count, rows, inserted, deleted = self.colors.batches, self.colors, self._tally.inserted, self._tally.deleted

        def count_by_batch(chosen: Array) -> Array:
            return np.bincount(rows.batch[chosen], minlength=count)

        had, has = rows.old != NO_COLOR, rows.color != NO_COLOR
        colors, palette = rows.colors_and_palette()
        of_edges = {"ignored": ignored, "inserted": inserted, "deleted": deleted}
        of_edges["edges"] = np.cumsum(inserted - deleted)
        vertices = self._vertex_counts(np.cumsum(count_by_batch(has) - count_by_batch(had)))
        stats = known | {
            **(of_edges if self.has_whole_graph else {}),
            **({} if vertices is None else {"vertices": vertices}),
            "colors": colors,
            "palette": palette,
            "recolored": count_by_batch(had & has),
        }
        for name, right in stats.items():
            for row in first_where(integers(batches, name) != right[1:]):
                claimed, due = (_stat_text(name, value) for value in (integers(batches, name)[row], right[row + 1]))
                yield self._violation(row + 1, f"`{name}` is {claimed}, but should be {due}")

    def wrong_bounds(self, batches: pa.Table) -> Iterator[Violation]:
        """Checks counts against their bounds. `wrong_stats` has checked those that have one right value."""
        bound, colors = integers(batches, "lower_bound"), integers(batches, "colors")
        for row in first_where((bound < 0) | (bound > colors)):
            yield self._violation(row + 1, f"`lower_bound` is {bound[row]}, but {colors[row]} colors are enough")

    def wrong_snapshot(self, batch: int, coloring: pa.Table) -> Iterator[Violation]:
        names, (member,) = number(self.names, [pc.fill_null(to_names(self.model, coloring), "")])
        stored, right = np.full((2, len(names)), NO_COLOR, np.int32)
        after = self.colors.after(batch)
        stored[member], right[: len(after)] = integers(coloring, "color"), after
        for row in first_where(stored != right):
            gives = f"gives {spelled(self.model, names[row].as_py())} {_color(stored[row])}"
            yield self._violation(batch, f"its snapshot {gives}, but the deltas give it {_color(right[row])}")
        if coloring.num_rows != (count := np.count_nonzero(right != NO_COLOR)):
            cause = f"its snapshot has {coloring.num_rows:,} rows for {count:,} {MEMBERS[self.model]}"
            yield self._violation(batch, cause)
        if self.model == "edge":
            for row in first_where(pc.greater(coloring["vertex"], coloring["other"]).fill_null(False).to_numpy()):
                yield self._violation(batch, f"its snapshot gives {self._spelled(member[row])} the greater end first")

    def wrong_clique(self, batches: pa.Table) -> Iterator[Violation]:
        """Checks that the snapshot's clique is one, and of the size that is claimed."""
        if not self.clique:
            return
        batch, members = self.clique[0], np.flatnonzero(self.clique[1])
        bound = batches["lower_bound"][batch - 1].as_py()
        faults = [f"has {len(members)}"] if len(members) != bound else []
        for fault in faults or (self._clique_faults(batch, members) if self.has_whole_graph else ()):
            yield self._violation(batch, f"`lower_bound` is {bound}, but its snapshot's clique {fault}")

    @abstractmethod
    def _clique_faults(self, batch: int, members: Array) -> Iterator[str]:
        """Why these members are no clique after this batch, if they are none."""

    def _members(self) -> Intervals:
        """When each member exists, as `union` would give it."""
        return self._vertices

    def _is_declared(self, member: int, batch: int) -> bool:
        return self.declared.has(member, batch)

    def _vertex_counts(self, colored: Array) -> Array | None:
        """What `vertices` should be, if that is known, where so many members have a color."""
        return colored

    def _turns(self, intervals: Intervals) -> Array:
        """Each batch in which a vertex comes or goes, with the vertex, as a number that sorts by batch."""
        batches = np.concatenate([intervals.start, intervals.end]).astype(np.int64)
        return batches * len(self.names) + np.tile(intervals.owner, 2)

    def _spelled(self, name: int) -> str:
        return spelled(self.model, self.names[name].as_py())

    def _violation(self, batch: int, cause: str) -> Violation:
        return Violation(self.before + int(batch), cause)


def _color(color: int) -> str:
    return "no color" if color == NO_COLOR else f"color {color}"


def _stat_text(name: str, value: int) -> str:
    return f"{np.datetime64(int(value), 'us')}Z" if name == "event_time" else f"{value:,}"
