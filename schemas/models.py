"""The models, which say what is colored, and the names that a pool has for what each colors.

A pool has one set of names. In the shared model it therefore knows a task as `L:task` and a resource as `R:resource`,
as with `--bipartite`. In the edge model it knows an edge by its ends, the lesser by bytes first, around a zero byte.
"""

from typing import TypeAlias

import pyarrow as pa
import pyarrow.compute as pc

MODELS = ("vertex", "distance-2", "shared", "edge")
TASK_PREFIX = "L:"
BETWEEN_ENDS = "\0"

Names: TypeAlias = pa.Array | pa.ChunkedArray


def key_columns(model: str) -> tuple[str, ...]:
    """The columns of a changelog that name what is colored."""
    return ("vertex", "other") if model == "edge" else ("vertex",)


def edge_names(one: Names, other: Names) -> Names:
    """A pool's names for the edges between these ends, which may come in either order."""
    is_in_order = pc.less_equal(one, other)
    lesser, greater = pc.if_else(is_in_order, one, other), pc.if_else(is_in_order, other, one)
    return pc.binary_join_element_wise(lesser, greater, pa.scalar(BETWEEN_ENDS, one.type))


def to_keys(model: str, names: Names) -> list[Names]:
    """A pool's names as the `key_columns` of a changelog."""
    if model == "edge":
        ends = pc.split_pattern(names, BETWEEN_ENDS, max_splits=1)
        return [pc.list_element(ends, 0), pc.list_element(ends, 1)]
    return [pc.utf8_replace_slice(names, 0, len(TASK_PREFIX), "") if model == "shared" else names]


def to_names(model: str, rows: pa.Table) -> Names:
    """The `key_columns` of a changelog's rows as a pool's names."""
    if model == "edge":
        return edge_names(rows["vertex"], rows["other"])
    return pc.utf8_replace_slice(rows["vertex"], 0, 0, TASK_PREFIX) if model == "shared" else rows["vertex"]
