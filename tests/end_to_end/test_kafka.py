"""Whole runs against the real broker."""

import contextlib
import json
import signal
import socket
import subprocess
import time

import pytest

from chromastream_client.locations import open_changelog
from infra.live import LiveSettings, demonstrate
from pipelines import replay, run, verify
from pipelines.consumer import ColorView, read_changelog
from tests import topics
from tests.commands import chromastream
from tests.end_to_end.live import await_vertex, running, stop
from tests.topics import event

TTL = ["--edge-ttl", "30d"]


def run_here(*arguments):
    return run.main(list(map(str, arguments)))


def final_graph(changelog):
    *_, last = read_changelog(changelog)
    with ColorView(changelog) as view:
        return set(view), last.stats["edges"], last.stats["event_time"]


def total(changelog, count, **options):
    return sum(batch.stats[count] for batch in read_changelog(changelog, **options))


@pytest.fixture(scope="module")
def file_run(broker, tmp_path_factory):
    """The graph that a run on a file ends in, by way of a topic."""
    graphs = {}

    def graph(log):
        if log not in graphs:
            output = broker.url((state := tmp_path_factory.mktemp("file-run")).name)
            assert run_here("--input", log, "--output", output, "--state-dir", state, *TTL) == 0
            assert verify.main(["--input", str(log), "--changelog", output]) == 0
            graphs[log] = final_graph(output)
        return graphs[log]

    return graph


@pytest.mark.parametrize(("partitions", "encoding"), [(1, "json"), (4, "json"), (1, "arrow"), (4, "arrow")])
def test_a_replayed_log_ends_in_the_graph_of_the_file_run(
    datasets, file_run, new_topic, tmp_path, partitions, encoding
):
    log, edges = datasets / "CollegeMsg.txt.gz", new_topic(partitions)
    output = new_topic() if partitions == 4 else str(tmp_path / "out")
    assert replay.main([str(log), "--to", edges, "--encoding", encoding]) == 0
    flags = ["--state-dir", tmp_path / "state", "--stop-at-end", "--batch-size", 700, *TTL]
    assert run_here("--input", edges, "--output", output, *flags) == 0

    assert verify.main(["--input", edges, "--changelog", output]) == 0
    assert final_graph(output) == file_run(log)
    assert (total(output, "events"), total(output, "late")) == (59_835, 0)


def test_a_live_run_over_sasl_and_tls_stops_and_resumes(broker, new_topic, tmp_path):
    edges, colors = new_topic(partitions=2), new_topic()
    secure_edges, secure_colors = (url.replace(broker.servers, broker.secure_servers) for url in (edges, colors))
    config = ["--kafka-config", str(broker.client_config)]
    flags = ["--input", secure_edges, "--output", secure_colors, "--state-dir", tmp_path, *config]
    kcat = ["kcat", "-P", "-b", broker.servers, "-t", topics.name_of(edges), "-p", "1"]

    with ColorView(secure_colors, kafka_config=broker.client_config) as view:
        with running(*flags) as process:
            subprocess.run(kcat, input=b'{"src": "a", "dst": 42}\nnot json\n{"src": 42, "dst": "c"}\n', check=True)
            await_vertex(view, "c", process)  # the last event before a silence
            printed = stop(process, signal.SIGINT)
        with running(*flags, "--json") as process:
            topics.produce(edges, [event("a", "c", time=5), event("a", "late", time=5)])
            await_vertex(view, "late", process)
            printed += stop(process, signal.SIGTERM)
        assert len({view["a"], view[42], view["c"]}) == 3

    assert verify.main(["--input", secure_edges, "--changelog", secure_colors, *config]) == 0
    assert (total(colors, "events"), total(colors, "late")) == (4, 2)
    assert [record.value for record in topics.consume(colors + ".rejected")] == [b"not json"]
    with topics.admin(edges) as admin:
        (committed,) = admin.list_group_offsets(f"chromastream-{topics.name_of(colors)}").values()
    assert {part.partition: at.offset for part, at in committed.items()} == {0: 2, 1: 3}

    with open_changelog(colors) as changelog:
        kept = [printed.encode(), changelog.run().text]
    kept += [path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()]
    kept += [repr(record).encode() for record in topics.consume(colors)]
    assert not any(broker.password.encode() in each for each in kept)


