"""Whole runs on topics that time changes: gaps, compaction, silence and retention, and the table topic."""

import json
import signal
import subprocess
import time
from pathlib import Path

import pytest
from kafka.admin import ConfigResource

from infra.broker import Broker
from pipelines import verify
from pipelines.consumer import ColorView, read_changelog
from schemas.errors import ChromastreamError
from tests import topics
from tests.changelogs import Writer
from tests.end_to_end.live import await_vertex, running, stop
from tests.model import SECOND, random_events
from tests.topics import event, eventually, name_of, produce


@pytest.fixture
def check(capsys):
    def check(edges, changelog, *flags, status=0):
        capsys.readouterr()
        found, printed = verify.main(["--input", edges, "--changelog", changelog, *flags]), "".join(capsys.readouterr())
        assert found == status, printed
        return printed

    return check


def chain(first, count):
    return [event(number, number + 1) for number in range(first, first + count)]


def test_a_gap_in_a_partition_that_was_added_meanwhile_is_refused_unless_it_is_skipped(new_topic, command, check):
    flags = ["--input", edges := new_topic(1), "--output=out", "--stop-at-end", "--json"]
    produce(edges, chain(0, 5))
    assert command(*flags)[0] == 0
    with topics.admin(edges) as admin:
        admin.create_partitions({name_of(edges): 2})
        eventually(lambda: len(admin.describe_topics([name_of(edges)])[0]["partitions"]) == 2)
    produce(edges, chain(100, 50), partition=1)
    topics.expire(edges, before=40, partition=1)

    status, _, message = command(*flags)
    assert status == 2 and "offsets 0 to 39 of topic" in message and "--skip-gaps" in message
    assert json.loads(command(*flags, "--skip-gaps")[1])["events"] == 15
    assert command(*flags)[0] == 0
    assert "OK: every batch" in (printed := check(edges, "out")) and "offsets 0 to 39 of partition 1" in printed
    for path in [
        *Path("out/rejected").iterdir(),
        Path("out/manifest.json"),
    ]:  # as if the gap had been passed in silence
        path.unlink()
    assert "which no batch has" in check(edges, "out", status=2)


def test_after_a_gap_in_what_was_read_the_later_batches_are_verified(new_topic, command, check):
    flags = ["--input", edges := new_topic(1), "--output=out", "--stop-at-end", "--batch-size=4", "--skip-gaps"]
    produce(edges, chain(0, 10))
    assert command(*flags)[0] == 0
    produce(edges, chain(5, 20))
    topics.expire(edges, before=15)
    assert command(*flags)[0] == 0
    printed = check(edges, "out")
    assert "OK, in part" in printed and "batches 4, events 15" in printed and "not checked: batches 0 to 2" in printed


def test_a_compacted_topic_is_read_and_verified_as_far_as_it_is_whole(new_topic, command, check):
    settings = {"cleanup.policy": "compact", "segment.ms": "100", "min.cleanable.dirty.ratio": "0"}
    edges = new_topic(1, **{"segment.ms": "100"})

    def send(*pairs, deletes=False):
        with topics.producer(edges) as client:
            for pair in pairs:
                client.send(name_of(edges), None if deletes else event(*pair, time=None), event(*pair))
        time.sleep(0.15)

    flags = ["--input", edges, "--output=before", "--stop-at-end", "--batch-size=3", "--json"]
    send("ab", "bc", "ca", "cd", "de", "ab")
    send("bc", deletes=True)
    send("ef", "fg")
    assert command(*flags)[0] == 0
    with topics.admin(edges) as admin:
        admin.alter_configs([ConfigResource("topic", name_of(edges), settings)])
    eventually(lambda: len(topics.consume(edges)) == 7)

    assert "not checked: batches 0 to 0, whose events the topic has lost" in check(edges, "before")
    assert json.loads(command(*flags, "--output=after")[1])["edges"] == 6
    assert "OK: every batch" in check(edges, "after")


@pytest.mark.parametrize("coloring", ["--partitions=1", "--partitions=3", "--algorithm=dc-star"])
def test_lifetimes_end_on_a_silent_topic(new_topic, tmp_path, check, coloring):
    edges, output = new_topic(2), str(tmp_path / "out")
    flags = ["--input", edges, "--output", output, "--edge-ttl=2s", "--idle-timeout=500ms", coloring]
    produce(edges, [event("a", "b", 100), event("b", "c", 101)])
    with ColorView(output) as view:
        with running(*flags) as process:
            await_vertex(view, "c", process)
            eventually(lambda: view.poll(0.1) and "a" not in view)
            process.kill()
        with running(*flags) as process:
            eventually(lambda: view.poll(0.1) >= 0 and not view)
            produce(edges, [event("x", "y", 500)], partition=1)
            await_vertex(view, "x", process)
            stop(process, signal.SIGTERM)
    batches = [batch.stats for batch in read_changelog(output)]
    emptied = next(stats for stats in batches if not stats["edges"])
    assert emptied["events"] == 0 and 103 <= emptied["event_time"].timestamp() < 160
    assert batches[emptied["batch_id"] + 1]["events"] == 1  # an empty graph gets no more idle batches
    assert "events 3," in check(edges, output)


