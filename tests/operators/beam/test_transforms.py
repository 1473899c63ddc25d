import copy
import datetime
import json
import random
from functools import partial

import apache_beam as beam
import pyarrow as pa
import pytest
from apache_beam.runners.portability.fn_api_runner import FnApiRunner
from apache_beam.testing.util import assert_that, equal_to

from operators import ColorGraph
from operators.batching.batcher import Batcher
from operators.batching.groups import BatchGroup
from operators.batching.source import SourceChunk
from operators.beam import stateful
from operators.beam.coders import EnvelopeCoder
from operators.beam.stateful import ColorBatches, CutBatches
from operators.files.log_source import SPLITS, read_chunks
from schemas.batching import BatchSettings
from schemas.errors import InputError
from schemas.events import DEAD_LETTERS, Decoded
from tests.model import SECOND, as_table, batches_of_log, random_events
from tests.operators.record_ranges import random_topic, read_topic
from tests.runs import check_changelog, groups_of, job_on, rows

EVENTS = [(*event[:3], row * SECOND) for row, event in enumerate(random_events(8, 90, 12))]
DICTS = [{"src": src, "dst": dst, "op": op.name.lower(), "time": time // SECOND} for src, dst, op, time in EVENTS]


def shuffled_twice(elements, kind):
    """They pass through their coder, as in a cluster's shuffle."""
    coder = EnvelopeCoder(kind)
    encoded = [coder.encode(element) for element in elements * 2]
    random.Random(1).shuffle(encoded)
    return beam.Create(encoded, reshuffle=False) | beam.Map(coder.decode).with_output_types(kind)


def test_chunks_that_come_out_of_order_and_twice_change_nothing(tmp_path):
    job = job_on(tmp_path)
    chunks = list(read_chunks([Decoded(as_table(EVENTS), DEAD_LETTERS.empty_table())], {}, 7))
    with beam.Pipeline(FnApiRunner()) as pipeline:
        groups = pipeline | shuffled_twice(chunks, SourceChunk) | CutBatches(job, False, SPLITS)
        groups | beam.Reshuffle() | ColorBatches(job)
    check_changelog(tmp_path, batches_of_log(EVENTS, 10))


def test_groups_that_come_out_of_order_and_twice_change_nothing(tmp_path):
    job = job_on(tmp_path)
    with beam.Pipeline(FnApiRunner()) as pipeline:
        pipeline | shuffled_twice(groups_of(job, EVENTS, dead_letters=2), BatchGroup) | ColorBatches(job)
    check_changelog(tmp_path, batches_of_log(EVENTS, 10))
    assert len(rows(tmp_path, "rejected")) == 2


def through_coder(value):
    coder = EnvelopeCoder(type(value))
    return coder.decode(coder.encode(value))


def contents(group):
    return group and vars(group) | {"ends": group.ends.tolist()}


def test_the_batcher_loses_nothing_in_its_coder():
    topic, draw = random_topic(1), random.Random(1)
    chunks = read_topic(topic, {}, draw, clock_step=30_000)
    draw.shuffle(chunks)
    kept, coded = (Batcher.starting(BatchSettings(5, 9 * SECOND), True, {}, range(3), 0) for _ in range(2))
    for chunk in chunks:
        group, expected = through_coder(coded.add(through_coder(chunk))), kept.add(chunk)
        assert contents(group) == contents(expected)
        coded = through_coder(coded)
        assert (coded.sent, coded.newest) == (kept.sent, kept.newest)
    assert all(split.ended and not split.events.num_rows for split in coded.splits.values())


def as_every_kind(events):
    kinds = [dict, json.dumps, lambda event: tuple(event.values()), lambda event: beam.Row(**event)]
    return [kinds[row % 4](event) for row, event in enumerate(events[10:])] + [pa.Table.from_pylist(events[:10])]


def test_color_graph_sorts_bounded_events_of_any_kind_and_hands_on_the_batches(tmp_path):
    with beam.Pipeline(FnApiRunner()) as pipeline:
        events = pipeline | beam.Create(as_every_kind(DICTS)[::-1]).with_output_types(object)
        batches = events | ColorGraph(tmp_path, batch_size=20, edge_ttl=datetime.timedelta(minutes=1), directed=True)
        sizes = batches | beam.Reshuffle() | beam.Map(lambda batch: (batch.id, batch.stats["events"]))
        assert_that(sizes, equal_to([(0, 20), (1, 20), (2, 20), (3, 20), (4, 10)]))
    check_changelog(tmp_path, batches_of_log(EVENTS, 20), 60 * SECOND, directed=True)


def test_a_later_job_goes_on_from_the_graph(tmp_path):
    for events, ids in ((DICTS[:50], [0]), (DICTS[50:], [1])):
        with beam.Pipeline(FnApiRunner()) as pipeline:
            assert_that(
                pipeline | beam.Create(events) | ColorGraph(tmp_path) | beam.Map(lambda batch: batch.id), equal_to(ids)
            )
    check_changelog(tmp_path, [EVENTS[:50], EVENTS[50:]])


def test_color_graph_needs_no_output_and_no_times():
    with beam.Pipeline(FnApiRunner()) as pipeline:
        batches = pipeline | beam.Create([(1, 2), (2, 3), (3, 1)]) | ColorGraph()
        assert_that(batches | beam.FlatMap(lambda batch: batch.deltas["new_color"].to_pylist()), equal_to([0, 1, 2]))


def test_unbounded_events_are_colored_as_they_come_and_bad_ones_are_kept(tmp_path):
    with beam.Pipeline(FnApiRunner()) as pipeline:
        events = pipeline | beam.Create([*DICTS[:30], {"src": "alone"}], reshuffle=False)
        events.is_bounded = False
        counts = events | ColorGraph(tmp_path, batch_size=1) | beam.Map(lambda batch: batch.id)
        assert_that(counts, equal_to(list(range(30))))
    check_changelog(tmp_path, batches_of_log(EVENTS[:30], 1))
    assert [row["place"] for row in rows(tmp_path, "rejected")] == ["element 30"]


@pytest.mark.parametrize(("options", "message"), [({"batchsize": 5}, "did you mean"), ({"edge_ttl": "x"}, "duration")])
def test_wrong_options_are_refused_at_once(options, message):
    with pytest.raises(InputError, match=message):
        ColorGraph(**options)


class BeamState:
    """Both kinds of Beam's state, as far as the batcher's DoFn uses them."""

    def __init__(self, value):
        self.value = value

    def read(self):
        return self.value

    def write(self, value):
        self.value = value

    def add(self, value):
        self.value = [*self.value, value]

    def clear(self):
        self.value = []


def test_any_worker_rebuilds_the_batcher_from_the_state_also_after_a_rollback(monkeypatch):
    monkeypatch.setattr(stateful, "_CHUNK_WEIGHT", 0)
    draw = random.Random(2)
    start = partial(Batcher.starting, BatchSettings(40), True, {}, range(3))
    chunks = read_topic(random_topic(2), {}, draw, clock_step=1000)
    workers, state = [stateful._CutFn(start, None) for _ in range(2)], [BeamState(value) for value in (None, [], None)]
    unbroken, longest = start(chunks[0].clock), 0
    for chunk in chunks:
        worker = workers[draw.random() < 0.2]
        if draw.random() < 0.2:  # a bundle that fails
            list(worker.process((0, chunk), *map(copy.copy, state)))
        assert contents(next(worker.process((0, chunk), *state), None)) == contents(unbroken.add(chunk))
        longest = max(longest, len(state[1].value))
    assert longest > 1
