"""Seeded streams of single edge changes, and ways to feed them to an algorithm."""

import random

from gpu_worker.algorithms import ALGORITHMS
from gpu_worker.settings import ColoringSettings
from gpu_worker.workers import open_worker, parse_algorithm


def algorithm_for(spec):
    name, options = parse_algorithm(spec)
    return ALGORITHMS[name](options)


def worker_for(spec):
    return open_worker(ColoringSettings(algorithm=spec))


def churn(seed, vertices, count, *, deleting=0.3, skew=1, bipartite=False):
    """Changes (u, v, insert) that all take effect. A bipartite stream joins even ids to odd ones."""
    chance, live, listed, changes = random.Random(seed), set(), [], []
    while len(changes) < count:
        if listed and chance.random() < deleting:
            edge = listed.pop(chance.randrange(len(listed)))
            live.remove(edge)
            changes.append((*edge, False))
            continue
        u, v = edge = tuple(sorted(int(vertices * chance.random() ** skew) for _ in range(2)))
        if u != v and edge not in live and (not bipartite or (u + v) % 2):
            live.add(edge)
            listed.append(edge)
            changes.append((*edge, True))
    return changes


def inserts(edges):
    return [(u, v, True) for u, v in edges]


def update(algorithm, change):
    u, v, insert = change
    (algorithm.insert if insert else algorithm.delete)(u, v)


def recolorings(algorithm, changes):
    """Applies the changes one by one. Yields how many vertices each recolored, counting new ones as having had 0."""
    before = dict(algorithm.color)
    for change in changes:
        update(algorithm, change)
        algorithm.settle()
        after = {vertex: algorithm.color.get(vertex, 0) for vertex in algorithm.changed}
        yield sum(color != before.get(vertex, 0) and vertex in algorithm.color for vertex, color in after.items())
        before.update(after)
        algorithm.changed.clear()


def mean_work(spec, changes):
    algorithm = algorithm_for(spec)
    for change in changes:
        update(algorithm, change)
    return algorithm.work / len(changes)


def highest_degree(algorithm):
    return max(map(len, algorithm.neighbors.values()), default=0)


def colors_in_use(algorithm):
    return len(set(algorithm.color.values()))
