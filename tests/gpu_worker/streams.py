"""Seeded streams of batches over dense ids, and a plain oracle that follows a worker through them."""

import contextlib
import itertools

import numpy as np

from gpu_worker import _native
from gpu_worker.batches import EdgeChanges
from gpu_worker.lvcu import LvcuOptions


def changes_of(*batches):
    """EdgeChanges from batches that are lists of (src, dst, insert)."""
    rows = np.array([row for batch in batches for row in batch], np.int32).reshape(-1, 3)
    ends = np.cumsum([len(batch) for batch in batches], dtype=np.int64)
    return EdgeChanges(rows[:, 0].copy(), rows[:, 1].copy(), rows[:, 2].astype(bool), ends)


def clique_edges(vertices, insert=True):
    return [(a, b, insert) for a, b in itertools.combinations(vertices, 2)]


def random_stream(seed, batches=25):
    """Swells and ebbs, with hubs, cliques, self-loops, repeats, and edges that come and go within a batch."""
    rng = np.random.default_rng(seed)
    vertices = int(rng.choice([4, 12, 40, 150, 600]))
    skew = rng.choice([1.0, 2.0, 4.0])
    seen = [(0, 1)]
    for index in range(batches):
        delete_share = 0.15 if index % 10 < 6 else 0.85
        batch = []
        for _ in range(rng.choice([0, 1, 3, 30, 300])):
            if rng.random() < delete_share:
                a, b = seen[rng.integers(len(seen))]
                batch.append((b, a, False))
            else:
                seen.append(tuple((rng.random(2) ** skew * vertices).astype(int).tolist()))
                batch.append((*seen[-1], True))
        if rng.random() < 0.1:
            members = rng.choice(vertices, min(vertices, rng.choice([5, 20, 70])), replace=False).tolist()
            batch += clique_edges(members)
            seen += itertools.combinations(members, 2)
        yield batch
    yield [(a, b, False) for a, b in seen]


class Oracle:
    """Keeps the graph in sets and the colors from the deltas alone, and checks every promise after each batch."""

    def __init__(self):
        self.neighbors = {}
        self.colors = {}
        self.highest_degree = 0

    def change(self, batch):
        for a, b, insert in batch:
            for vertex, neighbor in ((a, b), (b, a)) if a != b else ():
                around = self.neighbors.setdefault(vertex, set())
                around.add(neighbor) if insert else around.discard(neighbor)
        self.neighbors = {vertex: around for vertex, around in self.neighbors.items() if around}
        self.highest_degree = max([self.highest_degree, *map(len, self.neighbors.values())])

    def check(self, batch, colored, clique):
        self.change(batch)
        assert (np.diff(colored.vertex) > 0).all()
        for vertex, old, new in zip(*(column.tolist() for column in deltas_of(colored)), strict=True):
            assert old != new
            assert self.colors.pop(vertex, -1) == old
            if new != -1:
                self.colors[vertex] = new
        assert self.colors.keys() == self.neighbors.keys()
        assert all(self.colors[a] != self.colors[b] for a, around in self.neighbors.items() for b in around)
        used = set(self.colors.values())
        assert min(used, default=0) >= 0
        assert colored.palette[0] == max(used, default=-1) + 1 <= self.highest_degree + 1
        assert colored.colors[0] == len(used)
        assert colored.vertices[0] == len(self.neighbors)
        assert colored.edges[0] == sum(map(len, self.neighbors.values())) // 2
        assert colored.lower_bound[0] == len(clique) >= min(2, len(used))
        assert all(b in self.neighbors[a] for a, b in itertools.combinations(clique.tolist(), 2))


def deltas_of(colored):
    return colored.vertex, colored.old_color, colored.new_color


def assert_same(first, second):
    for name, column in vars(first).items():
        np.testing.assert_array_equal(column, getattr(second, name), err_msg=name)


def spread_rebuilds(monkeypatch, work):
    """From now on, `lvcu` spreads a rebuild of any size, with this much work in each batch."""
    native = LvcuOptions.native

    def with_slice(options):
        algorithm = native(options)
        algorithm.rebuild_slice = work
        return algorithm

    monkeypatch.setattr(LvcuOptions, "native", with_slice)


@contextlib.contextmanager
def using_threads():
    """Fails unless the work inside starts native threads, which small work does not."""
    before = _native.threads_started()
    yield
    assert _native.threads_started() > before
