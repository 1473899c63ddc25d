"""Runs on Prism, whose workers are a process of their own, in another directory."""

import json
import re
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import apache_beam as beam
import pytest
from apache_beam.options.pipeline_options import PipelineOptions

from infra.pool import LocalPool
from infra.prism import BeamWorkers, JobServer, free_port
from operators import ColorGraph
from operators.beam.portable import submission
from operators.commit.journal import Journal
from pipelines import run, verify
from tests.commands import command_line
from tests.metrics import exposition, scrape
from tests.model import random_events, write_log
from tests.runs import files_in, rows
from tests.topics import admin, event, eventually, name_of, produce

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with JobServer(tmp_path_factory.mktemp("prism")) as running:
        yield running


@pytest.fixture(scope="module")
def workers(tmp_path_factory):
    with BeamWorkers(tmp_path_factory.mktemp("workers")) as running:
        yield running


@pytest.fixture
def prism(server, workers):
    return server.flags(workers)


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs in this process, with relative paths, and gives the exit status and what was printed."""
    monkeypatch.chdir(tmp_path)
    return lambda *flags: (run.main(["--device=cpu", *flags]), *capsys.readouterr())


def test_files_give_the_same_changelog_as_on_the_embedded_runner(tmp_path, command, prism):
    """With batches of one, the log is several pieces long, so the source has to wait for the journal."""
    for number in range(3):
        write_log(tmp_path / f"day{number}.csv", random_events(number, 5000, 60, disorder=20))
    (tmp_path / "day3.csv").write_text("src,dst\n1,2\n3,\n4,5\n")
    flags = ["--input=day*.csv", "--batch-size=1", "--edge-ttl=5m", "--on-error=skip", "--json"]
    summaries = [json.loads(command(*flags, *more)[1]) for more in (["--output=here"], ["--output=there", *prism])]

    for folder in ("deltas", "batches", "rejected", "snapshots"):
        assert rows(tmp_path / "there", folder) == rows(tmp_path / "here", folder) != []
    here, there = ({**summary, "output": None, "this_run": None} for summary in summaries)
    assert there == here and there["finished"]
    assert not list((tmp_path / "there" / "state").glob(".job-*"))
    assert verify.main(["--input=day*.csv", "--changelog=there"]) == 0


@pytest.mark.parametrize(
    ("second_file", "flag", "cause"),
    [("a,b\nc,\n", "--quiet", "2.csv, line 3"), ("b,c\nc,a\n", "--algorithm=bipartite-log", "odd cycle")],
)
def test_an_error_reads_as_on_the_embedded_runner(tmp_path, command, prism, second_file, flag, cause):
    for name, text in {"1.csv": "a,b\n", "2.csv": second_file, "3.csv": second_file}.items():
        (tmp_path / name).write_text("src,dst\n" + text)
    flags = ["--input=?.csv", "--quiet", flag]
    status, _, message = here = command(*flags, "--output=here")
    assert status == 2 and cause in message
    assert command(*flags, "--output=there", *prism) == here
    assert (tmp_path / "there").exists() == (tmp_path / "here").exists()


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        (["--environment_type=DOCKER"], 2, "--output .*out is on this machine"),
        (["--environment_type=DOCKER", "--shared-dir=out"], 2, "--input .*log.csv is on this machine"),
        (["--input=/dev/null"], 2, "cannot read /dev/null; save it as a file"),
        (["--job_endpoint="], 2, "needs --job_endpoint"),
        (["--runner=DirectRunner"], 2, "needs --runner=PortableRunner"),
        (["--checkpointing_intervall=5"], 2, "did you mean --checkpointing_interval"),
        ([], 1, "cannot reach the job server at 127.0.0.1"),
    ],
)
def test_what_cannot_work_is_refused_before_a_job_is_submitted(tmp_path, monkeypatch, command, flags, status, message):
    monkeypatch.setattr(submission, "_CONNECT_SECONDS", 0.1)
    write_log(tmp_path / "log.csv", random_events(1, 5, 5))
    no_server = ["--runner=PortableRunner", f"--job_endpoint=127.0.0.1:{free_port()}"]
    no_server += ["--environment_type=EXTERNAL", f"--environment_config=127.0.0.1:{free_port()}"]
    found, _, printed = command("--input=log.csv", "--output=out", *no_server, *flags)
    assert found == status and re.search(message, printed) and len(printed.splitlines()) == 1
    assert list(files_in(tmp_path)) == list(tmp_path.iterdir()) == [tmp_path / "log.csv"]


def produce_events(topic, first, count, partitions):
    for partition in range(partitions):
        rows = range(first + partition, first + count, partitions)
        produce(topic, [event(row % 41, row * row % 97, time=row) for row in rows], partition)


def events_in(state):
    progress = Journal(str(state)).peek()
    return progress.counts["events"] if progress else 0


def test_a_job_whose_worker_is_killed_is_submitted_again_and_loses_nothing(
    tmp_path, monkeypatch, command, new_topic, prism, workers
):
    edges, colors, state = new_topic(2), new_topic(), tmp_path / "state"
    flags = ["--input", edges, "--output", colors, "--state-dir=state", "--batch-size=7", *prism]

    def kill_mid_stream():
        try:
            eventually(lambda: events_in(state) == 600)
            produce_events(edges, 600, 3000, 2)
        finally:
            workers.kill()

    monkeypatch.setattr(submission, "_SILENCE_SECONDS", 15)
    produce_events(edges, 0, 600, 2)
    with ThreadPoolExecutor() as threads:
        killed = threads.submit(kill_mid_stream)
        status, _, message = command(*flags, "--quiet")
    workers.start()
    killed.result()
    assert status == 1 and re.fullmatch("error: the job has failed: .*the same command goes on.*\n", message)

    produce_events(edges, 3600, 300, 2)
    assert command(*flags, "--stop-at-end")[0] == 0
    assert events_in(state) == 3900
    assert verify.main(["--input", edges, "--changelog", colors]) == 0


def test_a_live_job_serves_its_metrics_takes_up_new_partitions_and_stops_on_a_signal(tmp_path, new_topic, prism):
    edges, run_port, pool_port = new_topic(1), free_port(), free_port()
    with LocalPool(2, tmp_path / "pool.log", [f"--metrics-port={pool_port}", "--device=cpu"]) as pool:
        flags = ["--input", edges, "--output", tmp_path / "out", "--pool", pool.address, "--metrics-port", run_port]
        produce_events(edges, 0, 200, 1)
        produce(edges, [b"not an event"])
        with subprocess.Popen(command_line("run", *flags, "--json", *prism), stdout=subprocess.PIPE) as process:
            try:
                eventually(lambda: events_in(tmp_path / "out" / "state") == 200)
                with admin(edges) as client:
                    client.create_partitions({name_of(edges): 2})
                produce_events(edges, 200, 100, 2)
                eventually(lambda: events_in(tmp_path / "out" / "state") == 300)
                served = scrape(run_port) | scrape(pool_port)
                texts = [exposition(run_port), exposition(pool_port)]
                process.send_signal(signal.SIGTERM)
                summary = json.loads(process.communicate(timeout=120)[0])
            finally:
                process.kill()

    assert (process.returncode, summary["events"], summary["dead_letters"]) == (0, 300, 1)
    for name, key in {
        "events_total": "events",
        "late_events_total": "late",
        "dead_letters_total": "dead_letters",
    }.items():
        assert served[f"chromastream_{name}"] == summary[key]
    for name, key in {"recolorings_total": "recolored", "palette": "palette", "lower_bound": "lower_bound"}.items():
        assert served[f"chromastream_{name}"] == served[f"chromastream_pool_{name}"] == summary[key]
    assert served["chromastream_pool_partition_cut"] == sum(stats["cut"] for stats in summary["partitions"]) > 0
    assert served["chromastream_consumer_lag_records"] == 0 < served["chromastream_journal_bytes"]
    for text in texts:
        subprocess.run(["promtool", "check", "metrics"], input=text, text=True, check=True)
    for name in ("dashboard.json", "alerts.yaml"):
        named = set(re.findall(r"chromastream_\w+", (ROOT / "infra" / "monitoring" / name).read_text()))
        assert named and named <= set(served)


def test_beam_counters_reach_the_runner(tmp_path, prism):
    pipeline = beam.Pipeline(options=PipelineOptions(prism))
    pipeline | beam.Create([(1, 2), (2, 3), (3, 1), (1, 1)]) | ColorGraph(tmp_path, batch_size=2, device="cpu")
    (result := pipeline.run()).wait_until_finish()
    metrics = result.metrics().query(beam.metrics.MetricsFilter().with_namespace("chromastream"))
    counters = {counter.key.metric.name: counter.result for counter in metrics["counters"]}
    assert (counters["events"], counters["ignored"], counters["batches"]) == (4, 1, 2)
    assert {gauge.key.metric.name: gauge.result.value for gauge in metrics["gauges"]}["palette"] == 3


def test_the_pipeline_in_the_docs_runs(tmp_path, prism):
    page = (ROOT / "docs" / "pipelines.md").read_text()
    program, output = (re.search(f"```{kind}\n(.*?)```", page, re.DOTALL)[1] for kind in ("python", "text"))
    (tmp_path / "channels.py").write_text(program)
    subprocess.run([sys.executable, "channels.py", *prism], cwd=tmp_path, check=True)
    assert sorted((tmp_path / "channels.txt").read_text().splitlines()) == output.splitlines()
