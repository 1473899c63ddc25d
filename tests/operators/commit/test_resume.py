import dataclasses

import msgspec
import pytest

from operators.commit.resume import begin
from schemas.batching import BatchSettings, Offset
from schemas.errors import InputError
from schemas.graph import GraphSettings
from schemas.log_settings import LogSettings
from schemas.stored.run_record import InputFile, InputFiles, InputSegment, InputTopic, RunRecord
from schemas.stored.state import Progress

MONDAY = InputFiles((InputFile("monday.csv", "1"),), 0, 50, 0)
TUESDAY = InputFiles((InputFile("tuesday.csv", "2"),), 50, 50, 0)
TOPIC = InputTopic("events", "a")


def segment(read, size=10):
    return InputSegment(0, read, LogSettings(), BatchSettings(size), "lvcu")


def after(read, taken, finished=False):
    return Progress(
        RunRecord("id", GraphSettings(), (segment(read),)), {0: Offset(taken)}, taken // 10, finished=finished
    )


def test_other_options_begin_a_segment_at_the_same_position_and_only_once():
    progress = begin(after(MONDAY, 20), segment(MONDAY, size=3))
    assert [(segment.first_batch, segment.batching.batch_size) for segment in progress.run.segments] == [
        (0, 10),
        (2, 3),
    ]
    assert progress.position == {0: Offset(20)}
    assert begin(progress, segment(MONDAY, size=3)) == progress


@pytest.mark.parametrize("read", [TUESDAY, TOPIC])
def test_a_new_input_after_a_finished_log_is_read_from_its_start(read):
    progress = begin(after(MONDAY, 50, finished=True), segment(read))
    assert [(segment.first_batch, segment.input) for segment in progress.run.segments] == [(0, MONDAY), (5, read)]
    assert (progress.position, progress.finished) == ({}, False)


def test_a_log_of_which_nothing_was_taken_can_be_replaced():
    assert begin(after(MONDAY, 0), segment(TUESDAY)).run.segments == (segment(TUESDAY),)


@pytest.mark.parametrize(
    ("progress", "read", "message"),
    [
        (after(TOPIC, 20), InputTopic("events", "b"), "deleted and created again"),
        (after(TOPIC, 20, finished=True), InputTopic("other", "b"), "follows the topic events"),
        (after(TOPIC, 20, finished=True), MONDAY, "follows the topic events"),
        (after(MONDAY, 20), TOPIC, "has not finished monday.csv"),
        (after(MONDAY, 20), msgspec.structs.replace(MONDAY, events=51), "now reads as 51 events"),
        (dataclasses.replace(begin(after(MONDAY, 50, True), segment(TUESDAY)), finished=True), MONDAY, "another run"),
    ],
)
def test_an_input_that_would_lose_or_repeat_events_is_refused(progress, read, message):
    with pytest.raises(InputError, match=message):
        begin(progress, segment(read))
