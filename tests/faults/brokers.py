"""Faults of a Kafka cluster of several brokers. They take minutes, so `make faults` runs them and `make test` not."""

import signal
import time
from contextlib import suppress

import pytest
from kafka import TopicPartition
from kafka.errors import KafkaError

from infra.broker_cluster import BrokerCluster
from pipelines import verify
from pipelines.consumer import ColorView
from tests import topics
from tests.commands import chromastream
from tests.end_to_end.live import await_vertex, running, stop
from tests.faults.inputs import Topic
from tests.faults.watcher import Watcher
from tests.topics import event, eventually, name_of, produce

UNCLEAN = {"unclean.leader.election.enable": "true", "min.insync.replicas": "1"}
QUICK = {
    "broker.session.timeout.ms": 3000,
    "broker.heartbeat.interval.ms": 500,
    "unclean.leader.election.interval.ms": 500,
}


@pytest.fixture(scope="module")
def shared_cluster(tmp_path_factory):
    with BrokerCluster(tmp_path_factory.mktemp("cluster"), settings=QUICK) as running_cluster:
        yield running_cluster


@pytest.fixture
def cluster(shared_cluster):
    for broker in shared_cluster.brokers.values():
        if not broker.pid():
            broker.start()
    return shared_cluster


def create(url, replicas, **configs):
    """`replicas` has the brokers of each partition, its leader first."""
    with topics.admin(url) as admin:
        layout = {"assignments": dict(enumerate(replicas)), "configs": configs}
        admin.create_topics({name_of(url): layout}, wait_for_metadata=True)
    return url


def partition_of(url, number=0):
    def ask():
        with suppress(KafkaError), topics.admin(url) as admin:  # it may ask a broker that has just been killed
            (topic,) = admin.describe_topics([name_of(url)])
            return next(each for each in topic["partitions"] if each["partition_index"] == number)

    return eventually(ask)


def await_replicas(url, count):
    eventually(lambda: len(partition_of(url)["isr_nodes"]) == count)


def test_a_run_and_a_view_outlive_killed_and_frozen_leaders(cluster, tmp_path):
    edges, colors = create(cluster.url("edges"), [[1, 2, 3], [2, 3, 1], [3, 1, 2]]), cluster.url("colors")
    source, watcher = Topic(edges, 1), Watcher(colors)
    flags = ["--input", edges, "--output", colors, "--state-dir", tmp_path, "--batch-size=10", "--table-topic=table"]
    with running(*flags, "--edge-ttl=300s") as process, ColorView(colors) as view:

        def flow(batches):
            """Sends events until the view has had that many more batches."""
            goal = view.batch_id + batches
            eventually(
                lambda: source.grow() or process.poll() is not None or (view.poll(0.05) and view.batch_id >= goal), 300
            )
            assert process.poll() is None, process.stderr.read()

        flow(20)
        for topic, is_frozen in [
            (colors, False),
            (edges, False),
            (colors, True),
            (edges, True),
            (colors + ".run", False),
        ]:
            leader = cluster.brokers[partition_of(topic)["leader_id"]]
            source.grow()
            (leader.freeze if is_frozen else leader.kill)()
            flow(100)
            (leader.thaw if is_frozen else leader.start)()
            flow(20)
            for each in (edges, colors, colors + ".run"):
                await_replicas(each, 3)
        stop(process, signal.SIGTERM)
    source.close()
    chromastream("run", *flags, "--edge-ttl=300s", "--stop-at-end")
    audit = watcher.audit()
    assert (audit["events"], audit["dead letters"]) == (source.events, source.dead_letters)
    assert audit["batches lost"] == audit["batches repeated"] == 0
    assert verify.main(["--input", edges, "--changelog", colors]) == 0


def test_a_partition_without_a_leader_holds_up_no_other(cluster, tmp_path):
    edges = create(cluster.url("lopsided"), [[1], [3]], **{"min.insync.replicas": "1"})
    produce(edges, [event("waits", "z")], partition=1)
    cluster.brokers[3].kill()
    eventually(lambda: partition_of(edges, 1)["leader_id"] < 0)
    with running("--input", edges, "--output", tmp_path) as process, ColorView(tmp_path) as view:
        produce(edges, [event("flows", "z")])
        await_vertex(view, "flows", process)
        cluster.brokers[3].start()
        await_vertex(view, "waits", process)
        assert "partition 1 of lopsided has no leader" in stop(process, signal.SIGTERM)
    assert verify.main(["--input", edges, "--changelog", str(tmp_path)]) == 0


