import random
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gpu_worker.graph_state import GraphState
from schemas.events import Op
from schemas.graph import GraphSettings
from tests.model import SECOND, Model, as_table, edge, random_events

STATS = ("event_time", "ignored", "late", "inserted", "deleted")
KINDS = [GraphSettings(ttl, directed) for ttl in (None, 40 * SECOND, 1500 * SECOND) for directed in (False, True)]
every_kind = pytest.mark.parametrize("graph", KINDS, ids=str)


def name_of_any_length(number):
    return str(number).rjust(number % 60, "é" if number % 7 == 0 else "0")


def cut(items, seed, longest):
    draw, ends = random.Random(seed), [0]
    while ends[-1] < len(items):
        ends.append(ends[-1] + draw.randint(1, longest))
    return [items[start:end] for start, end in pairwise(ends)]


def apply(graph_state, batches):
    """Applies the batches in one call, from columns whose chunks are slices and end anywhere."""
    table = as_table([event for batch in batches for event in batch])
    chunked = pa.Table.from_batches(table.to_batches(max_chunksize=97), table.schema)
    return graph_state.apply(chunked, np.cumsum([len(batch) for batch in batches], dtype=np.int64))


def changes_by_batch(applied, *columns):
    changes = applied.changes
    rows = list(zip(*(columns or (changes.src, changes.dst)), changes.insert, strict=True))
    return [rows[start:end] for start, end in pairwise([0, *changes.ends])]


def state(graph_state):
    record = graph_state.snapshot()
    return record.names, record.arcs.sort_by([("src", "ascending"), ("dst", "ascending")]), record.event_time


def check_against_model(graph, calls):
    graph_state, model, edges = GraphState(graph), Model(graph.edge_ttl, graph.directed), set()
    # Names are asked for only after the last call, when ids have passed through many hands.
    for batches, applied in [(batches, apply(graph_state, batches)) for batches in calls]:
        changes = applied.changes
        names = (graph_state.names_in(applied, ids, changes.ends).to_pylist() for ids in (changes.src, changes.dst))
        for index, (batch, rows) in enumerate(zip(batches, changes_by_batch(applied, *names), strict=True)):
            row = model.apply(batch)
            assert {name: getattr(applied, name)[index] for name in STATS} == {name: row[name] for name in STATS}
            before, edges = edges, model.edges
            expected = [(pair, pair in edges) for pair in before ^ edges]
            assert sorted((edge(src, dst), insert) for src, dst, insert in rows) == sorted(expected)
    src, dst = (graph_state.names(ids).to_pylist() for ids in graph_state.edges())
    assert sorted(map(edge, src, dst)) == sorted(edges)
    assert sorted(graph_state.snapshot().names["name"].to_pylist()) == sorted(model.vertices)


small_events = st.tuples(st.sampled_from("abcd"), st.sampled_from("abcd"), st.sampled_from(Op), st.integers(-4, 8))


@settings(max_examples=150)
@given(
    st.builds(GraphSettings, st.none() | st.integers(1, 6), st.booleans()),
    st.lists(st.lists(st.lists(small_events, min_size=1, max_size=6), max_size=4), max_size=4),
)
def test_small_streams_follow_the_model(graph, calls):
    check_against_model(graph, calls)


@every_kind
@pytest.mark.parametrize(("vertices", "longest_batch", "disorder"), [(12, 5, 0), (60, 150, 90), (4000, 1500, 600)])
def test_long_streams_follow_the_model(graph, vertices, longest_batch, disorder):
    events = random_events(1, 2000 + vertices, vertices, disorder=disorder, name=name_of_any_length)
    check_against_model(graph, cut(cut(events, 2, longest_batch), 3, 4))


@every_kind
def test_changes_and_ids_do_not_depend_on_calls_or_restarts(graph):
    batches = cut(random_events(4, 5000, 300, disorder=60, name=name_of_any_length), 5, 60)
    whole = GraphState(graph)
    expected = changes_by_batch(apply(whole, batches))

    graph_state, records, changes = GraphState(graph), [], []
    for index, call in enumerate(cut(batches, 6, 12)):
        applied = apply(graph_state, call)
        changes += changes_by_batch(applied)
        records = [graph_state.snapshot()] if index % 4 == 3 else [*records, applied.record]
        recovered = GraphState(graph)
        for record in records:
            recovered.restore(record)
        assert state(recovered) == state(graph_state)
        graph_state = recovered
    assert changes == expected
    assert state(graph_state) == state(whole)


