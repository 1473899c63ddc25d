import random
from datetime import date, timedelta
from enum import Enum

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from chromastream import ChromastreamError, Coloring, ColorView, color
from pipelines import run
from tests.chromastream.oracle import assert_proper, conflicts
from tests.model import random_events, with_declarations, write_log

MODELS = ["vertex", "distance-2", "shared", "edge"]
PAIRS = [(random.Random(seed).randrange(30), random.Random(-seed - 99).randrange(30)) for seed in range(120)]
COLUMNS = {"src": [a for a, _ in PAIRS], "dst": [b for _, b in PAIRS]}
KINDS = {
    "generator": lambda: (list(pair) for pair in PAIRS),
    "numpy": lambda: np.array(PAIRS),
    "series of pairs": lambda: pd.Series(PAIRS),
    "dict of columns": lambda: COLUMNS,
    "list of dicts": lambda: [{"source": a, "target": b} for a, b in PAIRS],
    "pandas": lambda: pd.DataFrame(COLUMNS | {"note": [object()] * len(PAIRS)}, index=range(500, 500 - len(PAIRS), -1)),
    "pandas without names": lambda: pd.DataFrame(PAIRS),
    "pandas of objects": lambda: pd.DataFrame(COLUMNS, dtype=object),
    "pandas of categories": lambda: pd.DataFrame(COLUMNS, dtype="category"),
    "polars": lambda: pl.DataFrame(COLUMNS),
    "lazy polars": lambda: pl.LazyFrame(COLUMNS),
    "arrow in chunks": lambda: pa.Table.from_batches(pa.table(COLUMNS).to_batches(7)),
    "arrow reader": lambda: pa.table(COLUMNS).to_reader(),
}


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_input_gives_the_colors_of_its_pairs(kind, model):
    colors = color(KINDS[kind](), model=model)
    assert colors == color(PAIRS, model=model)
    assert_proper(colors, conflicts(PAIRS, model))
    assert {type(part) for key in colors for part in (key if model == "edge" else [key])} == {int}


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, pa.table])
def test_text_ids_come_back_as_written_and_columns_are_found_or_named(frame):
    ends = [" a", "007", "é\t"], ["007", "7", " a"]
    found = color(frame({"weight": [0.5, 1.5, 2.5], "from": ends[0], "to": ends[1]}))
    assert_proper(found, nx.Graph(zip(*ends, strict=True)))
    table = frame({"w": ["x", "y", "z"], "p, q": ends[0], "r": ends[1]})
    for columns in {"src": "p, q", "dst": "r"}, ("p, q", "r"), "_,src,dst", ["_", "src", "dst"]:
        assert color(table, columns=columns) == found


@pytest.mark.parametrize("seed", range(12))
def test_a_networkx_graph_is_colored_alike_by_the_engine_and_by_the_pool(seed):
    draw = random.Random(seed)
    kind = draw.choice([nx.Graph, nx.DiGraph, nx.MultiGraph])
    graph = kind(nx.gnm_random_graph(150, draw.choice([60, 900]), seed))
    graph.add_edges_from([(3, 3), (150, 150)])
    labels = draw.choice([lambda n: n, lambda n: -n, lambda n: 151 - n, str, lambda n: (n, "x")])
    graph = nx.relabel_nodes(graph, labels)
    colors = color(graph)
    assert_proper(colors, nx.Graph(graph))
    live = Coloring()
    live.add_edges(graph)
    assert colors == color(graph, model="vertex") and live.keys() == colors.keys()
    assert all(colors[node] == (live[node] if {*nx.all_neighbors(graph, node)} - {node} else 0) for node in graph)


def test_any_hashable_is_an_id_and_comes_back_as_itself():
    class Band(Enum):
        LOW = 1

    nodes = [7, "7", "", "\0", "\x010", "\ud800", "x" * 99_999, 2.5, 10**30, True, (7, "7"), frozenset([1]), b"7"]
    nodes += [Band.LOW, date(2026, 1, 5), object(), np.int64(9)]
    graph = nx.cycle_graph(nodes)
    for colors in (
        color(graph),
        color(graph, max_colors=3),
        color(graph.edges),
        color(pd.DataFrame(list(graph.edges)[4:])),
    ):
        assert {id(key) for key in colors} <= {id(node) for node in nodes}
        assert all(colors[a] != colors[b] for a, b in list(graph.edges)[4:])
    assert_proper(color(graph), graph)
    assert_proper(color(graph, model="edge"), nx.line_graph(graph))


def test_lone_nodes_have_a_color_with_any_algorithm_and_nothing_has_none():
    graph = nx.Graph([(1, 2)])
    graph.add_node("lone")
    for keywords in {}, {"algorithm": "dc-star"}, {"algorithm": "dc-star", "directed": True}, {"model": "distance-2"}:
        assert_proper(color(graph, **keywords), graph)
    assert sorted(color(nx.disjoint_union(nx.path_graph(2), nx.empty_graph(6)), balance=True).values()).count(1) == 4
    assert color([]) == color(nx.Graph()) == color(pd.DataFrame()) == color([], batch_size=2) == {}


