import json
import signal
from statistics import mean

import matplotlib.image
import pyarrow as pa
import pyarrow.dataset
import pytest

from pipelines import generate, run
from pipelines.compare import USEFUL_SET, main
from pipelines.compare.trial import Trial, best_trade_offs, calls_of
from schemas.batching import BatchSettings
from schemas.events import DEAD_LETTERS, Decoded
from tests.model import as_table, batches_of_log, random_events


@pytest.fixture(autouse=True)
def log(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    generate.main(["social", "--vertices", "150", "--events", "1500", "--output", "log.csv"])


def compared(capsys, *arguments):
    capsys.readouterr()
    assert main([*arguments, "--json"]) == 0
    return {row["algorithm"]: row for row in json.loads(capsys.readouterr().out)["algorithms"]}


def test_the_figures_are_those_of_a_run(capsys):
    flags = ["--algorithm", "static-simple:l=3", "--batch-size", "40", "--batch-window", "2d", "--edge-ttl", "9d"]
    row = compared(capsys, "log.csv", *flags)["static-simple:l=3"]
    assert run.main(["--input", "log.csv", "--output", "out", *flags]) == 0
    batches = pyarrow.dataset.dataset("out/batches", format="arrow").to_table().to_pydict()
    assert row["batches"] == len(batches["palette"])
    assert row["recolorings_per_event"] == sum(batches["recolored"]) / 1500
    assert (row["final_palette"], row["final_lower_bound"]) == (batches["palette"][-1], batches["lower_bound"][-1])
    for column in "palette", "colors", "lower_bound":
        assert row[f"mean_{column}"] == pytest.approx(mean(batches[column]))
    assert row["events_per_second"] > 0


@pytest.mark.parametrize(("size", "window"), [(1, None), (700, None), (5000, 3_000_000), (10**6, None)])
def test_the_batches_do_not_depend_on_the_chunks_of_the_log(size, window):
    events = random_events(0, 9000, 50)
    table = as_table(events)
    chunks = [
        Decoded(table.slice(*rows), DEAD_LETTERS.empty_table()) for rows in [(0, 0), (0, 10), (10, 8000), (8010,)]
    ]
    calls = list(calls_of(chunks, BatchSettings(size, window)))
    sizes = [end - start for _, ends in calls for start, end in zip([0, *ends], ends, strict=False)]
    assert sizes == [len(batch) for batch in batches_of_log(events, size, window)]
    assert pa.concat_tables(part for part, _ in calls) == table


def test_with_no_flags_it_prints_a_table_and_draws_a_plot(capsys):
    assert main(["log.csv", "--batch_size", "50"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert lines[0] == "log.csv: 1,500 events in 30 batches"
    assert [line[2:].split()[0] for line in lines[3 : 3 + len(USEFUL_SET)]] == list(USEFUL_SET)
    assert any(line.startswith("* lvcu") for line in lines)
    assert matplotlib.image.imread("compare.png").std() > 0


def test_json_draws_a_plot_only_if_asked(capsys, tmp_path):
    compared(capsys, "log.csv", "--algorithm", "lvcu")
    assert not (tmp_path / "compare.png").exists()
    (tmp_path / "log.csv").rename("$<b>$.csv")
    compared(capsys, "$<b>$.csv", "--algorithm", "lvcu", "--algorithm", "global", "--output", "plot.svg")
    for text in "best trade-offs", "global", "recolorings per event", "$&lt;b&gt;$.csv":
        assert f">{text}" in (tmp_path / "plot.svg").read_text()


def test_the_best_trade_offs_are_those_that_nothing_beats():
    points = {"a": (5, 90), "twin": (5, 90), "b": (7, 10), "tied but worse": (7, 11), "worse": (8, 50), "c": (20, 0)}
    trials = [Trial(name, events=1, batches=1, palette_sum=p, recolorings=r) for name, (p, r) in points.items()]
    best = best_trade_offs([*trials, Trial("unfinished", "over budget")])
    assert [trial.algorithm for trial in best] == ["a", "twin", "b", "c"]


def test_the_budget_stops_an_algorithm_within_a_batch(capsys):
    generate.main(["rmat", "--events", "50000", "--output", "big.csv"])
    handler = signal.getsignal(signal.SIGALRM)
    rows = compared(
        capsys, "big.csv", "--algorithm", "big-bucket:d=1", "--batch-size", "50000", "--time-budget", "200ms"
    )
    assert (rows["big-bucket:d=1"]["status"], rows["big-bucket:d=1"]["mean_palette"]) == ("over budget", None)
    assert signal.getsignal(signal.SIGALRM) == handler


def test_a_unsupported_graph_is_reported_by_name_and_the_others_go_on(capsys, tmp_path):
    (tmp_path / "cycle.csv").write_text("src,dst\nann,bob\nbob,c\x1b[2J\nc\x1b[2J,ann\n")
    assert main(["cycle.csv", "--batch-size", "1", "--algorithm", "bipartite-log", "--algorithm", "dc-star"]) == 0
    table = capsys.readouterr().out
    assert r"does not fit: batch 2, edge 'ann' - 'c\x1b[2J': it closes an odd cycle" in table
    assert "* dc-star" in table


def test_a_bipartite_log_adds_a_two_coloring(capsys):
    assert compared(capsys, "log.csv", "--bipartite")["bipartite-dynamic"]["final_palette"] == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("missing.csv", "missing.csv"),
        ("empty.csv", "holds no events"),
        ("log.csv --algorithm dc-str", "did you mean dc-star?"),
        ("log.csv --output log.csv", "ends in .png"),
        ("log.csv --algorithm lvcu --output log.csv/plot.png", "cannot write log.csv/plot.png"),
        ("log.csv --max-wait 1s", "unknown flag"),
    ],
)
def test_wrong_usage_gets_one_clear_message(capsys, tmp_path, arguments, message):
    (tmp_path / "empty.csv").write_text("src,dst\n")
    assert main(arguments.split()) == 2
    assert message in capsys.readouterr().err


def test_dc_star_matches_the_published_colors_on_reddit(capsys, datasets):
    log = str(datasets / "reddit_edges.txt")
    row = compared(capsys, log, "--algorithm", "dc-star", "--batch-size", "1", "--time-budget", "9m")["dc-star"]
    assert row["mean_palette"] == pytest.approx(23.05, rel=0.03)
    assert row["final_palette"] == 34
