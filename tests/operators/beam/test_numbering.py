"""A runner's failures, driven by hand: Beam's state is rolled back or lost, while the journal stays."""

import copy
import random

import apache_beam as beam
import pytest
from apache_beam.runners.portability.fn_api_runner import FnApiRunner
from apache_beam.utils.timestamp import MIN_TIMESTAMP

from operators import ColorGraph
from operators.batching.batcher import Batcher
from operators.beam import numbering
from operators.beam.user_events import as_records
from schemas.errors import InputError
from tests.runs import color, job_on, rows


class State:
    value = None

    def read(self):
        return self.value

    def write(self, value):
        self.value = value


class Job:
    """The steps of a `ColorGraph`. `checkpoint` is Beam's state: that of the numbering, and the batcher."""

    def __init__(self, output, live=True):
        self.spec = job_on(output)
        self.checkpoint = State(), Batcher.starting(self.spec.segment.batching, live, self.spec.start.position, (), 0)

    def roll_back(self, checkpoint):
        self.checkpoint = copy.deepcopy(checkpoint)

    def without_ids(self, edges):
        return self._commit(numbering._ByArrivalFn(self.spec, 1 << 60).process((0, records(edges)), self.checkpoint[0]))

    def with_ids(self, numbered):
        elements = [(*event_id, records([edge])) for event_id, edge in numbered]
        return self._commit(numbering._ByIdFn(self.spec, 1 << 60).process(elements))

    def bounded(self, edges):
        return self._commit(numbering._SortFn(self.spec).process((0, records(edges))))

    def _commit(self, chunks):
        return color(self.spec, [group for chunk in chunks if (group := self.checkpoint[1].add(chunk))])


def records(edges):
    return [record for edge in edges for record in as_records(tuple(edge), MIN_TIMESTAMP)]


@pytest.mark.parametrize("live", [True, False])
def test_a_replay_in_another_order_is_not_taken_for_a_repeat(tmp_path, live):
    job = Job(tmp_path, live)
    deliver, start = job.without_ids if live else job.bounded, copy.deepcopy(job.checkpoint)
    deliver(["ab"] if live else ["ab", "cd"])
    job.roll_back(start)
    assert deliver(["cd", "ab"]).counts["events"] == (3 if live else 4)
    assert {delta["vertex"] for delta in rows(tmp_path, "deltas")} == set("abcd")


def test_a_bounded_replay_in_the_same_order_is_dropped(tmp_path):
    job = Job(tmp_path, live=False)
    start = copy.deepcopy(job.checkpoint)
    job.bounded(["ab", "cd"])
    job.roll_back(start)
    assert job.bounded(["ab", "cd"]).counts["events"] == 2


def test_without_a_failure_the_numbering_keeps_to_one_split(tmp_path):
    job = Job(tmp_path)
    positions = [job.without_ids([edge]).position for edge in ("ab", "cd", "ef")]
    assert [[offset.record for offset in position.values()] for position in positions] == [[1], [2], [3]]


@pytest.mark.parametrize("ids", [True, False])
@pytest.mark.parametrize("seed", range(4))
def test_no_rollback_loses_an_event_and_with_ids_none_repeats_one(tmp_path, seed, ids):
    draw, job = random.Random(seed), Job(tmp_path)
    everything = [((row % 2, row // 2), (f"u{row}", f"v{row}")) for row in range(30)]
    pending, saved, failures = list(everything), (copy.deepcopy(job.checkpoint), list(everything)), 4
    while pending:
        draw.shuffle(pending)
        some, pending = pending[:7], pending[7:]
        progress = job.with_ids(some) if ids else job.without_ids([edge for _, edge in some])
        if (luck := draw.random()) < 0.3:
            saved = copy.deepcopy(job.checkpoint), list(pending)
        elif luck < 0.8 and failures:
            failures -= 1
            if draw.random() < 0.5:
                numbering._NEXT_OFFSETS.clear()  # another process
            if draw.random() < 0.3:  # another job, whose source starts over
                job = Job(tmp_path)
                saved = copy.deepcopy(job.checkpoint), list(everything)
            job.roll_back(saved[0])
            pending = list(saved[1])
    assert progress.counts["edges"] == 30 and failures < 4
    assert (progress.counts["events"] == 30) == ids


def test_a_gap_in_the_ids_is_named(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(numbering, "_GAP_SECONDS", 0)
    job, warning = Job(tmp_path), numbering.GapWarning()
    assert job.with_ids([((5, 0), "ab"), ((5, 2), "ef")]).counts["events"] == 1
    warning(job.checkpoint[1])
    assert caplog.messages[-1].startswith("stream 5 waits for its element 1;")
    caplog.clear()
    assert job.with_ids([((5, 1), "cd")]).counts["events"] == 3
    warning(job.checkpoint[1])
    assert not [message for message in caplog.messages if "waits" in message]


def color_unbounded(output, events, ids):
    with beam.Pipeline(FnApiRunner()) as pipeline:
        unbounded = pipeline | beam.Create(events)
        unbounded.is_bounded = False
        unbounded | ColorGraph(output, ids=ids)


def test_a_later_job_drops_the_ids_that_the_changelog_holds(tmp_path):
    events = [{"src": row, "dst": row + 1 if row != 3 else "", "row": row} for row in range(9)]
    for count in (5, 9):
        color_unbounded(tmp_path, events[:count] * 2, lambda event: (0, event["row"]))
    assert sum(batch["events"] for batch in rows(tmp_path, "batches")) == 8
    assert [letter["place"] for letter in rows(tmp_path, "rejected")] == ["stream 0, element 3"]


@pytest.mark.parametrize("given", [7, "ab", (0, -1), (1 << 20, 0), (0, 1.5), (0, 1, 2)])
def test_an_id_that_is_not_two_small_integers_is_refused(tmp_path, given):
    with pytest.raises(Exception, match="ids must give two integers from 0"):
        color_unbounded(tmp_path, [(1, 2)], lambda _: given)


def test_ids_for_a_bounded_input_are_refused(tmp_path):
    with pytest.raises(InputError, match="ids are for an unbounded"):
        beam.Pipeline(FnApiRunner()) | beam.Create([(1, 2)]) | ColorGraph(tmp_path, ids=tuple)
