"""Gives a pool events as tuples, and checks its answers against the plain model."""

import copy
import random
from itertools import combinations, pairwise

import numpy as np
import pyarrow as pa
import pytest

from gpu_worker.pool.protocol import EventBatches, read_part
from schemas.events import times_of
from schemas.graph import GraphSettings, events_schema
from tests.model import SECOND, Model, as_table, edge

KINDS = [GraphSettings(ttl, directed) for ttl in (None, 40 * SECOND, 1500 * SECOND) for directed in (False, True)]
every_kind = pytest.mark.parametrize("graph", KINDS, ids=str)


def name_of_any_length(number):
    return str(number).rjust(number % 60, "é" if number % 7 == 0 else "0")


def cut(items, seed, longest):
    draw, ends = random.Random(seed), [0]
    while ends[-1] < len(items):
        ends.append(ends[-1] + draw.randint(1, longest))
    return [items[start:end] for start, end in pairwise(ends)]


class Follower:
    """The graph from the events, and the colors from the deltas alone."""

    def __init__(self, graph, cap=None):
        self.cap, self.overflow = cap, 0
        self.graph, self.model, self.colors, self.batches = graph, Model(graph.edge_ttl, graph.directed), {}, 0

    def color(self, pool, batches):
        """Makes one call, from columns whose chunks are slices and end anywhere. Returns what went in and came out."""
        rows, models = [], []
        for batch in batches:
            rows.append(self.model.apply(batch))
            models.append(copy.copy(self.model))
            self.model.arcs, self.model.declared = dict(self.model.arcs), dict(self.model.declared)
        table = as_table([event for batch in batches for event in batch]).select(events_schema(self.graph).names)
        ends = np.cumsum([len(batch) for batch in batches], dtype=np.int64)
        event_times = np.array([row["event_time"] for row in rows], np.int64)
        taken = EventBatches(self.batches, pa.Table.from_batches(table.to_batches(97), table.schema), ends, event_times)
        colored, start = pool.color(taken), 0
        for row, now, counts in zip(rows, models, colored.counts.to_pylist(), strict=True):
            shared = row.keys() & counts.keys()
            assert {name: counts[name] for name in shared} == {name: row[name] for name in shared}
            self._check_colors(colored.deltas[start : (start := counts["end"])].to_pylist(), now, counts)
        if batches:
            self._check_clique(pool, colored.clique["name"].to_pylist(), counts["lower_bound"])
        self.batches += len(batches)
        return taken, colored

    def check_snapshot(self, pool):
        vertices = [row for table in read_part(pool, "vertices") for row in table.to_pylist()]
        assert sorted((row["name"], row["color"]) for row in vertices) == sorted(self.colors.items())
        names, arcs = {row["id"]: row["name"] for row in vertices}, []
        for table in read_part(pool, "arcs"):
            times = times_of(table).tolist() if self.graph.edge_ttl else [None] * table.num_rows
            for src, dst, time in zip(table["src"].to_pylist(), table["dst"].to_pylist(), times, strict=True):
                arcs.append(((names[src], names[dst]) if self.graph.directed else edge(names[src], names[dst]), time))
        assert sorted(arcs) == sorted(
            (arc, time if self.graph.edge_ttl else None) for arc, time in self.model.arcs.items()
        )

    def _check_clique(self, pool, clique, lower_bound):
        assert {edge(*pair) for pair in combinations(clique, 2)} <= self.model.edges
        assert len(clique) == lower_bound

    def _check_colors(self, deltas, model, counts):
        before = dict(self.colors)
        assert len({delta["vertex"] for delta in deltas}) == len(deltas)
        for delta in deltas:
            assert self.colors.pop(delta["vertex"], -1) == delta["old_color"] != delta["new_color"]
            if delta["new_color"] != -1:
                self.colors[delta["vertex"]] = delta["new_color"]
        assert self.colors.keys() == model.vertices
        assert all(self.colors[a] != self.colors[b] for a, b in model.edges)
        self.overflow = counts["overflow"]
        assert self.overflow == model.check_constraints(before, self.colors, self.cap)
        used = set(self.colors.values())
        assert (counts["colors"], counts["palette"]) == (len(used), max(used, default=-1) + 1)