def lose_what_follows(cluster, url, write):
    """Lets `write` reach only broker 1, and then makes broker 2 the leader of the topic, which has those two."""
    cluster.brokers[2].kill()
    await_replicas(url, 1)
    write()
    cluster.brokers[1].kill()
    cluster.brokers[2].start()
    eventually(lambda: partition_of(url)["leader_id"] == 2)
    cluster.brokers[1].start()


def test_an_input_that_an_unclean_election_has_cut_back_is_refused_also_once_it_has_grown(cluster, tmp_path):
    edges = create(cluster.url("cut-input"), [[1, 2]], **UNCLEAN)
    flags = ["--input", edges, "--output", tmp_path / "out", "--stop-at-end", "--skip-gaps"]
    produce(edges, [event(number, "kept") for number in range(10)])
    with running("--input", edges, "--output", tmp_path / "live") as live, ColorView(tmp_path / "live") as view:

        def write():
            produce(edges, [event(number, "lost") for number in range(20)])
            chromastream("run", *flags)
            await_vertex(view, "lost", live)
            time.sleep(1)  # empty fetches must not make it forget the leader epoch
            live.send_signal(signal.SIGSTOP)

        lose_what_follows(cluster, edges, write)
        assert "unclean leader election" in chromastream("run", *flags, status=2).stderr
        produce(edges, [event(number, "new") for number in range(50)])
        assert "unclean leader election" in chromastream("run", *flags, status=2).stderr
        live.send_signal(signal.SIGCONT)
        assert "unclean leader election" in live.communicate(timeout=120)[1] and live.returncode == 2
    assert "new" not in ColorView(tmp_path / "out") and "new" not in ColorView(tmp_path / "live")


def test_an_output_that_an_unclean_election_has_cut_back_is_refused(cluster, tmp_path):
    edges, colors = create(cluster.url("to-cut"), [[3, 1, 2]]), create(cluster.url("cut-output"), [[1, 2]], **UNCLEAN)
    flags = ["--input", edges, "--output", colors, "--state-dir", tmp_path]
    with running(*flags) as live, ColorView(colors) as view:

        def color(vertex):
            produce(edges, [event(vertex, "z")])
            await_vertex(view, vertex, live)

        color("kept")
        await_replicas(colors, 2)
        lose_what_follows(cluster, colors, lambda: color("lost"))
        produce(edges, [event("after", "z")])
        assert "unclean leader election" in live.communicate(timeout=300)[1] and live.returncode == 2
    assert "ends after 1 batches, but its run counts 2" in chromastream("run", *flags, "--stop-at-end", status=2).stderr
    assert [dict(record.headers)["batch_id"] for record in topics.consume(colors)] == [b"0"]
    chromastream("run", *flags, "--stop-at-end", "--overwrite")


def test_a_run_goes_on_when_its_one_bootstrap_broker_has_retired_and_a_new_one_leads(cluster, tmp_path):
    create(everyone := cluster.url("moving"), [[1, 2]], **{"min.insync.replicas": "1"})
    create(cluster.url("moved"), [[1, 2]], **{"min.insync.replicas": "1"})
    edges, colors = cluster.brokers[1].url("moving"), cluster.brokers[1].url("moved")
    with running("--input", edges, "--output", colors, "--state-dir", tmp_path) as process, ColorView(colors) as view:
        produce(everyone, [event("before", "z")])
        await_vertex(view, "before", process)
        new = cluster.add_broker()
        with topics.admin(everyone) as admin:
            admin.alter_partition_reassignments({TopicPartition(name, 0): [new, 2] for name in ("moving", "moved")})
        eventually(lambda: {partition_of(cluster.url(name))["leader_id"] for name in ("moving", "moved")} == {new})
        cluster.brokers[1].stop()
        produce(everyone, [event("after", "z")])
        eventually(lambda: view.poll(0.2) and "after" in view, seconds=100)  # stale metadata would last for 300
        stop(process, signal.SIGTERM)


def test_topics_are_created_on_zookeeper_whichever_broker_is_asked(tmp_path):
    (log := tmp_path / "log.csv").write_text("src,dst\na,b\nb,c\n")
    with BrokerCluster(tmp_path, zookeeper=True) as cluster:
        for number, broker in cluster.brokers.items():
            edges, colors = broker.url(f"edges{number}"), broker.url(f"colors{number}")
            chromastream("replay", log, "--to", edges, timeout=120)
            flags = ["--output", colors, "--state-dir", tmp_path / str(number), "--stop-at-end"]
            chromastream("run", "--input", edges, *flags, timeout=120)
            chromastream("verify", "--input", edges, "--changelog", colors)
