import os
import shutil
import subprocess
from collections import Counter
from dataclasses import replace
from html.parser import HTMLParser

import matplotlib.colors
import matplotlib.image
import numpy as np
import pytest

from chromastream_client.locations import open_changelog
from chromastream_client.tables import BATCHES
from pipelines.plot_style import BLUE, GREEN, ORANGE, PURPLE
from pipelines.report import main
from pipelines.report.page import render_page
from pipelines.report.report_data import ReportData, read_report_data
from schemas.stored.run_record import InputFile, InputFiles
from tests.changelogs import Writer, run_record
from tests.topics import expire

AWKWARD_IDS = ["<script>document.body.remove()</script>", "</td><img src=x>", "007", "1e5", "a & b", "$x_1$", "名前"]
PARTITIONS = (
    {"r1": 900, "r2": 300, "r3": 200, "r4": 0, "cut_edges": 12345},
    {"r1": 700, "r2": 350, "r3": 250, "r4": 0},
)
DAY = 86_400_000_000


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.texts, self.links = Counter(), [], []
        self.feed(source)

    def handle_starttag(self, tag, attrs):
        self.tags[tag] += 1
        self.links += [value for name, value in attrs if name.endswith(("href", "src"))]

    def handle_data(self, data):
        self.texts.append(data)


def chromium(page, *flags):
    quiet = "gpu", "quic", "background-networking", "component-update", "sync"
    command = [shutil.which("chromium") or "chromium", "--headless", "--no-first-run", *flags]
    command += [f"--user-data-dir={page.parent / 'profile'}", *(f"--disable-{what}" for what in quiet)]
    command += ["--no-sandbox"] if os.geteuid() == 0 else []
    return subprocess.run([*command, page.as_uri()], capture_output=True, text=True, check=True).stdout


def digest_of(times, **columns):
    batches = dict.fromkeys(BATCHES.names, np.ones(len(times), np.int64)) | columns
    batches |= {"batch_id": np.arange(len(times)), "event_time": np.array(times, np.int64)}
    return ReportData(run_record(), batches, {0: 5000, 1: 40, 2000: 1}, [])


def test_chromium_draws_the_page_and_ids_stay_text(tmp_path):
    with Writer(tmp_path / "out") as writer:
        source = InputFiles((InputFile("logs/<b>bold.csv", ""),), 0, 0, 0)
        record = run_record()
        writer.sink.write_record(
            replace(record, segments=(replace(record.segments[0], input=source),), partitions=PARTITIONS)
        )
        writer.write(*(dict.fromkeys([*AWKWARD_IDS, "turn\u202eed"], batch % 4) for batch in range(40)))
    page = tmp_path / "report.html"
    assert main([str(tmp_path / "out"), "--output", str(page)]) == 0

    shown = Page(chromium(page, "--dump-dom", f"--screenshot={tmp_path / 'page.png'}", "--window-size=1200,1900"))
    assert {*AWKWARD_IDS, "turn\\u202eed", "<b>bold.csv", "12,345", "R1 interior", "lower bound"} <= set(shown.texts)
    assert (shown.tags["svg"], shown.tags["script"], shown.tags["img"], shown.tags["b"]) == (5, 0, 0, 0)
    assert shown.links and all(link.startswith("#") for link in shown.links)
    pixels = matplotlib.image.imread(tmp_path / "page.png")[..., :3]
    for color in BLUE, GREEN, ORANGE, PURPLE:
        assert np.isclose(pixels, matplotlib.colors.to_rgb(color), atol=0.15).all(axis=-1).sum() > 200


def test_the_digest_agrees_with_the_history(tmp_path):
    with Writer(tmp_path) as writer:
        for _ in range(3):
            writer.write(15, 0, 9000, 20, 12_000)
    with open_changelog(tmp_path) as changelog:
        data = read_report_data(changelog)
    steps = zip(writer.history, writer.history[1:], strict=False)
    moves = Counter(vertex for old, new in steps for vertex, color in old.items() if new.get(vertex, color) != color)
    assert data.most_recolored == sorted(moves.items(), key=lambda row: (-row[1], row[0]))[:12]
    assert data.class_sizes == Counter(writer.history[-1].values())
    assert data.batches["batch_id"].tolist() == list(range(15))


def test_a_topic_without_its_early_batches_is_reported_from_a_later_one(new_topic, tmp_path, capsys):
    with Writer(topic := new_topic()) as writer:
        writer.write(10, 10)
        expire(topic)
        writer.write(5)
        writer.snapshot()
        writer.write(5, 5)
    flags = [topic, "--output", str(tmp_path / "report.html")]
    assert main(flags) == 2
    assert "--from-batch" in capsys.readouterr().err
    assert main([*flags, "--from-batch", "2"]) == 0
    assert "ids 2 to 4" in Page((tmp_path / "report.html").read_text()).texts
    with open_changelog(topic) as changelog:
        assert read_report_data(changelog, 2).class_sizes == Counter(writer.history[-1].values())


def test_a_million_batches_make_a_small_page_that_keeps_their_peak():
    palette = np.random.default_rng(0).integers(5, 10, 10**6)
    palette[123_457] = 100
    page = render_page(digest_of(20_000 * DAY + np.arange(10**6) * 10**6, palette=palette), by_batch=False)
    assert len(page) < 300_000
    assert {"100", "1,000,000", "event time (UTC)"} <= set(Page(page).texts)


@pytest.mark.parametrize(
    ("times", "by_batch", "axis"),
    [
        ([20_000 * DAY], False, "batch"),
        ([5] * 700, False, "batch"),
        ([0, 10**6, 2 * 10**6], False, "event time (seconds)"),
        ([20_000 * DAY, 20_000 * DAY + 1], False, "event time (UTC)"),
        ([-719_162 * DAY, 2_932_897 * DAY - 1], False, "event time (seconds)"),
        ([0, 20_000 * DAY], True, "batch"),
    ],
)
@pytest.mark.filterwarnings("error", "default::ResourceWarning")  # those are of earlier tests' garbage
def test_the_axis_suits_the_times(times, by_batch, axis):
    assert axis in Page(render_page(digest_of(times), by_batch)).texts


def test_a_run_without_batches_has_a_page(tmp_path, capsys):
    with Writer(tmp_path):
        assert main([str(tmp_path), "--output", "-"]) == 0
    assert "There are no batches to show." in capsys.readouterr().out


def test_what_is_no_changelog_is_refused_and_the_old_page_stays(tmp_path, capsys):
    (tmp_path / "report.html").write_text("kept")
    assert main([str(tmp_path), "--output", str(tmp_path / "report.html")]) == 2
    assert "is not a chromastream changelog" in capsys.readouterr().err
    assert (tmp_path / "report.html").read_text() == "kept"
