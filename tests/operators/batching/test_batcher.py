import random
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from operators.batching import batcher as batching
from operators.batching.batcher import Batcher
from operators.batching.source import SourceChunk
from operators.files.log_source import SPLITS, read_chunks
from schemas.batching import BatchSettings, Offset
from schemas.events import DEAD_LETTERS, Decoded, Op, times_of
from tests.model import SECOND, as_table, batches_of_log, random_events
from tests.operators.record_ranges import bad_places, events_of, merge, random_topic, read_topic, rebuild, record_range

MS = 1000
seeds = st.integers(0, 10**6)


def batches_in(*groups):
    batches = []
    for group in filter(None, groups):
        columns = [group.events[name].to_pylist() for name in ("src", "dst", "op")]
        events = list(zip(*columns, times_of(group.events).tolist(), strict=True))
        batches += [events[start:end] for start, end in pairwise([0, *group.ends])]
    return batches


def at(*seconds):
    """A split with one event a record."""
    return {offset: [("a", "b", Op.INSERT, second * SECOND)] for offset, second in enumerate(seconds)}


def seconds_in(group):
    return [[event[3] // SECOND for event in batch] for batch in batches_in(group)]


def live(splits=(0,), position=None, **settings):
    return Batcher.starting(BatchSettings(**settings), True, position or {}, splits, 0)


def whole(number, split, clock=0, **flags):
    return SourceChunk((record_range(number, split, 0, len(split), **flags),), clock)


@given(seeds, st.integers(0, 60), st.integers(1, 12), st.sampled_from([None, 1, 5, 16]), st.integers(1, 30))
def test_a_log_is_cut_as_the_model_cuts_it_whatever_its_chunks(seed, count, size, window, chunk_size):
    events = sorted(random_events(seed, count, 9, disorder=20), key=lambda event: event[3])
    window = window and window * SECOND
    batcher = Batcher.starting(BatchSettings(size, window), False, {}, SPLITS, 0)
    log = [Decoded(as_table(events[start : start + 7]), DEAD_LETTERS.empty_table()) for start in range(0, count, 7)]
    groups = [batcher.add(chunk) for chunk in read_chunks(log, {}, chunk_size)]
    assert batches_in(*groups) == batches_of_log(events, size, window)
    assert groups[-1].last and groups[-1].complete


@settings(max_examples=30)
@given(seeds, st.integers(1, 12))
def test_chunks_out_of_order_twice_or_cut_anew_change_nothing(seed, size):
    topic, draw = random_topic(seed), random.Random(seed)
    chunks = read_topic(topic, {}, draw) + read_topic(topic, {}, draw)
    draw.shuffle(chunks)
    batcher = Batcher.starting(BatchSettings(size), False, {}, range(len(topic)), 0)
    groups = [group for chunk in chunks if (group := batcher.add(chunk))]
    events = merge(map(events_of, topic))
    assert batches_in(*groups) == [events[start : start + size] for start in range(0, len(events), size)]
    assert sorted(place for group in groups for place in group.rejected["place"].to_pylist()) == bad_places(topic)
    assert all(earlier.after == later.before for earlier, later in pairwise(groups))


@settings(max_examples=30)
@given(seeds, st.integers(1, 12), st.sampled_from([None, 7 * SECOND]))
def test_ranges_rebuild_every_live_batch(seed, size, window):
    topic = random_topic(seed)
    batcher = live(range(len(topic)), batch_size=size, batch_window=window)
    batches, ranges = [], []
    for group in filter(None, map(batcher.add, read_topic(topic, {}, random.Random(seed), clock_step=30 * MS))):
        ranges += group.ranges(len(batches)).to_pylist()
        batches += batches_in(group)
    assert rebuild(topic, ranges) == batches
    assert all(0 < len(batch) <= size for batch in batches)
    assert sum(map(len, batches)) == sum(len(events_of(split)) for split in topic)


def test_the_last_event_before_a_silence_comes_out_within_max_wait():
    batcher = live(max_wait=100 * MS)
    assert seconds_in(batcher.add(whole(0, at(5), caught_up=True))) == []
    ticks = [seconds_in(batcher.add(SourceChunk((), clock * MS))) for clock in (20, 60, 80, 100)]
    assert ticks == [[], [], [[5]], []]


def test_an_event_that_came_during_a_slow_commit_does_not_wait_again():
    assert seconds_in(live(max_wait=100 * MS).add(whole(0, at(5), 150 * MS, caught_up=True))) == [[5]]


def test_a_full_batch_or_window_does_not_wait():
    assert seconds_in(live(batch_size=2).add(whole(0, at(1, 2, 3), caught_up=True))) == [[1, 2]]
    assert seconds_in(live(batch_window=10 * SECOND).add(whole(0, at(1, 2, 13), caught_up=True))) == [[1, 2]]


def test_a_late_event_is_kept_and_closes_no_window():
    batcher = live(batch_window=10 * SECOND)
    assert seconds_in(batcher.add(whole(0, at(11, 3, 12, 25, 4), last=True))) == [[11, 3, 12], [25, 4]]


def test_splits_wait_for_one_with_a_backlog_but_not_for_an_idle_one():
    batcher = live((0, 1, 2))
    batcher.add(whole(0, at(1, 5, 9), caught_up=True))
    batcher.add(whole(2, {}, caught_up=True))
    assert seconds_in(batcher.add(SourceChunk((), 200 * MS))) == []
    assert seconds_in(batcher.add(whole(1, at(2, 6), 210 * MS))) == [[1, 2, 5, 6]]


def test_a_silent_split_is_not_waited_for_for_ever():
    batcher = live((0, 1))
    batcher.add(whole(0, at(1), caught_up=True))
    assert seconds_in(batcher.add(SourceChunk((), 6 * SECOND))) == [[1]]


def test_a_longer_split_timeout_waits_longer_for_it():
    batcher = Batcher.starting(BatchSettings(), True, {}, (0, 1), 0, split_timeout=30 * SECOND)
    batcher.add(whole(0, at(1), caught_up=True))
    assert not batcher.add(SourceChunk((), 6 * SECOND)).ends.size
    assert seconds_in(batcher.add(SourceChunk((), 31 * SECOND))) == [[1]]


def test_nothing_piles_up_behind_a_lagging_split(monkeypatch):
    monkeypatch.setattr(batching, "_MAX_BUFFERED", 3)
    batcher = live((0, 1), batch_size=2)
    batcher.add(whole(0, at(1, 2, 3, 4)))
    assert seconds_in(batcher.add(SourceChunk((), 100 * MS))) == [[1, 2], [3, 4]]


def test_a_split_that_is_added_later_is_taken_from_its_start():
    batcher = live(batch_size=1)
    batcher.add(whole(0, at(1), caught_up=True))
    group = batcher.add(whole(7, at(2), caught_up=True))
    assert seconds_in(group) == [[2]]
    assert group.after == {0: Offset(1), 7: Offset(1)}


def test_a_run_resumes_inside_a_record_and_keeps_its_dead_letter():
    split = {4: [*events_of(at(1, 2, 3)), None]}
    group = live(position={0: Offset(4, 2)}).add(SourceChunk((record_range(0, split, 4, 5, last=True),), 0))
    assert seconds_in(group) == [[3]]
    assert group.rejected["place"].to_pylist() == ["0:4"]


def test_dead_letters_come_out_without_any_event():
    batcher = live()
    batcher.add(whole(0, {0: [None]}, caught_up=True))
    group = batcher.add(SourceChunk((), 100 * MS))
    assert (len(group.ends), group.rejected.num_rows, group.after) == (0, 1, {0: Offset(1)})


@pytest.mark.parametrize(("is_live", "closed"), [(True, [[1]]), (False, [])])
def test_stopping_closes_the_open_batch_of_a_topic_but_not_of_a_log(is_live, closed):
    batcher = Batcher.starting(BatchSettings(), is_live, {}, [0], 0)
    batcher.add(whole(0, at(1)))
    group = batcher.add(SourceChunk((), 0, stopping=True))
    assert (seconds_in(group), group.last, group.complete) == (closed, True, False)
