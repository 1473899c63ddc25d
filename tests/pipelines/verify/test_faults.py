"""Each check of `verify` can fail, and names the first batch that is wrong."""

import random

import pytest

from chromastream_client.tables import BATCH_COUNTS
from schemas.events import Op
from tests.pipelines.verify.changelogs import ModelRun


def deltas_of(run, batch):
    return [delta for delta in run.deltas if delta["batch_id"] == batch]


def test_any_altered_color_is_found_in_its_batch_or_where_it_first_does_harm(run, check):
    for delta in random.Random(1).sample([delta for delta in run.deltas if delta["new_color"] is not None], 12):
        right, delta["new_color"] = delta["new_color"], 50
        assert f"batch {delta['batch_id']}: `" in check(run)
        delta["new_color"] = right


def test_a_clash_names_the_first_batch_and_the_edge(run, check):
    for delta in random.Random(2).sample([delta for delta in run.deltas if delta["new_color"] is not None], 12):
        batch, vertex, right = delta["batch_id"], delta["vertex"], delta["new_color"]
        pairs = [pair for pair in run.edges[batch] if vertex in pair]
        delta["new_color"] = color = run.colorings[batch][next(end for end in pairs[0] if end != vertex)]
        clashing = [pair for pair in pairs if color in map(run.colorings[batch].get, pair)]
        assert check(run) in [
            f"error: batch {batch}: both ends of the edge {a!r} - {b!r} have color {color}\n" for a, b in clashing
        ]
        delta["new_color"] = right


def test_a_new_edge_that_was_not_repaired_is_named(any_spans, check, tmp_path):
    pairs = [*((f"x{number}", "y") for number in range(40)), ("x3", "x30")]
    run = ModelRun().read(tmp_path / "log.csv", [(*pair, Op.INSERT, 0) for pair in pairs], size=1)
    run.deltas = [
        delta | {"new_color": int(delta["vertex"] == "y")} for delta in run.deltas if delta["old_color"] is None
    ]
    run.batches = [row | {"colors": 2, "palette": 2, "recolored": 0} for row in run.batches]
    assert "batch 40: both ends of the edge 'x3' - 'x30' have color 0" in check(run)


@pytest.mark.parametrize(
    ("color", "complaint"),
    [
        *((color, f"both ends of the edge 'a' - 'b' have color {color}") for color in (0, 31, 300)),
        (None, "vertex 'b' has the edge 'a' - 'b', but no color"),
    ],
)
def test_an_edge_that_no_event_has_named_for_long_is_still_checked(any_spans, check, tmp_path, color, complaint):
    pairs = [("a", "b"), *(("x", "y") for _ in range(30))]
    run = ModelRun().read(tmp_path / "log.csv", [(*pair, Op.INSERT, 0) for pair in pairs], size=1)
    first = {"a": color or 0, "b": 1, "x": 0, "y": 1}
    run.deltas = [delta | {"new_color": first[delta["vertex"]]} for delta in run.deltas if delta["old_color"] is None]
    for row in run.batches:
        colors = {first[delta["vertex"]] for delta in run.deltas if delta["batch_id"] <= row["batch_id"]}
        row.update(colors=len(colors), palette=max(colors) + 1, recolored=0)
    assert "OK" in check(run, status=0)
    run.deltas.append(run.deltas[0] | {"batch_id": 29, "vertex": "b", "old_color": 1, "new_color": color})
    assert f"batch 29: {complaint}" in check(run)


@pytest.mark.parametrize("column", [name for name in BATCH_COUNTS if name != "lower_bound"])
@pytest.mark.parametrize("error", [-1, 1])
def test_every_figure_is_checked(run, check, column, error):
    run.batches[23][column] += error
    assert f"batch 23: `{column}` is {run.batches[23][column]}, but " in check(run)


def test_the_event_time_is_checked_in_both_tables(run, check):
    for delta in deltas_of(run, 23):
        delta["event_time"] += 1
    assert "batch 23: its delta of vertex" in check(run)
    run.batches[23]["event_time"] += 1
    assert "batch 23: `event_time` is 1970-01-01T00:03:" in check(run)


def test_the_bound_is_never_above_the_palette(run, check):
    run.batches[5]["lower_bound"] = run.batches[5]["palette"] + 1
    assert "batch 5: `lower_bound` is" in check(run)


def recoloring(run):
    return next(d for d in run.deltas if d["batch_id"] > 20 and None not in (d["old_color"], d["new_color"]))


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"old_color": 40}, "but its delta starts from color 40"),
        ({"old_color": None}, "but its delta starts from no color"),
        ({"new_color": None}, "but no color"),
        ({"new_color": -2}, "has a negative color"),
        ({"vertex": None}, "has no vertex"),
    ],
)
def test_a_wrong_delta_is_named(run, check, change, complaint):
    (delta := recoloring(run)).update(change)
    message = check(run)
    assert f"batch {delta['batch_id']}: " in message
    assert complaint in message