def test_an_undirected_graph_must_say_which_side_is_colored():
    graph = nx.Graph([("ann", "algebra"), ("botany", "ann")])
    with pytest.raises(ChromastreamError, match="attribute `bipartite`"):
        color(graph, model="shared")
    graph.add_node("drawing")
    nx.set_node_attributes(graph, {node: int(node == "ann") for node in graph}, "bipartite")
    slots = color(graph, model="shared")
    assert slots.keys() == {"algebra", "botany", "drawing"} and slots["algebra"] != slots["botany"]
    assert color(nx.DiGraph([(1, 2), (2, 2), (2, 3)]), model="shared") in ({1: 0, 2: 1}, {1: 1, 2: 0})
    assert color([(7, "7")], bipartite=True).keys() == {"L:7", "R:7"}


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"edge_ttl": "40s", "directed": True, "batch_window": "25s"},
        {"max_colors": 4, "balance": True, "partitions": 3},
        {"bipartite": True, "algorithm": "lvcu:effort=6"},
        *({"model": model} for model in MODELS[1:]),
    ],
    ids=str,
)
def test_a_log_gets_the_colors_that_the_pipeline_gives_it(tmp_path, keywords):
    events = random_events(5, 600, 40, disorder=9)
    if "max_colors" in keywords:
        events = with_declarations(events, 5, 40, 4)
        (plan := tmp_path / "plan.csv").write_text("vertex,color\n3,2\nspare,1\n")
        keywords = keywords | {"vertices": plan}
    log = write_log(tmp_path / "log.csv", events)
    flags = [f"--{name}" + f"={value}" * (value is not True) for name, value in keywords.items()]
    assert run.main([f"--input={log}", f"--output={tmp_path}/out", "--batch-size=50", "--quiet", *flags]) == 0
    expected = dict(ColorView(tmp_path / "out"))
    assert expected and color(log, batch_size=50, **keywords) == expected
    assert color(pd.read_csv(log, dtype={"src": str, "dst": str}), batch_size=50, **keywords) == expected


def test_pairs_take_their_numbers_as_seconds():
    assert color([(1, 2), (3, 4), (5, 6)], edge_ttl=timedelta(seconds=2)).keys() == {3, 4, 5, 6}


@pytest.mark.parametrize(
    ("graph", "keywords", "message"),
    [
        (PAIRS, {"max_colours": 3}, "unknown keyword 'max_colours'; did you mean max_colors"),
        (PAIRS, {"max_colors": 0}, "max_colors: expected a whole number from 1"),
        (PAIRS, {"max_colors": True}, "max_colors: expected a whole number"),
        (PAIRS, {"model": "edges"}, "model: expected one of vertex"),
        (PAIRS, {"balance": "no"}, "balance must be True or False"),
        (PAIRS, {"edge_ttl": "soon"}, "edge_ttl: expected a duration"),
        (PAIRS, {"model": "edge", "partitions": 2}, 'model="edge" cannot be partitioned.*give partitions=1'),
        (COLUMNS, {"columns": ("src", "to")}, "no columns are named 'to'; it has 'src', 'dst'"),
        ({"a": [1], "b": [2]}, {}, "item 0 is 'a', but an edge is a pair"),
        (["ab"], {}, "item 0 is 'ab', but an edge is a pair"),
        ([(1, 2), (1, 2, 3)], {}, r"item 1 is \(1, 2, 3\)"),
        ([(1, 2), (3, float("nan"))], {}, r"pair 1, \(3, nan\): an id is missing"),
        ([(1, [2])], {}, "pair 0.*must be hashable"),
        (pa.table({"src": [[1]], "dst": [2]}), {}, "the column 'src' holds lists"),
        ({"src": [1], "dst": [2], "time": ["02/04/2021"]}, {}, 'give time_format="%d/%m/%Y" or'),
        (7, {}, "expected a NetworkX graph"),
        ("no-such.csv", {}, "cannot read no-such.csv"),
    ],
)
def test_what_is_wrong_is_named(graph, keywords, message):
    with pytest.raises(ChromastreamError, match=message):
        color(graph, **keywords)


def test_bad_rows_may_be_left_out_with_a_warning(tmp_path, caplog):
    (log := tmp_path / "log.csv").write_text("src,dst\na,b\nc,\n")
    assert color(log, on_error="skip") == color({"src": ["a", "c"], "dst": ["b", None]}, on_error="skip")
    assert [message[:30] for message in caplog.messages if "left" in message] == ["bad rows that were left out: 1"] * 2


def test_a_doubtful_choice_of_columns_gets_a_warning_unless_they_are_named(caplog):
    table = pd.DataFrame({"a": [n / 8 + 0.01 for n in range(40)], "b": [n % 5 for n in range(40)]})
    assert color(table, columns=("a", "b")) and not caplog.messages
    assert color(table) and "the table: " in caplog.text and "--" not in caplog.text
