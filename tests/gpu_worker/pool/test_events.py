"""What events mean, on one worker and on partitions, against the plain model."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from gpu_worker.pool.protocol import EventBatches, read_part
from schemas.errors import InputError
from schemas.events import Op
from schemas.graph import GraphSettings
from tests.gpu_worker.pool.events import Follower, cut, every_kind, name_of_any_length
from tests.gpu_worker.pool.streams import PLAIN, open_test_pool
from tests.model import as_table, random_events, small_events_at

LAYOUTS = [(1, 1, "lvcu"), (1, 1, "dc-local"), (2, 1, "lvcu"), (3, 2, "lvcu"), (5, 2, "lvcu-paper"), (8, 1, "lvcu")]


def check_against_model(layout, graph, calls):
    pool, follower = open_test_pool(*layout, graph=graph), Follower(graph)
    for batches in calls:
        follower.color(pool, batches)
    follower.check_snapshot(pool)


def apply(pool, batches):
    events = as_table([event for batch in batches for event in batch]).drop(["time"])
    ends = np.cumsum([len(batch) for batch in batches], dtype=np.int64)
    return pool.color(EventBatches(0, events, ends, np.zeros_like(ends)))


small_events = small_events_at(st.integers(-4, 8))


@settings(max_examples=300)
@given(
    st.sampled_from(LAYOUTS),
    st.builds(GraphSettings, st.none() | st.integers(1, 6), st.booleans()),
    st.lists(st.lists(st.lists(small_events, min_size=1, max_size=6), max_size=4), max_size=4),
)
def test_small_streams_follow_the_model(layout, graph, calls):
    ops = {op for batches in calls for batch in batches for _, _, op, _ in batch}
    assume("dc-local" not in layout or Op.INSERT_VERTEX not in ops)  # which it refuses
    check_against_model(layout, graph, calls)


@every_kind
@pytest.mark.parametrize("layout", LAYOUTS, ids=str)
@pytest.mark.parametrize(("vertices", "longest_batch", "disorder"), [(12, 5, 0), (60, 150, 90), (2000, 600, 600)])
def test_long_streams_follow_the_model(layout, graph, vertices, longest_batch, disorder):
    events = random_events(1, 1000 + 2 * vertices, vertices, disorder=disorder, name=name_of_any_length)
    check_against_model(layout, graph, cut(cut(events, 2, longest_batch), 3, 4))


def test_a_new_vertex_takes_the_lowest_id_that_was_free_before_its_batch():
    pool = open_test_pool(1)
    batches = [
        [("a", "b", Op.INSERT, 0), ("c", "d", Op.INSERT, 0)],
        [("a", "", Op.DELETE_VERTEX, 1), ("e", "c", Op.INSERT, 1)],
        [("f", "c", Op.INSERT, 2), ("g", "g", Op.INSERT, 2), ("h", "c", Op.DELETE, 2)],
    ]
    apply(pool, batches)
    (vertices,) = read_part(pool, "vertices")
    assert vertices.select(["id", "name"]).to_pydict() == {"id": [0, 2, 3, 4], "name": ["f", "c", "d", "e"]}


@pytest.mark.parametrize("partitions", [1, 3])
def test_names_that_differ_only_in_padding_or_at_the_far_end_are_apart(partitions):
    sizes = (7, 8, 15, 16, 22, 23, 24, 47, 48, 5000)
    names = ["7", "007", "7\0", "7\0\0", *("x" * size + end for size in sizes for end in "ab\0")]
    check_against_model((partitions,), PLAIN, [[[("hub", name, Op.INSERT, 0) for name in names * 2]]])


@pytest.mark.parametrize("partitions", [1, 2])
def test_a_star_is_built_and_torn_down_leaf_by_leaf(partitions):
    leaves, pool = [str(leaf) for leaf in range(100_000)], open_test_pool(partitions)
    built = apply(pool, [[("hub", leaf, Op.INSERT, 0) for leaf in leaves]]).counts["inserted"]
    halved = apply(pool, [[(leaf, "", Op.DELETE_VERTEX, 1)] for leaf in leaves[::2]]).counts["deleted"]
    gone = apply(pool, [[("hub", "", Op.DELETE_VERTEX, 2)]]).counts["deleted"]
    assert [column.to_numpy().sum() for column in (built, halved, gone)] == [100_000, 50_000, 50_000]
    assert list(read_part(pool, "vertices")) == []


def test_names_come_in_chunks_that_fit_a_string_column(monkeypatch):
    monkeypatch.setattr("gpu_worker.pool.columns._MAX_STRING_BYTES", 8)
    colored = apply(open_test_pool(1), [[("alice", "bob", Op.INSERT, 0), ("eve", "carol", Op.INSERT, 0)]])
    assert [chunk.to_pylist() for chunk in colored.deltas["vertex"].chunks] == [["alice", "bob"], ["eve", "carol"]]


@pytest.mark.parametrize(("op", "ends"), [(0, [2]), (0, []), (0, [1, 0, 1]), (0, [-1, 1]), (4, [1]), (-1, [1])])
def test_a_bad_call_is_refused(op, ends):
    cuts = np.array(ends, np.int64)
    with pytest.raises(InputError, match=r"ends of the batches|unknown op"):
        open_test_pool(1).color(EventBatches(0, as_table([("a", "b", op, 0)]).drop(["time"]), cuts, cuts))
