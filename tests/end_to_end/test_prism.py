"""Runs on Prism, a second portable runner, and what is refused on any. test_flink.py has the rest."""

import re
import subprocess
import sys
from pathlib import Path

import apache_beam as beam
import pytest
from apache_beam.options.pipeline_options import PipelineOptions

from infra.prism import Prism
from infra.servers import BeamWorkers, free_port
from operators import ColorGraph
from operators.beam.portable import submission
from pipelines import verify
from tests.commands import command_line
from tests.end_to_end.portable import events_in, produce_events
from tests.model import random_events, write_log
from tests.runs import files_in, rows
from tests.topics import eventually

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def prism(tmp_path_factory):
    folder = tmp_path_factory.mktemp("prism")
    with Prism(folder) as server, BeamWorkers(folder) as workers:
        yield [*server.flags(), *workers.flags()]


def test_a_log_and_then_a_live_topic_are_colored(tmp_path, command, new_topic, prism):
    write_log(tmp_path / "log.csv", random_events(1, 500, 40))
    for output, flags in ("here", []), ("there", prism):
        assert command("--input=log.csv", "--batch-size=9", f"--output={output}", *flags)[0] == 0
    assert rows(tmp_path / "there", "deltas") == rows(tmp_path / "here", "deltas") != []

    edges, output = new_topic(2), tmp_path / "live"
    with subprocess.Popen(command_line("run", "--input", edges, "--output", output, *prism)) as process:
        try:
            for count in (100, 200):
                produce_events(edges, count - 100, 100, 2)
                eventually(lambda count=count: events_in(output / "state") == count)
            process.terminate()
            assert process.wait(120) == 0
        finally:
            process.kill()
    assert verify.main(["--input", edges, "--changelog", str(output)]) == 0


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        (["--environment_type=DOCKER"], 2, "--output .*out is on this machine"),
        (["--environment_type=DOCKER", "--shared-dir=out"], 2, "--input .*log.csv is on this machine"),
        (["--input=/dev/null"], 2, "cannot read /dev/null; save it as a file"),
        (["--job_endpoint="], 2, "needs --job_endpoint"),
        (["--runner=DirectRunner"], 2, "needs --runner=PortableRunner"),
        (["--checkpointing_intervall=5"], 2, "did you mean --checkpointing_interval"),
        (
            ["--runner=FlinkRunner", "--job_endpoint=", "--flink_master=127.0.0.1:{port}"],
            1,
            "cannot reach Flink at http",
        ),
        ([], 1, "cannot reach the job server at 127.0.0.1"),
    ],
)
def test_what_cannot_work_is_refused_before_a_job_is_submitted(tmp_path, monkeypatch, command, flags, status, message):
    monkeypatch.setattr(submission, "_CONNECT_SECONDS", 0.1)
    write_log(tmp_path / "log.csv", random_events(1, 5, 5))
    no_server = ["--runner=PortableRunner", f"--job_endpoint=127.0.0.1:{free_port()}"]
    no_server += ["--environment_type=EXTERNAL", f"--environment_config=127.0.0.1:{free_port()}"]
    flags = [flag.format(port=free_port()) for flag in flags]
    found, _, printed = command("--input=log.csv", "--output=out", *no_server, *flags)
    assert found == status and re.search(message, printed) and len(printed.splitlines()) == 1
    assert list(files_in(tmp_path)) == list(tmp_path.iterdir()) == [tmp_path / "log.csv"]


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
