import contextlib
import json
import pickle
import random
import time
from collections import defaultdict

import pyarrow as pa
import pytest
from kafka import TopicPartition
from kafka.errors import KafkaError

from chromastream_client.kafka import fetching, record_batches
from chromastream_client.kafka.address import KafkaAddress
from chromastream_client.kafka.cluster import Cluster
from chromastream_client.kafka.fetching import Place
from operators.kafka.events import EventDecoder
from operators.kafka.settings import KafkaSettings
from operators.kafka.source import KafkaSource
from schemas.batching import BatchSettings, Offset
from schemas.errors import InputError
from schemas.graph import GraphSettings
from schemas.log_settings import LogSettings
from schemas.stored.run_record import InputSegment, RunRecord
from schemas.stored.state import Progress
from tests import topics
from tests.topics import event


def source(url, stop_at_end=True, skip_gaps=False, **settings):
    flags = KafkaSettings(stop_at_end=stop_at_end, skip_gaps=skip_gaps)
    return KafkaSource(KafkaAddress.parse(url), LogSettings(**settings), flags, "/data/out/")


def begun(reader, position=None):
    """The reader, as a run would leave it whose state has that position."""
    with contextlib.closing(reader):
        segment = InputSegment(0, reader.identify(), LogSettings(), BatchSettings(), "lvcu")
        reader.begin(Progress(RunRecord("run", GraphSettings(), (segment,)), position or {}))
    return reader


class Taken:
    """What a reader has handed out. It checks that each split's record ranges join up."""

    def __init__(self, chunks, position=None):
        self.chunks = chunks
        self.ends = defaultdict(int, {split: offset.record for split, offset in (position or {}).items()})
        self.events, self.dead_letters, self.caught_up, self.last = [], [], set(), set()

    def take(self, chunk):
        for record_range in chunk.record_ranges:
            assert record_range.start == self.ends[record_range.split] and record_range.split not in self.last
            self.ends[record_range.split] = record_range.end
            rows = zip(record_range.event_offsets.tolist(), record_range.decoded.events["src"].to_pylist(), strict=True)
            self.events += [(record_range.split, offset, src) for offset, src in rows]
            self.dead_letters += record_range.decoded.rejected.to_pylist()
            self.caught_up |= {record_range.split} if record_range.caught_up else set()
            self.last |= {record_range.split} if record_range.last else set()

    def until(self, condition):
        deadline = time.monotonic() + 120
        while not condition():
            assert time.monotonic() < deadline
            self.take(next(self.chunks))


def read_all(reader, position=None):
    taken = Taken(None, position)
    for chunk in begun(reader, position).read(0.02):
        taken.take(chunk)
    return taken


@contextlib.contextmanager
def following(url, **settings):
    with contextlib.closing(begun(source(url, stop_at_end=False, **settings)).read(0.02)) as chunks:
        yield Taken(chunks)


def arrow_record(*sources):
    table = pa.table({"src": list(sources), "dst": ["z"] * len(sources)})
    with pa.ipc.new_stream(sink := pa.BufferOutputStream(), table.schema) as writer:
        writer.write_table(table)
    return sink.getvalue().to_pybytes()


def test_json_and_arrow_records_mix_under_every_compression(new_topic):
    url = new_topic(partitions=5)
    expected = []
    for partition, codec in enumerate([None, "gzip", "snappy", "lz4", "zstd"]):
        values = [event("a" * 500, "b"), arrow_record("c", "d"), event(7, "b")]
        topics.produce(url, values, partition, compression_type=codec, linger_ms=20)
        expected += [(partition, 0, "a" * 500), (partition, 1, "c"), (partition, 1, "d"), (partition, 2, "7")]

    taken = read_all(source(url))
    assert sorted(taken.events) == expected and taken.last == set(range(5))


def test_only_committed_records_are_read_across_the_gaps_that_transactions_leave(new_topic):
    url = new_topic(partitions=1)
    chance = random.Random(5)
    with (
        topics.producer(url, transactional_id=url[-8:] + "a") as one,
        topics.producer(url, transactional_id=url[-8:]) as two,
    ):
        for client in (one, two):
            client.init_transactions()
        for turn in range(6):
            for client in (one, two):
                client.begin_transaction()
            for index in range(4):
                (one, two)[index % 2].send(topics.name_of(url), event(f"{turn}.{index}", "z")).get()
            for client in chance.sample([one, two], 2):
                chance.choice([client.commit_transaction, client.abort_transaction])()
        one.begin_transaction()
        one.send(topics.name_of(url), event("still open", "z")).get()
        with Cluster(KafkaAddress.parse(url)) as cluster:
            topics.eventually(lambda: cluster.stable_end(topics.name_of(url)) >= 36)

        committed = [(0, record.offset, json.loads(record.value)["src"]) for record in topics.consume(url)]
        assert 0 < len(committed) < 24
        assert read_all(source(url)).events == committed
        assert read_all(source(url), {0: Offset(14)}).events == [row for row in committed if row[1] >= 14]


