"""The checks of the default model, in which the ends of an edge differ. They never hold all edges at once."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from pipelines.verify.arrays import Array
from pipelines.verify.checks import SpanChecks
from pipelines.verify.colors import NO_COLOR, BadEdge
from pipelines.verify.constraints import ConstraintCheck
from pipelines.verify.edges import Lifetimes
from pipelines.verify.violations import Violation, first_where


@dataclass
class VertexChecks(SpanChecks):
    _bad_edges: list[BadEdge] = field(init=False, default_factory=list)
    _inside: list[Lifetimes] = field(init=False, default_factory=list)  # the clique's edges

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.rules:
            self._constraints = ConstraintCheck(self.colors, self.rules)

    def add(self, edges: Lifetimes) -> None:
        super().add(edges)
        self._bad_edges.extend(list(self.colors.bad_edges(edges)))  # in one step, as other threads add theirs
        if self._constraints:
            self._constraints.add(edges)
        if self.clique:
            batch, is_member = self.clique
            edges = edges.where(is_member.take(edges.lower) & is_member.take(edges.higher))
            self._inside.append(edges.where((edges.start <= batch) & (batch < edges.end)))

    def conflicts(self) -> Iterator[Violation]:
        if bad := min((edge for edge in self._bad_edges if edge.color != NO_COLOR), default=None):
            edge = self._edge(bad.one, bad.other)
            yield self._violation(bad.batch, f"both ends of the edge {edge} have color {bad.color}")

    def wrong_members(self) -> Iterator[Violation]:
        if bad := min((edge for edge in self._bad_edges if edge.color == NO_COLOR), default=None):
            edge = self._edge(bad.one, bad.other)
            yield self._violation(bad.batch, f"{self._spelled(bad.one)} has the edge {edge}, but no color")
        yield from super().wrong_members()

    def _clique_faults(self, batch: int, members: Array) -> Iterator[str]:
        lower, higher = (
            np.concatenate([np.empty(0, np.int64), *(edges[side] for edges in self._inside)]) for side in (0, 1)
        )
        degrees = np.bincount(np.append(lower, higher), minlength=len(self.names))
        for row in first_where(degrees[members] < len(members) - 1):
            one = members[row]
            other = np.setdiff1d(members, np.concatenate([[one], higher[lower == one], lower[higher == one]]))[0]
            yield f"lacks the edge {self._edge(one, other)}"

    def _edge(self, one: int, other: int) -> str:
        return " - ".join(sorted(repr(self.names[end].as_py()) for end in (one, other)))
