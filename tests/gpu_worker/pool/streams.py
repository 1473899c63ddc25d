"""Streams as a pool gets them, and what its partitions must hold, computed from scratch."""

import numpy as np

from gpu_worker.batches import ColoredGraph
from gpu_worker.pool import open_pool
from gpu_worker.pool.protocol import JobEpoch
from gpu_worker.settings import ColoringSettings
from tests.gpu_worker.streams import Oracle, changes_of

JOB = JobEpoch("test", 0)


def pool_for(partitions, ghost_layers=1, algorithm="lvcu", job=JOB, **settings):
    settings = {"device": "cpu", "threads": 1} | settings
    return open_pool(ColoringSettings(algorithm, partitions=partitions, ghost_layers=ghost_layers, **settings), job)


def net(batches):
    """The same batches, with only the changes that take effect."""
    edges = set()
    for batch in batches:
        last = {(min(a, b), max(a, b)): (a, b, insert) for a, b, insert in batch if a != b}
        effective = {edge: row for edge, row in last.items() if row[2] != (edge in edges)}
        edges ^= effective.keys()
        yield list(effective.values())


def graph_of(edges, colors, clique=()):
    """A ColoredGraph from pairs, and colors by vertex."""
    pairs = np.array(edges, np.int32).reshape(-1, 2)
    by_id = np.full(max(colors, default=-1) + 1, -1, np.int32)
    by_id[list(colors)] = list(colors.values())
    return ColoredGraph(pairs[:, 0].copy(), pairs[:, 1].copy(), by_id, np.array(clique, np.int32))


def edges_of(oracle):
    return [(a, b) for a, around in oracle.neighbors.items() for b in around if a < b]


def follow(pool, batches, oracle=None, ghost_layers=None):
    """Checks every promise after each batch; with `ghost_layers`, also all that each partition holds."""
    oracle = oracle or Oracle()
    for batch in batches:
        oracle.check(batch, pool.color(changes_of(batch)), pool.clique())
        if ghost_layers:
            check_partitions(pool, oracle, ghost_layers)
    return oracle


def check_partitions(pool, oracle, ghost_layers):
    neighbors = oracle.neighbors
    owners = {vertex: owner for vertex, owner in enumerate(pool.owners().tolist()) if owner >= 0}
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
        held_vertices, held_edges = pool.rank_worker.contents(number)
        assert set(map(tuple, held_vertices.reshape(-1, 4).tolist())) == expected
        assert set(map(tuple, held_edges.reshape(-1, 2).tolist())) == edges
        assert [stats[name] for name in ("r1", "r2", "r3", "r4")] == list(map(len, regions))
        assert (stats["vertices"], stats["edges"]) == (len(owned), len(edges) // 2)
        assert stats["cut"] == sum(len(neighbors[vertex] - owned) for vertex in border)


def drawn_changes(workload, batch_size):
    drawn = workload.generate()
    rows = list(zip(drawn.src.tolist(), drawn.dst.tolist(), drawn.insert.tolist(), strict=True))
    return changes_of(*net(rows[at : at + batch_size] for at in range(0, len(rows), batch_size)))
