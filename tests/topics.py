"""Writes and reads topics with kafka-python's own producer, consumer and admin client, as other programs would."""

import json
import time

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition

from chromastream_client.kafka.address import KafkaAddress


def name_of(url):
    return KafkaAddress.parse(url).topic


def admin(url):
    return KafkaAdminClient(bootstrap_servers=KafkaAddress.parse(url).brokers)


def producer(url, **settings):
    return KafkaProducer(bootstrap_servers=KafkaAddress.parse(url).brokers, retry_backoff_ms=10, **settings)


def event(src, dst, time=1, **more):
    return json.dumps({"src": src, "dst": dst, "time": time, **more}).encode()


def produce(url, values, partition=0, **settings):
    with producer(url, **settings) as client:
        sent = [client.send(name_of(url), value, key=b"key", partition=partition) for value in values]
        return [each.get().offset for each in sent]


def consume(url, partition=0):
    """The committed records that the partition holds."""
    part = TopicPartition(name_of(url), partition)
    settings = {"isolation_level": "read_committed", "auto_offset_reset": "earliest", "fetch_max_wait_ms": 10}
    with KafkaConsumer(bootstrap_servers=KafkaAddress.parse(url).brokers, **settings) as client:
        client.assign([part])
        end, records = client.end_offsets([part])[part], []
        while client.position(part) < end:
            records += client.poll(20).get(part, [])
        return records


def expire(url, before=-1, partition=0):
    """Does what retention does. By default, to all records."""
    with admin(url) as client:
        client.delete_records({TopicPartition(name_of(url), partition): before})


def recreate(url, partitions=1):
    with admin(url) as client:
        client.delete_topics([name_of(url)])
        eventually(lambda: name_of(url) not in client.list_topics())
        client.create_topics({name_of(url): {"num_partitions": partitions}}, wait_for_metadata=True)


def eventually(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return result