def table_by_kcat(broker, name):
    command = ["kcat", "-C", "-e", "-q", "-b", broker.servers, "-t", name, "-f", "%k\t%s\n"]
    newest = dict(line.split("\t") for line in subprocess.check_output(command, text=True).splitlines())
    return {key: json.loads(value) for key, value in newest.items() if value}


def test_the_table_topic_holds_the_coloring_whenever_it_is_added_dropped_or_overwritten(
    broker, new_topic, command, check
):
    edges, colors, table = new_topic(1), new_topic(), name_of(new_topic(3, **{"cleanup.policy": "compact"}))
    flags = [
        "--input",
        edges,
        "--output",
        colors,
        "--state-dir=state",
        "--stop-at-end",
        "--batch-size=7",
        "--edge-ttl=20s",
    ]
    events = [event(src, dst, time // SECOND, op=op.name.lower()) for src, dst, op, time in random_events(3, 200, 40)]
    for step, more in enumerate([None, [], [], None, [], ["--overwrite", "--edge-ttl=3s"]]):
        produce(edges, events[40 * step : 40 * (step + 1)])
        assert command(*flags, *([] if more is None else [f"--table-topic={table}", *more]))[0] == 0
        if more is not None:
            held = table_by_kcat(broker, table)
            with ColorView(colors) as view:
                assert {key: row["color"] for key, row in held.items()} == dict(view) != {}
            assert all(
                row.keys() == {"vertex", "color", "batch_id"} and row["vertex"] == key for key, row in held.items()
            )
    assert f"table    {table} holds the final coloring" in check(edges, colors)
    produce(broker.url(table), [b'{"vertex": "key", "color": 0}'])
    assert "has a row for 'key'" in check(edges, colors, status=1)


def test_a_table_topic_that_cannot_work_is_refused(new_topic, command):
    edges, colors, foreign = new_topic(1), new_topic(), new_topic(1, **{"cleanup.policy": "compact"})
    produce(foreign, [b"precious"])
    for output, table, cause in [
        ("out", "table", "--output must be a topic too"),
        (colors, name_of(colors) + ".run", "the changelog's own topics"),
        (colors, "no such name!", "not a topic name"),
        (colors, name_of(new_topic(1)), "cleanup.policy=delete"),
        (colors, name_of(foreign), "choose another --table-topic"),
    ]:
        status, _, message = command(
            "--input", edges, "--output", output, "--state-dir=state", f"--table-topic={table}"
        )
        assert status == 2 and cause in message


def test_a_view_can_join_again_soon_after_retention_has_outrun_the_snapshot(new_topic, tmp_path):
    edges, colors = new_topic(1), new_topic()
    flags = ["--input", edges, "--output", colors, "--state-dir", tmp_path]

    def joins():
        try:
            with ColorView(colors) as late:
                return dict(late) == dict(view)
        except ChromastreamError as error:
            assert "no snapshot covers them" in str(error) and "new ColorView" not in str(error)

    with ColorView(colors) as view:
        for first, is_killed in (0, False), (10, True):
            with running(*flags) as process:
                for number in range(first, first + 3):
                    produce(edges, chain(number, 1))
                    await_vertex(view, str(number + 1), process)
                if is_killed:
                    process.kill()
                topics.expire(colors)
                assert not joins() if is_killed else eventually(joins)
        with running(*flags):
            eventually(joins)


def test_a_view_of_a_frozen_broker_returns_and_goes_on_afterwards(broker, new_topic):
    with Writer(url := new_topic()) as writer, ColorView(url) as view:
        writer.write(3)
        eventually(lambda: view.poll(0.5))
        broker.freeze()
        try:
            assert [view.poll(0.5), view.poll(0)] == [0, 0]  # it would not return before the client's own timeout
            assert view._changelog._unfinished
        finally:
            broker.thaw()
        writer.write(3)
        eventually(lambda: view.poll(0.5))
        assert dict(view) == writer.history[1]


class ForgetfulBroker(Broker):
    def _settings(self):
        expiry = {
            "transactional.id.expiration.ms": 1000,
            "transaction.remove.expired.transaction.cleanup.interval.ms": 200,
        }
        return super()._settings() | expiry


def test_a_transactional_id_that_expires_on_a_quiet_topic_is_taken_again(tmp_path):
    with ForgetfulBroker(tmp_path) as broker, Writer(url := broker.url("quiet")) as writer:
        writer.write(3)
        with topics.admin(url) as admin:
            eventually(lambda: not any(admin.list_transactions().values()))
        writer.write(3)
        writer.sink.close()
        assert [batch.id for batch in read_changelog(url)] == [0, 1]
