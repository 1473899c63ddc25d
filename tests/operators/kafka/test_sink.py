import contextlib
import itertools
import json
import pickle
from dataclasses import replace
from unittest.mock import Mock

import pyarrow as pa
import pytest

from chromastream_client.kafka.address import KafkaAddress
from chromastream_client.kafka.cluster import Cluster
from chromastream_client.locations import open_changelog
from chromastream_client.tables import BATCHES, DELTAS
from operators.commit.sink import FencedError, SinkOffsets
from operators.kafka import sink
from operators.kafka.producer import Producer, WriteInterruptedError
from operators.kafka.sink import KafkaSink
from schemas.errors import ChromastreamError, InputError
from schemas.events import DEAD_LETTERS
from schemas.stored.run_record import RunRecord
from tests import topics
from tests.changelogs import Writer, run_record


def reopen(url, epoch=2, discard=False):
    with contextlib.closing(KafkaSink(KafkaAddress.parse(url))) as opened:
        return opened.open(epoch, discard)


def everything(url):
    with open_changelog(url) as changelog:
        chunks = list(changelog.chunks())
    return [pa.concat_tables(getattr(chunk, name) for chunk in chunks) for name in ("batches", "deltas", "ranges")]


def test_a_plain_client_reads_a_batch_larger_than_the_record_limit(new_topic):
    url = new_topic()
    with Writer(url) as writer:
        chunk = writer.write(3, 0, 120_000, 5)

    records = topics.consume(url)
    headers = [{name: text.decode() for name, text in record.headers} for record in records]
    parts = int(headers[2]["parts"])
    assert parts >= 3
    assert [(each["batch_id"], each["part"]) for each in headers] == [
        ("0", "0"),
        ("1", "0"),
        *(("2", str(part)) for part in range(parts)),
        ("3", "0"),
    ]
    deltas = pa.concat_tables(pa.ipc.open_stream(record.value).read_all() for record in records)
    assert deltas.equals(chunk.deltas) and deltas.schema.equals(DELTAS, check_metadata=True)
    row = json.loads(headers[1]["batch"])
    assert list(row) == BATCHES.names and row["event_time"] == "1970-01-01T00:00:01.500000Z"
    assert everything(url) == [chunk.batches, chunk.deltas, chunk.ranges]


def test_it_knows_what_it_holds_even_when_all_of_it_has_expired(new_topic):
    url = new_topic()
    with Writer(url) as writer:
        writer.write(3, 3, 3)
        writer.sink.write_dead_letters(0, pa.table([["here"], ["bad"], [b"x"]], schema=DEAD_LETTERS))
        copy = pickle.loads(pickle.dumps(writer.sink))
    topics.expire(url)
    topics.expire(url + ".rejected")

    assert copy.record() == run_record()
    assert copy.open(2, discard=False) == SinkOffsets(batches=3, dead_letters=1)
    copy.close()


def test_a_second_writer_fences_the_first_for_good(new_topic):
    url = new_topic()
    with Writer(url) as writer:
        chunk = writer.write(3)
        assert reopen(url) == SinkOffsets(1, 0)
        for _ in range(2):
            with pytest.raises(FencedError, match="another run has taken over"):
                writer.write(3)
    with pytest.raises(FencedError, match="a later run"):
        reopen(url, epoch=1)
    assert everything(url)[0] == chunk.batches


def test_what_a_crash_left_uncommitted_is_never_seen(new_topic, monkeypatch):
    url = new_topic()
    with Writer(url) as writer:
        first = writer.write(3)
        second = writer.chunk(4, 4)
        send = Producer.send

        def crash_afterwards(producer, messages):
            send(producer, messages)
            raise KeyboardInterrupt

        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(Producer, "send", crash_afterwards)
            writer.sink.write(second)
        assert writer.sink.open(2, discard=False) == SinkOffsets(1, 0)
        writer.sink.write(second)

    assert everything(url)[1] == pa.concat_tables([first.deltas, second.deltas])
    assert len(topics.consume(url)) == 3


def test_the_two_newest_snapshots_are_kept(new_topic):
    url = new_topic()
    with Writer(url) as writer:
        for size in (5, 5, 150_000):
            writer.write(size)
            writer.snapshot()
        writer.snapshot()

    kept = [dict(record.headers)["batch_id"] for record in topics.consume(url + ".snapshots")]
    assert kept == [b"1", b"2", b"2"]
    with open_changelog(url) as changelog:
        batch_id, coloring = changelog.snapshot()
    assert batch_id == 2 and dict(zip(*coloring.to_pydict().values(), strict=True)) == writer.history[2]


def test_dead_letters_keep_their_bytes_whatever_their_size(new_topic):
    url = new_topic()
    raws = [b"\xff not text", None, b"", bytes(range(256)) * 10_000]
    dead_letters = pa.table([[f"line {line}" for line in range(4)], ["bad"] * 4, raws], schema=DEAD_LETTERS)
    with Writer(url) as writer:
        writer.sink.write_dead_letters(0, dead_letters)

    first = topics.consume(url + ".rejected")[0]
    assert first.value == raws[0] and {("place", b"line 0"), ("reason", b"bad")} <= set(first.headers)
    with open_changelog(url) as changelog:
        assert pa.concat_tables(changelog.dead_letters()) == dead_letters


def test_overwriting_discards_all_four_topics(new_topic):
    url = new_topic()
    with Writer(url) as writer:
        writer.write(3, 3)
        writer.snapshot()
        writer.sink.write_dead_letters(0, pa.table([["here"], ["bad"], [b"x"]], schema=DEAD_LETTERS))

    assert reopen(url, epoch=1, discard=True) == SinkOffsets(0, 0)
    assert [topics.consume(url + suffix) for suffix in ("", ".snapshots", ".rejected", ".run")] == [[]] * 4


