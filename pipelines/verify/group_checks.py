"""The checks of the models whose members differ by groups: distance-2, shared and edge."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pipelines.verify.arrays import Array, Intervals, union
from pipelines.verify.checks import SpanChecks
from pipelines.verify.edges import Lifetimes
from pipelines.verify.group_constraints import GroupConstraintCheck
from pipelines.verify.groups import Groups, Memberships
from pipelines.verify.names import number
from pipelines.verify.reading.rows import integers
from pipelines.verify.violations import Violation, first_where
from schemas.models import BETWEEN_ENDS, TASK_PREFIX, edge_names

_BLOCK = 1 << 20  # edges whose names are made at once


@dataclass
class GroupChecks(SpanChecks):
    """A subclass says what the groups are, and when each member exists."""

    _edges: list[Lifetimes] = field(init=False, default_factory=list)
    _groups: Groups = field(init=False)
    _largest: Array = field(init=False)  # the size of the largest group, by batch

    def add(self, edges: Lifetimes) -> None:
        super().add(edges)
        self._edges.append(Lifetimes(*(column.astype(np.int32) for column in edges)))

    def finish(self) -> None:
        super().finish()
        edges = Lifetimes(*map(np.concatenate, zip(np.empty((4, 0), np.int32), *self._edges, strict=True)))
        self._edges.clear()
        self._groups = Groups(self._memberships(edges), self.colors.batches)
        self._largest = self._groups.largest()
        if self.rules:
            self._constraints = GroupConstraintCheck(self.colors, self.rules, self._groups)

    def conflicts(self) -> Iterator[Violation]:
        if clash := min(self._groups.clashes(self.colors), default=None):
            both = self._both(clash.one, clash.other)
            link = "are neighbors" if clash.group in (clash.one, clash.other) else self._sharing(clash.group)
            yield self._violation(clash.batch, f"{both} {link}, and both have color {clash.color}")

    def wrong_bounds(self, batches: pa.Table) -> Iterator[Violation]:
        yield from super().wrong_bounds(batches)
        bound = integers(batches, "lower_bound")
        for row in first_where(bound < self._largest[1:]):
            group = self._spelled(self._groups.largest_after(row + 1))
            needs = f"{group} alone needs {self._largest[row + 1]:,} colors"
            yield self._violation(row + 1, f"`lower_bound` is {bound[row]:,}, but {needs}")

    def _clique_faults(self, batch: int, members: Array) -> Iterator[str]:
        for one, other in self._groups.free_pairs(batch, members):
            yield f"has {self._both(one, other)}, which do not conflict"

    def _both(self, one: int, other: int) -> str:
        return " and ".join(sorted((self._spelled(one), self._spelled(other))))

    def _sharing(self, group: int) -> str:
        return f"share {self._spelled(group)}"

    @abstractmethod
    def _memberships(self, edges: Lifetimes) -> Memberships:
        """When each member is in each group."""


class Distance2Checks(GroupChecks):
    def _memberships(self, edges: Lifetimes) -> Memberships:
        lower, higher, start, end = edges
        vertex, since, until = self._vertices
        parts = (lower, higher, start, end), (higher, lower, start, end), (vertex, vertex, since, until)
        return Memberships(*(np.concatenate(column, dtype=np.int32) for column in zip(*parts, strict=True)))

    def _sharing(self, group: int) -> str:
        return f"share the neighbor {self.names[group].as_py()!r}"


class SharedChecks(GroupChecks):
    _IN_USE, _UNUSED = "holds a resource", "no resource"

    _is_task: Array

    def _memberships(self, edges: Lifetimes) -> Memberships:
        self._is_task = pc.starts_with(self.names, TASK_PREFIX).to_numpy(zero_copy_only=False)
        lower, higher, start, end = edges
        is_lower = self._is_task[lower]
        return Memberships(np.where(is_lower, lower, higher), np.where(is_lower, higher, lower), start, end)

    def _members(self) -> Intervals:
        return self._vertices.take(self._is_task[self._vertices.owner])


@dataclass
class EdgeChecks(GroupChecks):
    """`highest_degree` is that of all batches so far, or None once it has stopped bounding the palette."""

    highest_degree: int | None = None
    _alive: Intervals = field(init=False)
    _is_edge: Array = field(init=False)

    _IN_USE, _UNUSED = "is in the graph", "is not in the graph"

    def wrong_bounds(self, batches: pa.Table) -> Iterator[Violation]:
        yield from super().wrong_bounds(batches)
        if self.highest_degree is None:
            return
        free_until = self.declared.start[self._is_edge[self.declared.owner]].min(initial=self.colors.batches)
        degree = np.maximum.accumulate(self._largest.clip(self.highest_degree))[:free_until]
        self.highest_degree = int(degree[-1]) if free_until == self.colors.batches else None
        palette = integers(batches, "palette")[: len(degree[1:])]
        for row in first_where(palette > degree[1:] + 1):
            cause = f"`palette` is {palette[row]:,}, but no vertex has had more than {degree[row + 1]:,} edges"
            yield self._violation(row + 1, cause)

    def _memberships(self, edges: Lifetimes) -> Memberships:
        self._is_edge = pc.match_substring(self.names, BETWEEN_ENDS).to_numpy(zero_copy_only=False)
        blocks = (
            edge_names(*(self.names.take(ends[at : at + _BLOCK]) for ends in (edges.lower, edges.higher)))
            for at in range(0, len(edges.start), _BLOCK)
        )
        # This adds only the names of edges that never have a color.
        self.names, (edge,) = number(self.names, [pa.chunked_array(blocks, pa.string())])
        self._alive = Intervals(edge, edges.start, edges.end)
        edge, start, end = (np.tile(column, 2) for column in self._alive)
        return Memberships(edge, np.append(edges.lower, edges.higher), start, end)

    def _members(self) -> Intervals:
        return union(self._alive)

    def _is_declared(self, member: int, batch: int) -> bool:
        return False  # a declaration does not create an edge

    def _vertex_counts(self, colored: Array) -> Array | None:
        vertices = self._vertices.take(~self._is_edge[self._vertices.owner])
        return vertices.counts(self.colors.batches) if self.has_whole_graph else None