def test_a_run_and_a_view_wait_for_a_broker_that_restarts(broker, new_topic, tmp_path):
    edges, colors = new_topic(partitions=1), new_topic()
    topics.produce(edges, [event(index, index + 1) for index in range(3000)], linger_ms=20)
    flags = ["--input", edges, "--output", colors, "--state-dir", tmp_path, "--batch-size", 1]

    with running(*flags) as process, ColorView(colors) as view:
        await_vertex(view, "0", process)
        broker.kill()
        try:
            view.poll(0.1)
        finally:
            broker.start()
        topics.produce(edges, [event("0", "after")])
        await_vertex(view, "after", process)
        stop(process, signal.SIGTERM)
        assert view.batch_id == 3000
    assert verify.main(["--input", edges, "--changelog", colors]) == 0


def test_a_run_refuses_to_go_on_from_a_topic_that_has_lost_its_place(new_topic, tmp_path, capsys):
    edges = new_topic(partitions=1)
    flags = ["--input", edges, "--output", tmp_path, "--stop-at-end"]
    topics.produce(edges, [event("a", "b")])
    assert run_here(*flags) == 0

    topics.produce(edges, [event("lost", "b")])
    topics.expire(edges)
    assert run_here(*flags) == 2 and "retention has removed offsets 1 to 1" in capsys.readouterr().err
    topics.recreate(edges)
    topics.produce(edges, [event("c", "d"), event("e", "f")])
    assert run_here(*flags) == 2 and "created again" in capsys.readouterr().err
    assert set(ColorView(tmp_path)) == {"a", "b"}


def test_a_run_that_cannot_read_its_topic_says_why(broker, new_topic, tmp_path):
    (config := tmp_path / "wrong").write_text(broker.client_config.read_text().replace(broker.password, "wrong"))
    with socket.socket() as closed, contextlib.ExitStack() as stack:
        closed.bind(("127.0.0.1", 0))
        inputs = {
            "password": [f"kafka://{broker.secure_servers}/edges", "--kafka-config", config],
            "connection refused": [f"kafka://127.0.0.1:{closed.getsockname()[1]}/edges"],
            "does not exist": [new_topic()],
        }
        runs = [
            stack.enter_context(running("--output", tmp_path / "out", "--input", *each)) for each in inputs.values()
        ]
        for cause, process in zip(inputs, runs, strict=True):
            (message,) = process.communicate(timeout=120)[1].splitlines()
            assert cause in message and process.returncode
    assert not (tmp_path / "out").exists()


def test_the_live_demonstration_shows_deltas_and_verifies(new_topic, tmp_path, capfd):
    assert demonstrate(LiveSettings(events=300, rate=300), tmp_path, new_topic(), new_topic()) == 0
    assert "old_color" in (printed := capfd.readouterr().out) and printed.count("\n") > 50


@pytest.mark.parametrize(("flags", "edges"), [([], 100), (["--max-clock-skew=3h"], 1)])
def test_one_fast_clock_does_not_empty_the_graph(new_topic, tmp_path, flags, edges):
    source, now = new_topic(), time.time()
    events = [topics.event(f"u{row}", f"v{row}", now) for row in range(100)]
    topics.produce(source, [*events[:50], topics.event("x", "y", now + 7200), *events[50:]])
    arguments = ["--input", source, "--output", tmp_path / "out", "--edge-ttl=1h", "--stop-at-end", "--json", *flags]
    summary = json.loads(chromastream("run", *arguments).stdout)
    assert (summary["edges"], summary["dead_letters"]) == (edges, edges == 100)
    chromastream("verify", "--input", source, "--changelog", tmp_path / "out")
