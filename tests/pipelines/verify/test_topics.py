"""`verify` on runs that read a topic, against the real broker."""

import time

import pyarrow as pa
import pytest

from pipelines import run, verify
from schemas.events import Op
from tests.model import SECOND, random_events
from tests.topics import event, expire, produce, recreate

DAY = 86_400


def as_json(events):
    return [event(src, dst, time // SECOND, op=op.name.lower()) for src, dst, op, time in events]


def as_arrow(events):
    rows = [{"src": src, "dst": dst, "op": op.name.lower(), "time": time // SECOND} for src, dst, op, time in events]
    table, stream = pa.Table.from_pylist(rows), pa.BufferOutputStream()
    with pa.ipc.new_stream(stream, table.schema) as writer:
        writer.write_table(table)
    return stream.getvalue().to_pybytes()


def color(source, output, *flags):
    arguments = ["--input", source, "--output", output, "--stop-at-end", "--quiet", "--edge-ttl=100s", *flags]
    assert run.main(list(map(str, arguments))) == 0


@pytest.fixture
def check(capsys):
    def check(inputs, changelog, *flags, status=1):
        capsys.readouterr()
        found = verify.main(["--input", *map(str, inputs), "--changelog", str(changelog), *flags])
        printed = capsys.readouterr()
        assert found == status, printed
        return printed.err if status else printed.out

    return check


def test_partitions_out_of_order_with_dead_letters_verify_across_a_resume(new_topic, check, tmp_path, any_spans):
    source, changelog, flags = new_topic(3), new_topic(), ["--state-dir", tmp_path]
    events = random_events(1, 600, 25, disorder=30)
    too_soon = ("x", "y", Op.INSERT, (int(time.time()) + 3 * DAY) * SECOND)
    produce(source, [*as_json(events[0:150:3]), b"not JSON", *as_json([too_soon, *events[150:300:3]])], partition=0)
    produce(source, [as_arrow([*events[1:150:3], too_soon, *events[151:300:3]])], partition=1)
    produce(source, as_json([*events[2:300:3], too_soon]), partition=2)
    color(source, changelog, "--batch-size=40", *flags)
    produce(source, [as_arrow(events[300:400]), *as_json(events[400:])], partition=1)

    assert "partition 1, from offset 1. If the run was stopped" in check([source], changelog)
    assert "events 300," in check([source], changelog, "--unfinished", status=0)
    color(source, changelog, "--batch-size=17", "--time-unit=s", *flags)
    assert "events 600," in check([source], changelog, status=0)


def test_a_log_that_is_continued_by_a_topic_verifies(new_topic, check, tmp_path):
    source, log, output = new_topic(1), tmp_path / "history.csv", tmp_path / "out"
    log.write_text("src,dst,time\na,b,1\nb,c,2\n")
    assert run.main(["--input", str(log), "--output", str(output), "--edge-ttl=100s", "--quiet"]) == 0
    produce(source, [event("a", "c", 3)])
    color(source, output)
    assert "events 3," in check([source, log], output, status=0)
    assert "the run read the topic" in check([log], output, status=2)


@pytest.fixture
def small_run(new_topic, tmp_path):
    """One event in each of four batches. Each is the same edge at the same time, so only offsets tell them apart."""
    source = new_topic(1)
    produce(source, [event("a", "b")] * 4)
    color(source, tmp_path, "--batch-size=1")
    return source


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        (
            {"first_offset": 1, "last_offset": 1},
            "from offsets 1 to 1 of {}, partition 0, but those next in line are at 2 to 2",
        ),
        ({"first_offset": 3, "last_offset": 3}, "but those next in line are at 2 to 2"),
        ({"skip": 1}, "after 0 events of the first record and not 1"),
        ({"partition": 5}, "there are not so many left"),
        ({"events": 2}, "its ranges of offsets hold 2"),
    ],
)
def test_offsets_that_are_repeated_skipped_or_absent_are_named(small_run, check, tmp_path, change, complaint):
    (path,) = (tmp_path / "ranges").iterdir()
    ranges = pa.ipc.open_file(path.read_bytes()).read_all()
    rows = [row | change if row["batch_id"] == 2 else row for row in ranges.to_pylist()]
    with pa.ipc.new_file(path, ranges.schema) as writer:
        writer.write_table(pa.Table.from_pylist(rows, ranges.schema))
    message = check([small_run], tmp_path)
    assert message.startswith("error: batch 2: ")
    assert complaint.format(small_run) in message


def test_a_topic_that_has_lost_the_events_is_refused(small_run, check, tmp_path):
    expire(small_run, before=2)
    assert "retention has removed events of batch 0" in check([small_run], tmp_path, status=2)
    recreate(small_run)
    assert "is not the topic that the run read" in check([small_run], tmp_path, status=2)