def test_a_bad_record_is_a_dead_letter_and_its_neighbors_go_on(new_topic):
    url = new_topic(partitions=1)
    bad = {
        b"a,b": "not valid JSON",
        b'{"src": "\xff", "dst": "b"}': "not UTF-8",
        b'{"src": "a"}': "dst",
        None: "no value",
        event("a", "b", op="merge"): "merge",
        event({"id": 1}, "b"): "a string or a number",
        arrow_record("a", "b")[:-30]: "broken Arrow stream",
        event("a", "b", time=time.time() + 25 * 3600): "more than a day ahead",
    }
    topics.produce(url, [value for index, each in enumerate(bad) for value in (each, event(index, "z"))])

    taken = read_all(source(url))
    assert [src for *_, src in taken.events] == [str(index) for index in range(len(bad))]
    for index, (dead_letter, (raw, reason)) in enumerate(zip(taken.dead_letters, bad.items(), strict=True)):
        assert dead_letter["raw"] == raw and reason in dead_letter["reason"]
        assert dead_letter["place"] == f"topic {topics.name_of(url)}, partition 0, offset {2 * index}"
    with pytest.raises(InputError, match="partition 0, offset 0: not valid JSON"):
        read_all(source(url, on_error="fail"))


def test_records_that_expand_past_the_limit_are_a_dead_letter(new_topic, monkeypatch):
    url = new_topic(partitions=1)
    monkeypatch.setattr(record_batches, "MAX_EXPANDED_BYTES", 1 << 20)
    for value in (event("a", "z"), b" " * (8 << 20), event("b", "z")):
        topics.produce(url, [value], compression_type="zstd", max_request_size=16 << 20)

    taken = read_all(source(url))
    assert taken.events == [(0, 0, "a"), (0, 2, "b")]
    assert ["expand past" in dead_letter["reason"] for dead_letter in taken.dead_letters] == [True]


def test_it_follows_idle_partitions_and_ones_that_are_added(new_topic):
    url = new_topic(partitions=2)
    with following(url) as taken:
        taken.until(lambda: taken.caught_up == {0, 1})
        topics.produce(url, [event("early", "z")], partition=1)
        taken.until(lambda: taken.events)
        with topics.admin(url) as admin:
            admin.create_partitions({topics.name_of(url): 3})
            topics.eventually(lambda: len(admin.describe_topics([topics.name_of(url)])[0]["partitions"]) == 3)
        topics.produce(url, [event("late", "z")], partition=2)
        taken.until(lambda: len(taken.events) == 2)
    assert taken.events == [(1, 0, "early"), (2, 0, "late")]


def test_it_stops_at_the_end_as_of_its_start(new_topic, monkeypatch):
    url = new_topic(partitions=1)
    topics.produce(url, [event("before", "z")])
    end_offsets = Cluster.end_offsets

    def produce_afterwards(cluster, name, committed=True, **options):
        ends = end_offsets(cluster, name, committed=committed, **options)
        if committed:
            topics.produce(url, [event("after", "z")])
        return ends

    monkeypatch.setattr(Cluster, "end_offsets", produce_afterwards)
    taken = read_all(source(url))
    assert taken.events == [(0, 0, "before")] and taken.ends == {0: 1}


def test_a_partition_that_is_ahead_in_event_time_waits(new_topic, monkeypatch):
    url = new_topic(partitions=2)
    for partition in (0, 1):
        values = [event(index, "z", time=index + 1000 * partition) for index in range(20)]
        topics.produce(url, values, partition, batch_size=1)
    monkeypatch.setattr(fetching, "PARTITION_BYTES", 250)

    splits = [split for split, *_ in read_all(source(url)).events]
    assert len(splits) == 40 and splits[:24].count(0) == 20


