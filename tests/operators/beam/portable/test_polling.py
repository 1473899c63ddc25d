import random

from operators.beam.portable.polling import Restriction
from operators.files.log_source import EVENT_SPLIT
from tests.model import random_events
from tests.runs import color_log, job_on


def test_a_split_is_held_only_when_enough_for_a_batch_is_beyond_its_gate():
    draw, restriction, end = random.Random(1), Restriction(), 0
    for _ in range(500):
        end += (events := draw.randrange(30))
        restriction = restriction.after(events, end, enough=50)
        if restriction.wait_for_offset:
            assert 50 <= end - restriction.wait_for_offset < 50 + 30
    assert end - restriction.window_end < 50


def test_the_gate_opens_when_the_journal_has_passed_it(tmp_path):
    color_log(tmp_path, random_events(1, 100, 10), groups=2)
    job = job_on(tmp_path)
    assert not Restriction(wait_for_offset=40).must_wait(job, EVENT_SPLIT)
    assert Restriction(wait_for_offset=41).must_wait(job, EVENT_SPLIT)
    assert Restriction(wait_for_offset=1).must_wait(job_on(tmp_path, overwrite=True), EVENT_SPLIT)
