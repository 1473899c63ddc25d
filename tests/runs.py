"""Writes changelogs with the plain classes, without Beam, and checks them with plain pyarrow against the model."""

from contextlib import closing

import pyarrow.dataset

from gpu_worker.settings import ColoringSettings
from operators.batching.batcher import Batcher
from operators.commit.colorer import Colorer
from operators.commit.job_spec import JobSpec
from operators.files.locations import locate
from operators.files.log_source import SPLITS, read_chunks
from schemas.batching import BatchSettings
from schemas.events import DEAD_LETTERS, Decoded
from schemas.graph import GraphSettings
from schemas.log_settings import LogSettings
from schemas.stored.run_record import InputFile, InputFiles, InputSegment
from tests.model import Model, as_table


def job_on(
    output,
    *,
    size=10,
    window=None,
    ttl=None,
    directed=False,
    state_dir=None,
    overwrite=False,
    s3=None,
    model="vertex",
    **coloring,
):
    sink, state_dir = locate(str(output), state_dir and str(state_dir), None)
    settings = ColoringSettings(**{"device": "cpu", "threads": 1, **coloring})
    job = JobSpec.on(state_dir, sink, GraphSettings(ttl, directed, model), settings, overwrite, s3 or {})
    read = InputFiles((InputFile("log", "0"),), 0, 0, 0)
    return job.with_segment(InputSegment(0, read, LogSettings(), BatchSettings(size, window), settings.algorithm))


def groups_of(job, events, *, batches_a_group=2, dead_letters=0):
    """What the batcher gives for a log, from where the job starts."""
    letters = [{"place": f"line {row}", "reason": "bad", "raw": b"?"} for row in range(dead_letters)]
    log = [
        Decoded(as_table(sorted(events, key=lambda event: event[3])), pyarrow.Table.from_pylist(letters, DEAD_LETTERS))
    ]
    batcher = Batcher.starting(job.segment.batching, False, job.start.position, SPLITS, 0)
    chunks = read_chunks(log, job.start.position, batches_a_group * job.segment.batching.batch_size)
    return [group for chunk in chunks if (group := batcher.add(chunk))]


def color(job, groups):
    with closing(Colorer(job)) as colorer:
        for group in groups:
            colorer.take(group)
        colorer.settle()
        return colorer.progress


def color_log(output, events, *, groups=None, batches_a_group=2, dead_letters=0, **settings):
    """Goes on from what is in `output`, and stops dead after `groups` commits."""
    job = job_on(output, **settings)
    return color(job, groups_of(job, events, batches_a_group=batches_a_group, dead_letters=dead_letters)[:groups])


def rows(output, folder):
    return pyarrow.dataset.dataset(output / folder, format="arrow").to_table().to_pylist()


def files_in(folder):
    """The bytes of every file, to show that nothing has changed."""
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def check_changelog(output, batches, edge_ttl=None, directed=False, cap=None):
    """Asserts all that the changelog promises for these batches of events, and returns the last coloring."""
    model, colors = Model(edge_ttl, directed), {}
    deltas = {}
    for delta in rows(output, "deltas"):
        deltas.setdefault(delta["batch_id"], []).append(delta)
    stored = rows(output, "batches")
    assert [row["batch_id"] for row in stored] == list(range(len(batches)))
    for row, events in zip(stored, batches, strict=True):
        expected = model.apply(events)
        assert {name: row[name] for name in expected} | {"event_time": _microseconds(row)} == expected
        own, before = deltas.pop(row["batch_id"], []), dict(colors)
        assert len({delta["vertex"] for delta in own}) == len(own)
        for delta in own:
            assert delta["event_time"] == row["event_time"]
            assert delta["new_color"] != delta["old_color"] == colors.pop(delta["vertex"], None)
            if delta["new_color"] is not None:
                colors[delta["vertex"]] = delta["new_color"]
        assert set(colors) == model.vertices
        assert all(colors[one] != colors[other] for one, other in model.edges)
        overflow = model.check_constraints(before, colors, cap)
        assert row.get("overflow", overflow) == overflow and (not cap or "overflow" in row)
        assert row["recolored"] == sum(None not in (delta["old_color"], delta["new_color"]) for delta in own)
        assert row["lower_bound"] <= row["colors"] == len(set(colors.values()))
        assert row["palette"] == max(colors.values(), default=-1) + 1
    assert not deltas
    return colors


def _microseconds(row):
    return round(row["event_time"].timestamp() * 1e6)
