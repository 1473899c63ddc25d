"""The words in which the summary and the report speak of each model."""

from typing import NamedTuple


class Noun(NamedTuple):
    one: str
    many: str


class Terms(NamedTuple):
    colored: Noun
    vertex: Noun  # what the batches' `vertices` counts
    edge: Noun  # and their `edges`
    rule: str  # what must differ
    clique: str  # what a lower bound of {} stands for


_VERTEX, _EDGE, _TASK = Noun("vertex", "vertices"), Noun("edge", "edges"), Noun("task", "tasks")

TERMS = {
    "vertex": Terms(_VERTEX, _VERTEX, _EDGE, "the ends of an edge differ", "the graph has a clique of {:,}"),
    "distance-2": Terms(
        _VERTEX, _VERTEX, _EDGE, "vertices within two hops differ", "{:,} vertices are within two hops of each other"
    ),
    "shared": Terms(
        _TASK,
        _TASK,
        Noun("pair", "pairs"),
        "tasks that share a resource differ",
        "{:,} tasks all share resources with each other",
    ),
    "edge": Terms(_EDGE, _VERTEX, _EDGE, "edges with a common end differ", "{:,} edges all touch each other"),
}