def test_a_new_vertex_takes_the_lowest_id_that_was_free_before_its_batch():
    graph_state = GraphState(GraphSettings())
    batches = [
        [("a", "b", Op.INSERT, 0), ("c", "d", Op.INSERT, 0)],
        [("a", "", Op.DELETE_VERTEX, 1), ("e", "c", Op.INSERT, 1)],
        [("f", "c", Op.INSERT, 2), ("g", "g", Op.INSERT, 2), ("h", "c", Op.DELETE, 2)],
    ]
    apply(graph_state, batches)
    assert graph_state.snapshot().names.to_pydict() == {"id": [0, 2, 3, 4], "name": ["f", "c", "d", "e"]}


def test_names_that_differ_only_in_padding_or_at_the_far_end_are_apart():
    names = ["7", "007", "7\0", "7\0\0", *("x" * size + end for size in (22, 23, 24, 47, 48, 5000) for end in "ab\0")]
    check_against_model(GraphSettings(), [[[("hub", name, Op.INSERT, 0) for name in names * 2]]])


def test_a_star_is_built_and_torn_down_leaf_by_leaf():
    leaves = [str(leaf) for leaf in range(100_000)]
    graph_state = GraphState(GraphSettings())
    built = apply(graph_state, [[("hub", leaf, Op.INSERT, 0) for leaf in leaves]])
    halved = apply(graph_state, [[(leaf, "", Op.DELETE_VERTEX, 1)] for leaf in leaves[::2]])
    gone = apply(graph_state, [[("hub", "", Op.DELETE_VERTEX, 2)]])
    assert (built.inserted.sum(), halved.deleted.sum(), gone.deleted.sum()) == (100_000, 50_000, 50_000)
    assert graph_state.snapshot().names.num_rows == 0


def test_an_empty_graph_state_is_stored_and_restored():
    graph_state = GraphState(GraphSettings(edge_ttl=SECOND))
    graph_state.restore(GraphState(GraphSettings(edge_ttl=SECOND)).snapshot())
    assert graph_state.snapshot().event_time is None
    assert apply(graph_state, [[("a", "b", Op.INSERT, -5)]]).late.tolist() == [0]


def test_names_come_in_chunks_that_fit_a_string_column(monkeypatch):
    monkeypatch.setattr("gpu_worker.graph_state._MAX_STRING_BYTES", 8)
    graph_state = GraphState(GraphSettings())
    apply(graph_state, [[("alice", "bob", Op.INSERT, 0)]])
    chunks = graph_state.names(np.array([0, 1, 1, 1, 0])).chunks
    assert [chunk.to_pylist() for chunk in chunks] == [["alice", "bob"], ["bob", "bob"], ["alice"]]


@pytest.mark.parametrize(("op", "ends"), [(0, [2]), (0, []), (0, [1, 0, 1]), (0, [-1, 1]), (3, [1]), (-1, [1])])
def test_a_bad_call_changes_nothing(op, ends):
    graph_state = GraphState(GraphSettings())
    with pytest.raises(ValueError, match=r"ends of the batches|unknown op"):
        graph_state.apply(as_table([("a", "b", op, 0)]), np.array(ends, np.int64))
    assert state(graph_state) == state(GraphState(GraphSettings()))


@pytest.mark.parametrize(
    ("table", "column", "values", "complaint"),
    [
        ("names", "name", ["a", "a"], "there twice"),
        ("names", "id", [0, -1], "negative id"),
        ("names", "id", [0, 5], "has no edge"),
        ("names", "id", [0], "without a name"),
        ("arcs", "dst", [0], "no edge"),
    ],
)
def test_a_record_that_makes_no_sense_is_refused(table, column, values, complaint):
    record = apply(GraphState(GraphSettings()), [[("a", "b", Op.INSERT, 0)]]).record
    rows = getattr(record, table).slice(0, len(values))
    damaged = pa.table(rows.to_pydict() | {column: values}, schema=rows.schema)
    with pytest.raises(ValueError, match=complaint):
        GraphState(GraphSettings()).restore(replace(record, **{table: damaged}))