@pytest.mark.parametrize("partition", [0, 1])
def test_a_topic_that_holds_something_else_is_left_alone(new_topic, partition):
    url = new_topic(partitions=2)
    topics.produce(url, [b"precious"], partition)

    with pytest.raises(InputError, match="not part of a chromastream changelog"):
        reopen(url, discard=True)
    assert [record.value for record in topics.consume(url, partition)] == [b"precious"]
    with topics.admin(url) as admin:
        assert topics.name_of(url) + ".run" not in admin.list_topics()


def test_overwriting_finds_a_strangers_record_among_the_batches(new_topic):
    url = new_topic()
    with Writer(url) as writer:
        writer.write(3)
        topics.produce(url, [b"precious"])
        writer.write(3)

    with pytest.raises(InputError, match="not part of a chromastream changelog"):
        reopen(url, discard=True)
    assert len(topics.consume(url)) == 3


@pytest.mark.parametrize("suffix", ["", ".run"])
def test_a_recreated_topic_is_refused_with_the_way_out(new_topic, suffix):
    url = new_topic()
    with Writer(url) as writer:
        writer.write(3)
    topics.recreate(url + suffix)

    with pytest.raises(InputError, match=r"has been deleted.*--overwrite"):
        reopen(url)
    assert reopen(url, discard=True) == SinkOffsets(0, 0)


def test_a_running_writer_does_not_go_on_in_a_recreated_topic(new_topic):
    with Writer(url := new_topic()) as writer:
        writer.write(3)
        topics.recreate(url)
        with pytest.raises(InputError, match="has been deleted"):
            writer.write(3)
    assert topics.consume(url) == []


def test_a_topic_with_a_small_record_limit_is_named(new_topic):
    url = new_topic(partitions=1, **{"max.message.bytes": "5000"})
    with Writer(url) as writer, pytest.raises(ChromastreamError, match=r"raise its max\.message\.bytes"):
        writer.write(1000)


def test_the_record_of_years_of_daily_runs_fits(new_topic):
    record = replace(run_record(), segments=run_record().segments * 4000)
    assert len(record.to_json()) > 1 << 20
    with Writer(url := new_topic()) as writer:
        writer.sink.write_record(record)
    with open_changelog(url) as changelog:
        assert RunRecord.of(changelog.run()) == record


def test_a_frozen_overwrite_that_wakes_deletes_nothing_of_the_run_that_replaced_it(new_topic, monkeypatch):
    url = new_topic()
    discard = KafkaSink._discard

    def replaced_meanwhile(sink):
        monkeypatch.undo()
        with Writer(url, run="two", discard=True) as writer:
            writer.write(3)
        discard(sink)

    monkeypatch.setattr(KafkaSink, "_discard", replaced_meanwhile)
    with pytest.raises(FencedError):
        reopen(url, discard=True)
    assert len(topics.consume(url)) == 1


@pytest.mark.parametrize("step", ["send", "commit"])
def test_a_transaction_that_is_interrupted_after_any_step_takes_effect_once(new_topic, monkeypatch, step):
    original, losing = getattr(Producer, step), itertools.cycle([True, False] if step == "send" else [True])

    def interrupted(*arguments):
        result = original(*arguments)
        if next(losing):
            raise WriteInterruptedError("the answer was lost")
        return result

    with Writer(url := new_topic()) as writer, monkeypatch.context() as patch:
        patch.setattr(Producer, step, interrupted)
        writer.write(3, 3)
        writer.write(3)
    assert [dict(record.headers)["batch_id"] for record in topics.consume(url)] == [b"0", b"1", b"2"]


def test_an_interrupted_writer_does_not_fence_the_run_that_has_replaced_it(new_topic, monkeypatch):
    with Writer(url := new_topic()) as old:
        old.write(3)
        (new := KafkaSink(KafkaAddress.parse(url))).open(2, discard=False)
        with monkeypatch.context() as patch, pytest.raises(FencedError, match="a later run"):
            patch.setattr(Producer, "begin", Mock(side_effect=WriteInterruptedError("its id has expired")))
            old.sink.write(chunk := old.chunk(3))
        new.write(chunk)
        new.close()
    assert len(topics.consume(url)) == 2


def test_a_compacted_output_is_refused_with_the_way_out(new_topic):
    with pytest.raises(InputError, match=r"cleanup.policy=compact.*--table-topic"):
        reopen(new_topic(partitions=1, **{"cleanup.policy": "compact"}))


def test_no_topic_has_segments_that_confluent_cloud_would_refuse(new_topic):
    reopen(url := new_topic())
    with Cluster(address := KafkaAddress.parse(url)) as cluster:
        sizes = [
            cluster.topic_settings(address.topic + suffix)["segment.bytes"] for suffix in ("", ".snapshots", ".run")
        ]
    assert min(map(int, sizes)) >= 50 << 20


@pytest.mark.parametrize("limit", [{"retention.bytes": "100000"}, {"retention.ms": "1"}, {}])
def test_a_snapshot_is_wanted_at_the_start_and_before_retention_passes_the_last(new_topic, monkeypatch, limit):
    monkeypatch.setattr(sink, "_RETENTION_LOOK_SECONDS", 0)
    with Writer(url := new_topic(partitions=1, **limit)) as writer:
        writer.write(3)
        assert writer.sink.needs_snapshot()
        writer.snapshot()
        writer.write(3)
        assert writer.sink.needs_snapshot() == ("retention.ms" in limit)
        writer.write(5000)
        assert writer.sink.needs_snapshot() == bool(limit)
        topics.expire(url)
        assert writer.sink.needs_snapshot()