def test_one_partition_is_read_from_a_given_offset(new_topic):
    url = new_topic(partitions=2)
    for partition in (0, 1):
        topics.produce(url, [event(index, "z") for index in range(5)], partition, linger_ms=20)

    taken = Taken(begun(source(url)).read_partition(1, Place(3)), {1: Offset(3)})
    taken.until(lambda: taken.last)
    taken.chunks.close()
    assert taken.events == [(1, 3, "3"), (1, 4, "4")]
    with Cluster(KafkaAddress.parse(url)) as cluster:
        (record_range,) = EventDecoder(cluster, LogSettings(), None).read(1, 1, 3)
    assert record_range.decoded.events["src"].to_pylist() == ["1", "2"]


def test_a_new_run_starts_after_what_has_expired_but_a_resumed_one_is_refused(new_topic):
    url = new_topic(partitions=1)
    topics.produce(url, [event(index, "z") for index in range(5)])
    topics.expire(url, before=3)

    assert read_all(source(url)).events == [(0, 3, "3"), (0, 4, "4")]
    assert read_all(source(url), {0: Offset(3)}).events == [(0, 3, "3"), (0, 4, "4")]
    with pytest.raises(InputError, match=r"retention has removed offsets 1 to 2 of .*partition 0.*--overwrite"):
        begun(source(url), {0: Offset(1)})
    with pytest.raises(InputError, match=r"before offset 9.*cut back.*--overwrite"):
        begun(source(url), {0: Offset(9)})


def test_retention_that_overtakes_a_running_reader_stops_it(new_topic):
    url = new_topic(partitions=1)
    with following(url) as taken:
        taken.until(lambda: taken.caught_up)
        time.sleep(0.1)  # the request that it has left with the broker runs out
        topics.produce(url, [event("lost", "z")])
        topics.expire(url)
        with pytest.raises(InputError, match=r"retention.*--overwrite"):
            taken.until(lambda: False)


def test_with_skip_gaps_a_running_reader_keeps_a_dead_letter_of_the_gap(new_topic):
    url = new_topic(partitions=1)
    with following(url, skip_gaps=True, on_error="fail") as taken:
        taken.until(lambda: taken.caught_up)
        time.sleep(0.1)  # the request that it has left with the broker runs out
        topics.produce(url, [event(number, "z") for number in range(5)])
        topics.expire(url, before=3)
        taken.until(lambda: len(taken.events) == 2)
    assert taken.events == [(0, 3, "3"), (0, 4, "4")]
    assert [letter["reason"].partition(" before")[0] for letter in taken.dead_letters] == [
        "retention removed offsets 0 to 2"
    ]


def test_a_recreated_topic_is_never_taken_for_the_old_one(new_topic):
    url = new_topic(partitions=1)
    identity = (reader := begun(source(url))).identify()
    with following(url) as taken:
        taken.until(lambda: taken.caught_up)
        topics.recreate(url)
        topics.produce(url, [event("new", "z")])
        with pytest.raises(InputError, match=r"created again.*--overwrite"):
            taken.until(lambda: taken.events)
    assert source(url).identify() != identity
    with pytest.raises(InputError, match="created again"):
        read_all(pickle.loads(pickle.dumps(reader)))


def test_a_missing_topic_is_named_and_not_created(new_topic):
    url = new_topic()
    for _ in range(2):
        with pytest.raises(InputError, match=f"topic {topics.name_of(url)} does not exist"):
            source(url).identify()


def test_lag_tools_see_the_acknowledged_offsets(new_topic):
    url = new_topic(partitions=2)
    reader = source(url)
    reader.acknowledge({0: Offset(4, 2), 1: Offset(7)})

    def committed():
        with topics.admin(url) as admin, contextlib.suppress(KafkaError):
            found = admin.list_group_offsets("chromastream-out")["chromastream-out"]
            return [found[part].offset for n in (0, 1) if (part := TopicPartition(topics.name_of(url), n)) in found]

    topics.eventually(lambda: committed() == [4, 7])
    reader.acknowledge({0: Offset(5), 1: Offset(7)})
    reader.close()
    assert committed() == [5, 7]


@pytest.mark.parametrize("stamp", ["CreateTime", "LogAppendTime"])
def test_an_event_without_a_time_takes_its_records(new_topic, stamp):
    url = new_topic(partitions=1, **{"message.timestamp.type": stamp})
    with topics.producer(url, linger_ms=20) as client:
        for milliseconds in (9000, 5000):
            client.send(topics.name_of(url), b'{"src": "a", "dst": "b"}', timestamp_ms=milliseconds)

    ranges = [records for chunk in begun(source(url)).read(0.02) for records in chunk.record_ranges]
    times = [time.value for records in ranges for time in records.decoded.events["time"]]
    assert times == [record.timestamp * 1000 for record in topics.consume(url)]
