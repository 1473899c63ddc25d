"""Pools that are driven by numbered vertices, and what their partitions must hold, computed from scratch."""

from itertools import count, pairwise

import numpy as np
import pyarrow as pa

from chromastream_client.tables import LATEST
from gpu_worker.batches import ColoredBatches
from gpu_worker.pool import open_pool
from gpu_worker.pool.protocol import EventBatches, JobEpoch, read_part, read_snapshot
from gpu_worker.settings import ColoringSettings
from schemas.graph import ARCS, LAYOUT, UNTIMED_EVENTS, VERTICES, GraphSettings
from tests.gpu_worker.streams import Oracle

JOB = JobEpoch("test", 0)
PLAIN = GraphSettings()


def open_test_pool(partitions, ghost_layers=1, algorithm="lvcu", job=JOB, graph=PLAIN, **settings):
    settings = {"device": "cpu", "threads": 1} | settings
    return open_pool(
        ColoringSettings(algorithm, partitions=partitions, ghost_layers=ghost_layers, **settings), graph, job
    )


def pool_for(*arguments, **settings):
    return NumberedPool(open_test_pool(*arguments, **settings))


def numbers_of(names):
    return np.array([int(name.rstrip("'")) for name in names.to_pylist()], np.int32)


class NumberedPool:
    """A pool whose vertices are numbers. Their names are the digits, and perhaps some primes."""

    def __init__(self, pool):
        self.pool, self.names, self.batches = pool, {}, 0
        self.last_clique = VERTICES.empty_table()

    def __getattr__(self, name):
        return getattr(self.pool, name)

    def color(self, *batches):
        """Takes lists of (src, dst, insert), and returns ColoredBatches."""
        rows = [row for batch in batches for row in batch]
        src, dst = ([self.names.get(row[end]) or str(row[end]) for row in rows] for end in (0, 1))
        events = pa.table([src, dst, [int(not row[2]) for row in rows]], schema=UNTIMED_EVENTS)
        ends = np.cumsum([len(batch) for batch in batches], dtype=np.int64)
        colored = self.pool.color(EventBatches(self.batches, events, ends, np.zeros_like(ends)))
        self.batches, self.last_clique = self.batches + len(batches), colored.clique
        vertex, ends = numbers_of(colored.deltas["vertex"]), colored.counts["end"].to_numpy()
        order = np.lexsort((vertex, np.repeat(np.arange(len(ends)), np.diff(ends, prepend=0))))
        colors = (colored.deltas[name].to_numpy()[order] for name in ("old_color", "new_color"))
        return ColoredBatches(vertex[order], *colors, ends, *(colored.counts[name].to_numpy() for name in LATEST))

    def clique(self):
        return numbers_of(self.last_clique["name"])

    def vertices(self):
        return pa.concat_tables([VERTICES.empty_table(), *read_part(self.pool, "vertices")])

    def owners(self):
        vertices = self.vertices()
        return dict(zip(numbers_of(vertices["name"]).tolist(), vertices["owner"].to_pylist(), strict=True))

    def column(self, name):
        return np.array([stats[name] for stats in self.pool.partition_stats()])

    def copy_from(self, other):
        for table in read_snapshot(other.pool):
            self.pool.restore(table)
        self.pool.finish_restore(other.last_clique)
        self.last_clique = other.last_clique
        return self

    def fill(self, edges, colors, owners):
        """Restores a graph in which each number is its vertex's id. Returns an oracle that has followed."""
        self.names = _names_at_home(len(colors), self.partitions)
        layout = {"algorithm": "", "partitions": self.partitions, "ghost_layers": 1, "version": 0}
        self.pool.restore(pa.Table.from_pylist([layout], LAYOUT))
        self.pool.restore(pa.table([range(len(colors)), list(self.names.values()), colors, owners], schema=VERTICES))
        self.pool.restore(pa.table(list(zip(*edges, strict=True)), schema=ARCS))
        self.pool.finish_restore(VERTICES.empty_table())
        oracle = Oracle()
        oracle.change([(a, b, True) for a, b in edges])
        oracle.colors = dict(enumerate(colors))
        return oracle


def _names_at_home(vertices, partitions):
    """For each id, a name whose entry is in the partition that the id says. A pool tells where a name lives."""
    names, primes = {}, count()
    while len(names) < vertices:
        asked = NumberedPool(open_test_pool(partitions))
        suffix = "'" * next(primes)
        asked.names = {vertex: str(vertex) + suffix for vertex in range(vertices + 1)}
        asked.color([(a, b, True) for a, b in pairwise(range(vertices + 1))])
        for row in asked.vertices().to_pylist():
            if (vertex := int(row["name"].rstrip("'"))) < vertices and (row["id"] - vertex) % partitions == 0:
                names.setdefault(vertex, row["name"])
    return dict(sorted(names.items()))


def follow(pool, batches, oracle=None, ghost_layers=None):
    """Checks every promise after each batch; with `ghost_layers`, also all that each partition holds."""
    oracle = oracle or Oracle()
    for batch in batches:
        oracle.check(batch, pool.color(batch), pool.clique())
        if ghost_layers:
            check_partitions(pool, oracle, ghost_layers)
    return oracle


def check_partitions(pool, oracle, ghost_layers):
    neighbors = oracle.neighbors
    owners, vertices = pool.owners(), pool.vertices()
    numbers = dict(zip(vertices["id"].to_pylist(), numbers_of(vertices["name"]).tolist(), strict=True))
    assert owners.keys() == neighbors.keys()

    def around(vertices):
        return set().union(*(neighbors[vertex] for vertex in vertices))

    for number, stats in enumerate(pool.partition_stats()):
        owned = {vertex for vertex, owner in owners.items() if owner == number}
        ghosts = around(owned) - owned
        border = around(ghosts) & owned
        near = (around(border) & owned) - border
        whole = owned | ghosts if ghost_layers == 2 else owned
        regions = [owned - border - near, border | ghosts, near, around(whole) - owned - ghosts]
        expected = {
            (vertex, owners[vertex], region, oracle.colors[vertex])
            for region, members in enumerate(regions, 1)
            for vertex in members
        }
        edges = {edge for a in whole for b in neighbors[a] for edge in ((a, b), (b, a))}
        held_vertices, held_edges = pool.native.contents(number)
        assert {(numbers[vertex], *rest) for vertex, *rest in held_vertices.reshape(-1, 4).tolist()} == expected
        assert {(numbers[a], numbers[b]) for a, b in held_edges.reshape(-1, 2).tolist()} == edges
        assert [stats[name] for name in ("r1", "r2", "r3", "r4")] == list(map(len, regions))
        assert (stats["vertices"], stats["edges"]) == (len(owned), len(edges) // 2)
        assert stats["cut"] == sum(len(neighbors[vertex] - owned) for vertex in border)


def drawn_batches(workload, batch_size):
    drawn = workload.generate()
    rows = list(zip(drawn.src.tolist(), drawn.dst.tolist(), drawn.insert.tolist(), strict=True))
    return [rows[at : at + batch_size] for at in range(0, len(rows), batch_size)]
