import gzip
from collections import Counter
from pathlib import Path

import igraph
import numpy as np
import pyarrow as pa
import pytest

from operators.decode.logs import find_files, read_log
from pipelines.generate import main
from pipelines.generate.workloads import KINDS, UpdateStream
from pipelines.generate.workloads.bipartite import Bipartite
from pipelines.generate.workloads.communities import Communities
from pipelines.generate.workloads.increasing import Increasing
from pipelines.generate.workloads.rmat import Rmat
from pipelines.generate.workloads.social import Social
from schemas.events import Op
from schemas.log_settings import LogSettings
from tests.commands import chromastream


def rows(events):
    return list(zip(events.src.tolist(), events.dst.tolist(), events.op.tolist(), strict=True))


def degrees(events):
    return np.bincount(np.concatenate([events.src, events.dst]))


def small(kind, **settings):
    size = (
        {"vertices": 30} if kind in (Increasing, UpdateStream) else {"vertices": 300, "events": 5000, "deletions": 0.3}
    )
    return kind(**size | ({"updates": 500} if kind is UpdateStream else {}) | settings).generate()


@pytest.mark.parametrize("kind", KINDS.values())
def test_a_log_follows_its_seed_and_deletes_only_what_it_has_inserted(kind):
    log = rows(small(kind))
    assert log == rows(small(kind)) != rows(small(kind, seed=2))
    seen = set()
    for u, v, op in log:
        assert 0 <= min(u, v) <= max(u, v) < 300
        if op == Op.INSERT:
            assert u != v
            seen |= {(u, v), u}
        else:
            assert ((u, v) if op == Op.DELETE else u) in seen


@pytest.mark.parametrize("kind", [Social, Rmat, Communities, Bipartite])
@pytest.mark.parametrize("events", [0, 1, 7, 5000])
def test_the_counts_are_as_asked(kind, events):
    log = small(kind, events=events)
    assert (len(log.op), np.count_nonzero(~log.insert)) == (events, int(events * 0.3))


def test_rmat_keeps_to_its_probabilities_at_every_depth():
    log = Rmat(vertices=2**20, events=100_000, probabilities=(0.5, 0.25, 0.15, 0.1)).generate()
    for bit in range(20):
        quadrant = 2 * (log.src >> bit & 1) + (log.dst >> bit & 1)
        assert np.bincount(quadrant) / 100_000 == pytest.approx([0.5, 0.25, 0.15, 0.1], abs=0.01)


def test_the_social_log_has_hubs_and_closed_accounts():
    log = Social().generate()
    assert 0 < np.count_nonzero(log.op == Op.DELETE_VERTEX) < 100
    assert degrees(log).max() > 50 * np.median(degrees(log))


def test_unmixed_communities_are_the_components():
    log = Communities(vertices=1000, events=20_000, communities=8, mixing=0).generate()
    assert igraph.Graph(zip(log.src, log.dst, strict=True)).connected_components().sizes() == [125] * 8


def test_a_bipartite_log_joins_even_to_odd():
    even, skewed = (Bipartite(vertices=1001, skewed=skewed).generate() for skewed in (False, True))
    assert {(u % 2, v % 2) for u, v, _ in rows(even) + rows(skewed)} == {(0, 1)}
    assert degrees(skewed).max() > 10 * degrees(even).max()


def test_each_skew_spreads_the_degrees_further():
    logs = {skew: Increasing(density=0.2, skew=skew).generate() for skew in ("none", "light", "heavy", "hub")}
    assert {len(set(rows(log))) for log in logs.values()} == {3980}
    assert 3 * degrees(logs["none"]).std() < 1.5 * degrees(logs["light"]).std() < degrees(logs["heavy"]).std()
    assert np.sort(degrees(logs["hub"]))[-1] == 199 > 3 * np.sort(degrees(logs["hub"]))[-2]


