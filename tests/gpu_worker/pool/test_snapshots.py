"""A pool that is filled from a snapshot: it goes on as the first would have, or with any other layout."""

import pyarrow as pa
import pytest

from gpu_worker.pool.protocol import read_snapshot
from pipelines.generate.workloads.communities import Communities
from pipelines.generate.workloads.rmat import Rmat
from schemas.errors import InputError
from schemas.graph import ARCS, COUNTERS, LAYOUT, LOCAL_IDS, VERTICES
from tests.gpu_worker.pool.events import Follower, cut, every_kind, name_of_any_length
from tests.gpu_worker.pool.streams import drawn_batches, follow, open_test_pool, pool_for
from tests.gpu_worker.streams import assert_same, random_stream
from tests.model import random_events

LAYOUTS = [(1, 1), (2, 1), (3, 2), (8, 1)]


def calls_of(seed):
    return cut(cut(random_events(seed, 3000, 150, deletes=0.2, disorder=60, name=name_of_any_length), 5, 90), 6, 6)


def refilled(tables, clique, *layout, **settings):
    pool = open_test_pool(*layout, **settings)
    for table in tables:
        pool.restore(table)
    pool.finish_restore(clique)
    return pool


@every_kind
@pytest.mark.parametrize("layout", LAYOUTS, ids=str)
def test_a_pool_that_is_restored_after_every_call_gives_the_same_deltas(layout, graph):
    unbroken, pool, follower = (
        open_test_pool(*layout, graph=graph),
        open_test_pool(*layout, graph=graph),
        Follower(graph),
    )
    for batches in calls_of(4):
        taken, colored = follower.color(pool, batches)
        expected = unbroken.color(taken)
        assert (colored.deltas, colored.counts, colored.clique) == (expected.deltas, expected.counts, expected.clique)
        pool = refilled(read_snapshot(pool), colored.clique, *layout, graph=graph)


@pytest.mark.parametrize("algorithm", ["lvcu:effort=0", "lvcu", "lvcu:effort=6", "lvcu-paper"])
@pytest.mark.parametrize("layout", LAYOUTS, ids=str)
def test_the_same_holds_where_searches_rebuilds_and_moves_have_work(layout, algorithm):
    rising = drawn_batches(Rmat(vertices=1000, events=12_000, deletions=0.2), 600)
    grouped = drawn_batches(Communities(vertices=3000, events=10_000, communities=16), 1000)
    falling = [[(a, b, False) for a, b, _ in batch] for batch in grouped + rising]
    unbroken, pool = pool_for(*layout, algorithm), pool_for(*layout, algorithm)
    for batch in rising + grouped + falling + rising[:2]:
        assert_same(pool.color(batch), unbroken.color(batch))
        pool = pool_for(*layout, algorithm).copy_from(pool)


@pytest.mark.parametrize("ghost_layers", [1, 2])
@pytest.mark.parametrize(("before", "after"), [(4, 4), (4, 8), (8, 3), (1, 4), (4, 1), (2, 70)])
def test_a_restore_changes_no_color_with_any_number_of_partitions(before, after, ghost_layers):
    batches = list(random_stream(4))
    first = pool_for(before)
    oracle = follow(first, batches[:15])
    second = pool_for(after, ghost_layers).copy_from(first)
    if before == after:
        assert second.owners() == first.owners()
    assert len(set(second.owners().values())) >= min(after, 8)
    assert follow(second, [[], *batches[15:]], oracle, ghost_layers if after > 1 else None).colors == {}


@every_kind
@pytest.mark.parametrize(("before", "after"), [((1,), (1, 1, "dc-local")), ((1,), (3, 2)), ((4,), (1,)), ((3,), (3,))])
def test_batches_are_adopted_with_the_deltas_that_another_pool_gave(before, after, graph):
    calls, first, follower = calls_of(7), open_test_pool(*before, graph=graph), Follower(graph)
    for batches in calls[:5]:
        follower.color(first, batches)
    second = open_test_pool(*after, graph=graph)
    for table in read_snapshot(first):
        if table.schema not in (COUNTERS, LOCAL_IDS):
            second.restore(table)
    for batches in calls[5:12]:
        taken, colored = follower.color(first, batches)
        second.adopt(taken, colored.deltas)
    second.finish_restore(colored.clique)
    follower.check_snapshot(second)
    for batches in calls[12:]:
        follower.color(second, batches)


@pytest.mark.parametrize("partitions", [1, 4])
def test_a_snapshot_comes_in_tables_that_do_not_grow_with_the_graph(partitions):
    pool = pool_for(partitions)
    pool.color(*drawn_batches(Communities(vertices=150_000, events=600_000), 100_000))
    tables = list(read_snapshot(pool))
    assert all(sum(table.schema == schema for table in tables) > 1 for schema in (VERTICES, ARCS))
    assert max(table.nbytes for table in tables) < 3 << 20


PATH = {"id": [0, 1, 2], "name": ["a", "b", "c"], "color": [0, 1, 0], "owner": [0, 3, 6], "src": [0, 1], "dst": [1, 2]}


@pytest.mark.parametrize("partitions", [1, 2])
@pytest.mark.parametrize(
    ("changed", "complaint"),
    [
        ({"name": ["a", "a", "c"]}, "there twice"),
        ({"id": [0, 1, 1]}, "there twice"),
        ({"id": [0, 1, -1]}, "out of range"),
        ({"color": [0, 1, -1]}, "color is out of range"),
        ({"color": [0, 1, 2**31 - 1]}, "color is out of range"),
        ({"color": [0, 1, 1]}, "not proper"),
        ({"dst": [1, 7]}, "does not join two vertices"),
        ({"dst": [1, -1]}, "does not join two vertices"),
        ({"dst": [1, 0]}, "not proper|has no edge"),
        ({"clique": [0, 2]}, "clique is not one"),
        ({"clique": [0, 0]}, "clique is not one"),
    ],
)
def test_a_snapshot_that_makes_no_sense_is_refused(changed, complaint, partitions):
    columns = PATH | changed
    layout = pa.Table.from_pylist([{"algorithm": "", "partitions": 7, "ghost_layers": 1, "version": 0}], LAYOUT)
    vertices, arcs = (pa.table([columns[name] for name in schema.names], schema=schema) for schema in (VERTICES, ARCS))
    with pytest.raises(InputError, match=complaint):
        refilled([layout, vertices, arcs], vertices.take(columns.get("clique", [0, 1])), partitions)


@pytest.mark.parametrize("partitions", [1, 2])
@pytest.mark.parametrize("value", [-(2**63), 2**62])
def test_a_counter_out_of_range_is_refused(partitions, value):
    pool = pool_for(partitions)
    pool.color([(0, 1, True)])
    layout, counters, *rest = read_snapshot(pool)
    for at in range(counters.num_rows):
        values = counters["value"].to_pylist()
        values[at] = value
        with pytest.raises(InputError, match="counter is out of range"):
            refilled([layout, counters.set_column(1, "value", [values]), *rest], pool.last_clique, partitions)
