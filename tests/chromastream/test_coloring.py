import copy
import pickle
import random
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import networkx as nx
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from chromastream import ChromastreamError, Coloring, read_changelog
from pipelines import run
from schemas.events import Op
from tests.chromastream.oracle import assert_proper, conflicts
from tests.model import SECOND, batches_of_log, random_events, write_log

MODELS = ["vertex", "distance-2", "shared", "edge"]


def churn(live, draw, pairs, ids):
    """Makes one random call, and keeps the set of pairs up to date."""
    is_shared = live._pool.model == "shared"
    chosen = [tuple(draw.sample(ids, 2)) for _ in range(draw.randrange(12))]
    both = [*chosen, *([] if is_shared else [pair[::-1] for pair in chosen])]
    match draw.randrange(6):
        case 0:
            pairs -= {*both}
            return live.remove_edges(chosen)
        case 1:
            gone = draw.choice(ids)
            pairs -= {pair for pair in pairs if gone in pair[: 1 if is_shared else 2]}
            return live.remove_vertices([gone])
    pairs |= {*chosen}
    return live.add_edges(chosen)


@pytest.mark.parametrize("model", MODELS)
def test_it_stays_proper_and_its_deltas_say_all_that_changes(model):
    draw, live, pairs, followed = random.Random(model), Coloring(model=model), set(), {}
    ids = [*range(8), *map(str, range(8)), (1, 2), (2, "1"), 2.5]
    for _ in range(150):
        for key, (old, new) in churn(live, draw, pairs, ids).items():
            assert followed.pop(key, None) == old != new
            followed |= {} if new is None else {key: new}
        assert followed == live
        assert_proper(live, conflicts(pairs, model))
        assert live.lower_bound <= live.palette == max(followed.values(), default=-1) + 1
        assert live.members(1) == {key for key, color in followed.items() if color == 1}