def test_each_order_gathers_the_early_edges_more_closely():
    logs = [rows(Increasing(order=order).generate()) for order in ("random", "expanding", "node")]
    assert sorted(logs[0]) == sorted(logs[1]) == sorted(logs[2])
    crowding = [sum(n * n for n in Counter(end for row in log[:1000] for end in row[:2]).values()) for log in logs]
    assert 1.05 * crowding[0] < crowding[1] < crowding[2] / 2


def test_variation_moves_the_size_with_the_seed():
    sizes = {len(Increasing(vertices=50, variation=0.2, seed=seed).generate().op) for seed in range(5)}
    assert len(sizes) == 5


@pytest.mark.parametrize("density", [0, 0.3, 1])
def test_every_event_of_a_stream_takes_effect(density):
    live = set()
    for u, v, op in rows(UpdateStream(vertices=6, density=density, updates=2000, decaying=True).generate()):
        assert ((u, v) in live) == (op == Op.DELETE)
        live ^= {(u, v)}


def test_a_decaying_stream_spares_young_edges():
    def deleted_young(decaying):
        born, young = {}, 0
        for now, (u, v, op) in enumerate(rows(UpdateStream(vertices=60, updates=10_000, decaying=decaying).generate())):
            young += op == Op.DELETE and now - born[u, v] < 200
            born[u, v] = now
        return young

    assert 5 * deleted_young(True) < deleted_young(False)


@pytest.mark.parametrize("name", ["log.csv", "new/log.csv.gz", "log.csv.bz2", "log.csv.zst"])
def test_the_file_reads_back_as_the_events(tmp_path, name):
    assert main(["--output", str(tmp_path / name), "social", "--events", "9000", "--span", "1h"]) == 0
    log = read_log(find_files([str(tmp_path / name)]), LogSettings())
    table, events = pa.concat_tables(chunk.events for chunk in log), Social(events=9000).generate()
    assert table["src"].to_pylist() == [f"user{vertex}" for vertex in events.src]
    assert table["op"].to_pylist() == events.op.tolist()
    assert [str(table["time"][row].as_py()) for row in (0, -1)] == [f"2026-01-01 0{hour}:00:00+00:00" for hour in "01"]


def test_standard_output_gets_the_same_log(tmp_path):
    main(["stream", "--vertices", "9", "--updates", "9", "--output", str(tmp_path / "log.gz")])
    printed = chromastream("generate", "stream", "--vertices", 9, "--updates", 9, "--output", "-").stdout
    assert printed == gzip.decompress((tmp_path / "log.gz").read_bytes()).decode()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("rmatt", "invalid choice: 'rmatt'"),
        ("rmat --vertice 5", "did you mean --vertices?"),
        ("rmat --probabilities 0.5,0.5,0.5,0.5", "add up to 1"),
        ("rmat --probabilities 0.5,0,0,0.5", "self-loops"),
        ("rmat --events 1000000000000", "from 0 to 500,000,000"),
        ("social --deletions nan", "from 0 to 0.5"),
        ("communities --vertices 10", "need --vertices 128"),
        ("increasing --vertices 100000", "from 2 to 5,000"),
        ("rmat --events 5 --output .", "cannot write ."),
    ],
)
def test_bad_settings_are_refused_and_leave_the_file_alone(tmp_path, capsys, arguments, message):
    (tmp_path / "log.csv").write_text("kept")
    kind, *flags = arguments.split()
    assert main([kind, "--output", str(tmp_path / "log.csv"), *flags]) == 2
    assert message in capsys.readouterr().err
    assert (tmp_path / "log.csv").read_text() == "kept"


@pytest.mark.parametrize("arguments", [["--output", "social", "rmat"], ["rmat", "--output", "social"]])
def test_a_file_may_be_named_as_a_kind_is(tmp_path, monkeypatch, arguments):
    monkeypatch.chdir(tmp_path)
    assert main([*arguments, "--events", "40"]) == main(["rmat", "--events=40", "--output=same"]) == 0
    assert Path("social").read_bytes() == Path("same").read_bytes()