def test_a_delta_that_is_repeated_idle_or_made_up_is_named(run, check):
    model = deltas_of(run, 30)[0]
    at = run.deltas.index(model)
    resting = next(vertex for vertex in run.colorings[30] if run.colorings[29].get(vertex) == run.colorings[30][vertex])
    color = run.colorings[30][resting]
    for extra, complaint in [
        (model, f"vertex {model['vertex']!r} has two deltas"),
        (
            model | {"vertex": resting, "old_color": color, "new_color": color},
            f"the delta of vertex {resting!r} changes nothing",
        ),
        (model | {"vertex": "ghost", "old_color": None, "new_color": 0}, "vertex 'ghost' has a color, but no edge"),
    ]:
        run.deltas.insert(at, extra)
        assert f"batch 30: {complaint}" in check(run)
        del run.deltas[at]


@pytest.mark.parametrize(
    ("null", "complaint"), [("old_color", "but no color"), ("new_color", "has a color, but no edge")]
)
def test_a_lost_arrival_or_departure_is_named(run, check, null, complaint):
    lost = next(delta for delta in run.deltas if delta["batch_id"] > 20 and delta[null] is None)
    run.deltas.remove(lost)
    message = check(run)
    assert f"batch {lost['batch_id']}: vertex {lost['vertex']!r}" in message
    assert complaint in message


@pytest.mark.parametrize("batch", [0, 13, 14])
def test_a_gap_is_named(run, check, batch):
    del run.batches[batch]
    run.deltas = [delta for delta in run.deltas if delta["batch_id"] != batch]
    assert f"batch {batch}: it is missing: batch {batch + 1} is in its place" in check(run)


@pytest.mark.parametrize("batch", [12, 13, 39])
def test_a_repeated_batch_is_named(run, check, batch):
    run.batches.insert(batch, run.batches[batch])
    assert f"batch {batch + 1}: batch {batch} is repeated in its place" in check(run)


def test_deltas_repeated_later_are_named(run, check):
    run.deltas += deltas_of(run, 3)
    assert "batch 39: a row of batch 3 is among its deltas" in check(run)


def test_a_null_figure_is_named(run, check):
    run.batches[9]["late"] = None
    assert "batch 9: `late` is null" in check(run)


def test_a_missing_tail_fails_unless_the_run_is_said_to_be_unfinished(run, check):
    del run.batches[-2:]
    assert "batch 38: it is missing from the batches, yet there are deltas" in check(run)
    assert "batches 38," in check(run, "--unfinished", status=0)
    run.deltas = [delta for delta in run.deltas if delta["batch_id"] < 38]
    assert "batch 38: it is missing: the changelog ends without the last 20 events of" in check(run)
    run.snapshot = 39, list(run.colorings[39].items())
    assert "batch 38: it is missing, yet there is a snapshot of batch 39" in check(run, "--unfinished")


def test_an_early_fault_is_named_before_a_later_one_of_form(run, check):
    del run.batches[30]
    run.batches[29]["edges"] += 1
    assert "batch 29: `edges`" in check(run)


def test_a_wrong_snapshot_is_named(run, check):
    (vertex, color), *others = run.colorings[20].items()
    for rows, complaint in [
        (
            [(vertex, color + 1), *others],
            f"gives vertex {vertex!r} color {color + 1}, but the deltas give it color {color}",
        ),
        (others, f"gives vertex {vertex!r} no color"),
        ([(vertex, color), (vertex, color), *others], f"has {len(others) + 2} rows for {len(others) + 1} vertices"),
    ]:
        run.snapshot = 20, rows
        assert f"batch 20: its snapshot {complaint}" in check(run)


def test_a_negative_color_in_the_snapshot_that_retention_starts_from_is_named(run, check):
    (vertex, _), *others = run.colorings[19].items()
    run.removed, run.snapshot = 20, (19, [(vertex, -4), *others])
    assert f"batch 19: vertex {vertex!r} has the edge" in check(run)


def test_the_lower_bound_must_be_the_size_of_a_clique_that_the_snapshot_gives(run, check):
    colors, edges = run.colorings[-1], run.edges[-1]
    outsider = next(v for v in colors if v not in edges[0] and tuple(sorted((v, edges[0][0]))) not in edges)
    run.snapshot = 39, sorted(colors.items(), key=lambda row: (row[0] not in edges[0], row[0] != outsider))
    assert "not checked: `lower_bound`, beyond" in check(run, status=0)
    run.clique = 2
    assert "the graph of the last batch has a clique as large" in check(run, status=0)
    run.batches[-1]["lower_bound"] = 3
    assert "batch 39: `lower_bound` is 3, but its snapshot's clique has 2" in check(run)
    run.clique = 3
    assert "batch 39: `lower_bound` is 3, but its snapshot's clique lacks the edge" in check(run)