@pytest.mark.parametrize(
    "keywords", [{"edge_ttl": "60s"}, {"max_colors": 3}, {"partitions": 2}, *({"model": m} for m in MODELS)], ids=str
)
@pytest.mark.parametrize("spell", [str, int])
def test_the_same_batches_give_the_deltas_of_the_pipeline(tmp_path, keywords, spell):
    events = random_events(2, 400, 30, vertex_deletes=0)
    flags = [f"--{name}={value}" for name, value in keywords.items()]
    log = write_log(tmp_path / "log.csv", events)
    assert run.main([f"--input={log}", f"--output={tmp_path}/out", "--batch-size=25", "--quiet", *flags]) == 0
    live = Coloring(**keywords)
    for rows, batch in zip(batches_of_log(events, 25), read_changelog(tmp_path / "out"), strict=True):
        table = [(spell(src), spell(dst), op.name.lower(), time // SECOND) for src, dst, op, time in rows]
        expected = {}
        for delta in batch.deltas.to_pylist():
            key = (spell(delta["vertex"]), spell(delta["other"])) if "other" in delta else spell(delta["vertex"])
            expected[key] = delta["old_color"], delta["new_color"]
        assert live.apply(pl.DataFrame(table, ["src", "dst", "op", "time"], orient="row")) == expected
        stats = batch.stats
        assert (live.palette, live.lower_bound) == (stats["palette"], stats["lower_bound"])
        assert live.overflow == stats.get("overflow", 0)


def test_pairs_and_a_table_of_them_are_the_same_batch():
    by_pairs, by_table = Coloring(edge_ttl=50), Coloring(edge_ttl=50)
    for rows in batches_of_log(random_events(4, 300, 20, vertex_deletes=0), 10):
        pairs = [row[:2] for row in rows]
        method = "add_edges" if rows[0][2] == Op.INSERT else "remove_edges"
        table = pd.DataFrame(pairs, columns=["x", "y"])
        assert getattr(by_pairs, method)(pairs) == getattr(by_table, method)(table, columns=("x", "y"))
    assert by_pairs


def test_integers_that_pandas_made_floats_for_a_gap_stay_integers():
    table = pd.DataFrame({"src": [1, 3], "dst": [2, None], "op": ["insert", "insert_vertex"]})
    assert [repr(vertex) for vertex in Coloring().apply(table)] == ["1", "2", "3"]


def test_constraints_hold_and_overflow_is_counted():
    live = Coloring(max_colors=3)
    assert live.add_vertices(["roof"], color=2) == {"roof": (None, 2)}
    assert live.add_vertices(["lab", "hall"], allowed={1}) == {"lab": (None, 1), "hall": (None, 1)}
    live.add_edges([("lab", "hall")])
    assert live.overflow == 1 and {live["lab"], live["hall"]} == {1, 3} and "1 in overflow" in repr(live)
    live.add_vertices(["lab"], allowed=range(3))
    assert live.overflow == 0 and live["hall"] == 1
    live.apply(pa.table({"op": ["insert_vertex"], "src": ["roof"], "dst": [None], "allowed": [[0]]}))
    assert live["roof"] == 0
    assert live.remove_vertices(["roof", "unknown"]) == {"roof": (0, None)}

    links = Coloring(model="edge")
    links.add_vertices([(10, 9)], allowed=5)
    links.add_edges([(9, 10)])
    assert links[9, 10] == links[10, 9] == links[frozenset([9, 10])] == 5 and (9, 8) not in links


def test_a_bipartite_graph_s_vertices_are_named_by_their_keys():
    live = Coloring(bipartite=True)
    live.add_edges([(1, 1), (2, 1)])
    assert live.remove_vertices([2]).keys() == {"L:2"}
    assert live.remove_vertices(["R:1"]).keys() == {"L:1", "R:1"}


def test_edges_expire_by_the_times_that_are_given():
    live, noon = Coloring(edge_ttl=timedelta(minutes=5)), datetime(2026, 1, 5, 12, tzinfo=UTC)
    live.add_edges([(1, 2)], time=noon)
    live.add_edges([(3, 4)])
    live.add_edges(nx.Graph([(5, 6)]), time=noon.timestamp() + 299)
    assert len(live) == 6
    assert live.add_edges([], time="2026-01-05T12:05:00Z").keys() == {1, 2, 3, 4}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda live: live.add_edges([(5, 6), (None, 1)]), r"pair 1, \(None, 1\): an id is missing"),
        (
            lambda live: live.add_edges(pd.DataFrame({"src": [5, 6], "dst": [7, None]})),
            "row 1 of the table: dst is miss",
        ),
        (lambda live: live.add_edges(pd.DataFrame({"src": [5, pd.NA], "dst": [7, 8]})), "row 1 .*src is missing"),
        (lambda live: live.add_edges(pl.DataFrame({"src": [5.0, float("nan")], "dst": [7, 8]})), "src is missing"),
        (lambda live: live.add_edges({"src": ["a", ""], "dst": ["b", "c"]}), "row 1 .*src is empty"),
        (lambda live: live.apply({"src": [5, 1], "dst": [6, 2], "op": ["add", "zap"]}), "row 1 .*unknown op 'zap'"),
        (lambda live: live.apply({"src": [5, 1], "dst": [6, 2], "time": [3, None]}), "row 1 .*the time is missing"),
        (lambda live: live.apply({"src": [5, 1], "dst": [6]}), "differ in length"),
        (lambda live: live.apply(pa.table({"src": [5], "note": ["x"], "z": [1]})), 'cannot tell.*columns="src=NAME'),
        (lambda live: live.remove_edges({"src": [1], "dst": [2], "op": ["insert"]}), "give it to `apply`"),
        (lambda live: live.add_edges([(5, 6)], time="soon"), "soon"),
        (lambda live: live.add_edges((5, 6)), "item 0 is 5, but an edge is a pair"),
        (lambda live: live.add_edges([(5, 6)], columns="src,dst"), "columns names those of a table"),
        (lambda live: live.add_vertices("abc"), r"as in \['abc'\]"),
        (lambda live: live.add_vertices([5, None]), "vertex 1, None: an id is missing"),
        (lambda live: live.add_vertices([5], color=4), "color is 4, but max_colors=4 allows only 0 to 3"),
        (lambda live: live.add_vertices([5], allowed=[]), "allowed is an empty list"),
        (lambda live: live.remove_vertices([1, [2]]), "vertex 1.*must be hashable"),
    ],
)
def test_a_refused_call_names_the_cause_and_changes_nothing(call, message):
    live, twin = Coloring(max_colors=4, edge_ttl=3), Coloring(max_colors=4, edge_ttl=3)
    assert live.add_edges([(1, 2), (2, 3)]) == twin.add_edges([(1, 2), (2, 3)])
    with pytest.raises(ChromastreamError, match=message):
        call(live)
    assert repr(live) == repr(twin) and live.add_edges([(1, 3), (6, 5)]) == twin.add_edges([(1, 3), (6, 5)])


