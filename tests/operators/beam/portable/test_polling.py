import random

from operators.beam.portable.polling import Bookmark
from operators.files.log_source import EVENT_LANE
from tests.model import random_events
from tests.runs import color_log, launch_on


def test_a_lane_is_held_only_when_enough_for_a_batch_is_beyond_its_gate():
    draw, bookmark, end = random.Random(1), Bookmark(), 0
    for _ in range(500):
        end += (events := draw.randrange(30))
        bookmark = bookmark.after(events, end, enough=50)
        if bookmark.gate:
            assert 50 <= end - bookmark.gate < 50 + 30
    assert end - bookmark.mark < 50


def test_the_gate_opens_when_the_journal_has_passed_it(tmp_path):
    color_log(tmp_path, random_events(1, 100, 10), groups=2)
    launch = launch_on(tmp_path)
    assert not Bookmark(gate=40).is_held(launch, EVENT_LANE)
    assert Bookmark(gate=41).is_held(launch, EVENT_LANE)
    assert Bookmark(gate=1).is_held(launch_on(tmp_path, overwrite=True), EVENT_LANE)
