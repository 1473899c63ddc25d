"""The colorer in each model: what it journals and publishes, and how it goes on from there."""

import json
import random

import pytest

from chromastream_client.directory.layout import ChangelogDirectory
from chromastream_client.tables import clique_in, colored_count, deltas_schema, keys_in
from operators.commit import journal, refill
from pipelines import run
from pipelines.consumer import ColorView, read_changelog
from schemas.events import Op
from tests.model import SECOND, write_log
from tests.runs import color_log, rows
from tests.topics import consume, name_of

pytestmark = pytest.mark.parametrize("model", ["distance-2", "shared", "edge"])


def events_of(model):
    """Inserts and deletes as the decoder gives them, and the pairs that are left."""
    draw, events, pairs = random.Random(1), [], set()
    prefixes = ("L:", "R:") if model == "shared" else ("", "")
    for time in range(300):
        pair = tuple(map(str, sorted(draw.sample(range(14), 2))))
        op = Op.DELETE if draw.random() < 0.4 else Op.INSERT
        (pairs.discard if op == Op.DELETE else pairs.add)(pair)
        events.append((prefixes[0] + pair[0], prefixes[1] + pair[1], op, time * SECOND))
    return events, pairs


def colored_in(model, pairs):
    if model == "edge":
        return {tuple(sorted(pair)) for pair in pairs}
    return {src for src, _ in pairs} if model == "shared" else {end for pair in pairs for end in pair}


def check(output, model, pairs):
    """The deltas and the snapshot must give one coloring, of just what the model colors."""
    colors = {}
    for batch in read_changelog(output):
        assert batch.deltas.schema.equals(deltas_schema(model), check_metadata=True)
        for key, delta in zip(keys_in(batch.deltas), batch.deltas.to_pylist(), strict=True):
            assert colors.pop(key, None) == delta["old_color"]
            if delta["new_color"] is not None:
                colors[key] = delta["new_color"]
        assert len(colors) == batch.stats[colored_count(model)]
    snapshot = ChangelogDirectory(output).snapshot()[1]
    assert set(colors) == colored_in(model, pairs) and ColorView(output) == colors
    assert snapshot.num_rows == len(colors) and len(clique_in(snapshot)) == batch.stats["lower_bound"]


@pytest.mark.parametrize("has_snapshots", [False, True])
def test_a_run_that_is_stopped_gives_the_same_deltas(tmp_path, monkeypatch, model, has_snapshots):
    events, pairs = events_of(model)
    color_log(tmp_path / "whole", events, model=model)
    monkeypatch.setattr(refill, "adopt", None)  # the journal must lead to the same deltas again
    if has_snapshots:
        monkeypatch.setattr(journal, "_MIN_SNAPSHOT_WEIGHT", 0)
    for groups in 4, 5, None:
        color_log(tmp_path / "stopped", events, model=model, groups=groups)
    assert rows(tmp_path / "stopped", "deltas") == rows(tmp_path / "whole", "deltas")
    check(tmp_path / "stopped", model, pairs)


def test_a_pool_that_colors_differently_adopts_the_journals_deltas(tmp_path, monkeypatch, model):
    events, pairs = events_of(model)
    color_log(tmp_path, events, model=model, groups=7)
    monkeypatch.setattr(refill, "replay", lambda *_: None)
    color_log(tmp_path, events, model=model)
    check(tmp_path, model, pairs)


def test_lost_deltas_are_refilled_from_the_journal(tmp_path, model):
    events, pairs = events_of(model)
    color_log(tmp_path, events, model=model, groups=3)
    next((tmp_path / "deltas").iterdir()).unlink()
    color_log(tmp_path, events, model=model)
    check(tmp_path, model, pairs)


def test_a_snapshot_holds_the_whole_of_a_large_group(tmp_path, model):
    pairs = [(str(leaf), "hub") for leaf in range(3000)]
    prefixes = ("L:", "R:") if model == "shared" else ("", "")
    color_log(tmp_path, [(prefixes[0] + a, prefixes[1] + b, Op.INSERT, 0) for a, b in pairs], model=model, size=1000)
    check(tmp_path, model, pairs)
    assert rows(tmp_path, "batches")[-1]["lower_bound"] >= 3000


def test_a_topic_and_its_table_get_the_colors_that_a_directory_gets(tmp_path, new_topic, model):
    write_log(log := tmp_path / "log.csv", events_of("vertex")[0])
    url, table = new_topic(), new_topic()
    flags = [f"--input={log}", f"--model={model}", "--batch-size=20"]
    assert run.main([*flags, f"--output={tmp_path / 'out'}", "--retain=30s"]) == 0
    assert (
        run.main([*flags, f"--output={url}", f"--state-dir={tmp_path / 's'}", f"--table-topic={name_of(table)}"]) == 0
    )
    newest = {record.key: record.value for record in consume(table)}
    read_key = (lambda key: tuple(json.loads(key))) if model == "edge" else bytes.decode
    colors = {read_key(key): json.loads(value)["color"] for key, value in newest.items() if value}
    with ColorView(url) as view:
        assert view == colors == dict(ColorView(tmp_path / "out")) != {}
    assert ChangelogDirectory(tmp_path / "out").removed().batches > 0
