"""The real pipeline against the plain model: what a consumer reads, batch for batch."""

import itertools
import random
from collections import Counter

import pyarrow as pa
import pyarrow.dataset
import pytest

from gpu_worker import devices
from pipelines import run, verify
from schemas.events import Op
from tests.commands import chromastream
from tests.gpu_worker.streams import using_threads
from tests.model import SECOND, Model, batches_of_log, random_events, write_log


def inserts(pairs):
    return [(str(src), str(dst), Op.INSERT, row * SECOND) for row, (src, dst) in enumerate(pairs)]


def torn_down(events):
    gone = random.Random(1).sample(events, len(events))
    return events + [(dst, src, Op.DELETE, (len(events) + row) * SECOND) for row, (src, dst, *_) in enumerate(gone)]


STREAMS = {
    "mixed": random_events(1, 2000, 80, disorder=40),
    "text ids": random_events(2, 1000, 60, name=lambda number: f"{'Zoë#' * (number % 9)}{number:03}"),
    "hubs": [
        *inserts((hub, leaf) for leaf in range(3, 700) for hub in range(3)),
        ("1", "", Op.DELETE_VERTEX, 3000 * SECOND),
    ],
    "clique of 70": torn_down(inserts(itertools.combinations(range(70), 2))),
    "come and go": [("a", "b", Op.INSERT, 0), ("b", "a", Op.DELETE, 0), ("c", "c", Op.INSERT, 0)],
    "empty": [],
}


def color(log, output, *flags):
    assert run.main(["--input", str(log), "--output", str(output), "--quiet", *flags]) == 0
    return [pa.dataset.dataset(output / name, format="arrow").to_table() for name in ("batches", "deltas")]


def check_against_model(tables, model, batches):
    rows, deltas = tables
    rows = rows.set_column(1, "event_time", rows["event_time"].cast(pa.int64())).to_pylist()
    by_batch = {key: list(group) for key, group in itertools.groupby(deltas.to_pylist(), lambda row: row["batch_id"])}
    colors, highest_degree = {}, 0
    for batch_id, (row, events) in enumerate(zip(rows, batches, strict=True)):
        expected, own = model.apply(events), by_batch.pop(batch_id, [])
        for delta in own:
            assert colors.pop(delta["vertex"], None) == delta["old_color"] != delta["new_color"]
            if delta["new_color"] is not None:
                colors[delta["vertex"]] = delta["new_color"]
        assert colors.keys() == model.vertices
        assert all(colors[a] != colors[b] for a, b in model.edges)
        highest_degree = max([highest_degree, *Counter(itertools.chain(*model.edges)).values()])
        assert row.pop("lower_bound") <= row["palette"] <= highest_degree + 1
        assert row == expected | {
            "batch_id": batch_id,
            "colors": len(set(colors.values())),
            "palette": max(colors.values(), default=-1) + 1,
            "recolored": sum(None not in (delta["old_color"], delta["new_color"]) for delta in own),
        }
    assert not by_batch


@pytest.mark.parametrize("algorithm", ["lvcu", "lvcu-paper"])
@pytest.mark.parametrize("stream", STREAMS)
def test_every_batch_follows_the_model(tmp_path, stream, algorithm):
    log = write_log(tmp_path / "log.csv", STREAMS[stream])
    tables = color(log, tmp_path / "out", "--batch-size=100", f"--algorithm={algorithm}")
    check_against_model(tables, Model(), batches_of_log(STREAMS[stream], 100))
    assert verify.main(["--input", str(log), "--changelog", str(tmp_path / "out")]) == 0


@pytest.mark.parametrize(
    ("size", "window", "ttl", "directed"), [(1, None, 50, False), (40, 25, None, True), (500, 60, 200, True)]
)
def test_daily_logs_follow_the_model_under_the_options(tmp_path, size, window, ttl, directed):
    days = random_events(3, 1000, 40, disorder=40), random_events(4, 1500, 40)[800:]
    flags = [f"--batch-size={size}", *["--directed"] * directed]
    flags += [f"--{name}={seconds}s" for name, seconds in (("batch-window", window), ("edge-ttl", ttl)) if seconds]
    for day, events in enumerate(days):
        tables = color(write_log(tmp_path / f"day{day}.csv", events), tmp_path / "out", *flags)
    batches = [batch for events in days for batch in batches_of_log(events, size, window and window * SECOND)]
    check_against_model(tables, Model(ttl and ttl * SECOND, directed), batches)
    assert verify.main(["--input", str(tmp_path / "day*.csv"), "--changelog", str(tmp_path / "out")]) == 0


def test_the_deltas_are_the_same_on_any_number_of_threads(tmp_path, monkeypatch):
    monkeypatch.setattr(devices, "_GRAIN", 16)  # so that even the shortest lists are shared among all the threads
    log = write_log(tmp_path / "log.csv", random_events(5, 60_000, 10_000, deletes=0.2, vertex_deletes=0.001))
    with using_threads():
        one, *others = (color(log, tmp_path / f"out{n}", "--batch-size=20000", f"--threads={n}") for n in (1, 2, 4))
    assert others == [one, one]


def test_verify_names_the_batch_and_edge_of_one_altered_color(tmp_path):
    log = write_log(tmp_path / "log.csv", inserts([("ann", "bo"), ("bo", "cy"), ("cy", "di"), ("di", "ed")]))
    _, deltas = color(log, tmp_path / "out", "--batch-size=1")
    rows = deltas.to_pylist()
    colors = {row["vertex"]: row["new_color"] for row in rows if row["batch_id"] <= 2}
    next(row for row in rows if row["vertex"] == "di")["new_color"] = colors["cy"]
    (path,) = (tmp_path / "out" / "deltas").iterdir()
    with pa.ipc.new_file(path, deltas.schema) as writer:
        writer.write_table(pa.Table.from_pylist(rows, deltas.schema))
    failed = chromastream("verify", "--input", log, "--changelog", tmp_path / "out", status=1)
    assert failed.stderr == f"error: batch 2: both ends of the edge 'cy' - 'di' have color {colors['cy']}\n"