def test_a_wrong_keyword_is_also_a_type_error_and_the_mapping_is_read_only():
    with pytest.raises(TypeError, match="unknown keyword 'batch_size'"):
        Coloring(batch_size=5)
    with pytest.raises(TypeError):
        Coloring()["a"] = 1
    with pytest.raises(TypeError, match="use its `save`"):
        pickle.dumps(Coloring())
    live = Coloring(algorithm="dc-star")
    with pytest.raises(ChromastreamError, match="cannot honor insert_vertex"):
        live.add_vertices(["a"])
    assert len(live.add_edges([(1, 2)])) == 2


def test_the_repr_and_the_table_show_the_coloring():
    live = Coloring(max_colors=9)
    assert live.to_arrow().num_rows == 0
    live.add_vertices(range(6), color=0)
    assert repr(live) == (
        "<Coloring of 6 vertices, 0 edges, 1 color (at least 1 needed), max_colors=9: "
        "{0: 0, 1: 0, 2: 0, 3: 0, 4: 0, ...}>"
    )
    assert live.to_arrow().schema == pa.schema({"vertex": pa.int64(), "color": pa.int32()})
    live.add_vertices(["x"], color=2)
    assert live.to_arrow().to_pydict() == {"vertex": [*"012345x"], "color": [0] * 6 + [2]}
    links = Coloring(model="edge")
    links.add_edges([("b", "a")])
    assert links.to_arrow().to_pylist() == [{"vertex": "a", "other": "b", "color": 0}]


@pytest.mark.parametrize("model", MODELS)
def test_ids_that_have_gone_are_forgotten(model):
    live = Coloring(model=model)
    live.add_edges([((0, "kept"), 0.5)])
    for start in range(0, 20_000, 200):
        pairs = [(number, (number,)) for number in range(start, start + 200)]
        live.add_edges(pairs)
        live.remove_edges(pairs)
    assert len(live._pool.names) < 2500
    kept = set(live)
    assert kept and kept == live.remove_edges([((0, "kept"), 0.5)]).keys()


def test_threads_may_change_one_coloring():
    live, graph = Coloring(), nx.gnm_random_graph(60, 600, 1)
    with ThreadPoolExecutor(4) as threads:
        list(threads.map(live.add_edges, ([edge] for edge in graph.edges)))
    assert_proper(live, graph)


@pytest.mark.parametrize("way", ["deepcopy", "file"])
@pytest.mark.parametrize(
    "keywords",
    [{"edge_ttl": 90}, {"max_colors": 3, "balance": True}, {"partitions": 3}, *({"model": m} for m in MODELS)],
    ids=str,
)
def test_a_copy_goes_on_as_the_original_does(tmp_path, keywords, way):
    live, ids = Coloring(**keywords), [*range(9), "3", "é", "", (1, ("a", 2)), (), 10**30]
    draw = random.Random(1)
    for _ in range(4):
        if way == "file":
            live.save(tmp_path / "saved")
        before, twin = dict(live), Coloring.load(tmp_path / "saved") if way == "file" else copy.deepcopy(live)
        assert twin == live and repr(twin).split(": {")[0] == repr(live).split(": {")[0]
        seed = draw.random()
        went = [churn(twin, random.Random(seed + step), set(), ids) for step in range(25)]
        assert live == before
        assert went == [churn(live, random.Random(seed + step), set(), ids) for step in range(25)]
        live.add_vertices([(4, 5)], allowed=[1, 2])


def test_a_save_that_fails_leaves_the_earlier_file(tmp_path, monkeypatch):
    live, path = Coloring(), tmp_path / "new" / "saved"
    live.add_edges([(1, 2)])
    live.save(path)
    saved = path.read_bytes()
    live.add_edges([(1, (2, 2.5))])
    with pytest.raises(ChromastreamError, match=r"cannot save the id \(2, 2.5\)"):
        live.save(path)
    live.remove_vertices([(2, 2.5)])

    def full_disk(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(ChromastreamError, match=r"cannot write .*saved: No space left"):
        live.save(path)
    assert [file.read_bytes() for file in path.parent.iterdir()] == [saved]


def test_a_damaged_or_newer_file_is_refused(tmp_path):
    live, path = Coloring(), tmp_path / "saved"
    live.add_edges([(1, 2)])
    live.save(path)
    saved = path.read_bytes()
    for data, message in [
        (saved[:-1], "damaged: it has"),
        (saved[:-20] + b"?" + saved[-19:], "checksum does not match"),
        (saved[:8] + b"\x63" + saved[9:], "format 99.*upgrade"),
        (b"src,dst\n", "does not begin as a state file"),
    ]:
        path.write_bytes(data)
        with pytest.raises(ChromastreamError, match=message):
            Coloring.load(path)
    with pytest.raises(ChromastreamError, match="cannot read"):
        Coloring.load(tmp_path)
