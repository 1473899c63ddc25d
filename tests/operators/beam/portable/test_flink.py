"""Builds the jobs that would go to Flink, and looks at their options and coders. No job is submitted here."""

import re
import threading

import apache_beam as beam
import pytest
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.runners.portability.flink_runner import FlinkRunner

from chromastream_client.kafka.address import KafkaAddress
from operators import ColorGraph
from operators.beam.control_directory import ControlDirectory
from operators.beam.path_validator import PathValidator
from operators.beam.portable import runner as portable
from operators.beam.portable.flink import FlinkJobs, choose_options, use_sidecar_workers
from operators.beam.portable.submission import Submitter
from operators.decode.logs import find_files
from operators.kafka.settings import KafkaSettings
from operators.kafka.source import KafkaSource
from pipelines.run.beam_options import beam_options
from schemas.batching import BatchSettings
from schemas.log_settings import LogSettings
from tests.runs import job_on

FLAGS = ["--runner=FlinkRunner", "--flink_master=flink.invalid:8081", "--environment_type=EXTERNAL"]
FLAGS += ["--environment_config=localhost:50000"]
TUNING = [
    "checkpointing_interval",
    "max_bundle_size",
    "max_bundle_time_mills",
    "number_of_execution_retries",
    "shutdown_sources_after_idle_ms",
]
OURS = {"EnvelopeCoder", "TimestampCoder"}


class Built(Exception):
    """It carries the pipeline, in place of submitting it."""


@pytest.fixture(params=["staging", "log", "topic", "topic to its end"])
def job(request, tmp_path, monkeypatch):
    def keep(_submitter, pipeline, _is_done):
        raise Built(pipeline)

    monkeypatch.setattr(Submitter, "run_to_end", keep)
    runner = portable.PortableRunner(
        Submitter(beam_options(FLAGS, []), ControlDirectory(str(tmp_path)), threading.Event()), PathValidator(None, ())
    )
    job = job_on(tmp_path / "out")
    source = KafkaSource(KafkaAddress.parse("kafka://broker.invalid/edges"), LogSettings(), KafkaSettings(), "colors")
    with pytest.raises(Built) as built:
        if request.param == "staging":
            runner.read_log(find_files([__file__]), LogSettings(), BatchSettings(), 0)
        elif request.param == "log":
            runner.color_log(job, portable.StagedLog(None, 0, 0))
        else:
            runner.color_topic(job, source, [0, 1], 0.02, request.param == "topic")
    (pipeline,) = built.value.args
    assert isinstance(pipeline.runner, FlinkRunner)
    assert pipeline.options.get_all_options()["streaming"]
    return pipeline.to_runner_api(
        default_environment=pipeline.runner.default_environment(pipeline.options), return_context=True
    )


def test_no_element_state_or_restriction_is_pickled(job):
    proto, context = job
    in_python = [
        name
        for name, coder in proto.components.coders.items()
        if not coder.spec.urn.startswith("beam:coder:") or "pickle" in coder.spec.urn
    ]
    assert in_python and {type(context.coders[name]).__name__ for name in in_python} <= OURS


def test_the_steps_have_the_same_names_in_every_job(job):
    """Flink finds a step's state in a savepoint by its name."""
    names = [transform.unique_name for transform in job[0].components.transforms.values()]
    assert [name for name in names if re.search(r"<|\((?!_\w+Fn\))", name)] == []


def sent_to_the_job_server(options):
    def declare(parser):
        for name in TUNING:
            parser.add_argument(f"--{name}", type=int)

    return tuple(options.get_all_options(add_extra_args_fn=declare)[name] for name in TUNING)


@pytest.mark.parametrize(
    ("flags", "restartable", "expected"),
    [
        ("", True, (None, 1, None, 0, 0)),
        (
            "--shutdown_sources_after_idle_ms=99 --max_bundle_size=7 --number_of_execution_retries=2",
            True,
            (None, 7, None, 2, 0),
        ),
        ("--checkpointing_interval=500", True, (500, 1, 40, 10, None)),
        ("--checkpointing_interval=500", False, (None, 1, None, 0, 0)),
        ("--runner=PrismRunner", True, (None,) * 5),
    ],
)
def test_the_options_are_chosen_unless_the_user_has(flags, restartable, expected):
    options = beam_options([*FLAGS, *flags.split()], [])
    choose_options(options, restartable)
    assert sent_to_the_job_server(options) == expected


def test_no_output_waits_in_a_savepoint_of_a_run_or_of_a_user_s_pipeline(tmp_path):
    choose_options(own := beam_options(FLAGS, []), restartable=True)
    users = beam.Pipeline(options=PipelineOptions(FLAGS))
    _ = users | beam.Create([("a", "b")]) | ColorGraph(tmp_path / "out", shared_dir=tmp_path)
    for options in (own, users.options):
        assert options.get_all_options()["finish_bundle_before_checkpointing"] is True


@pytest.mark.parametrize(
    ("flags", "environment"),
    [
        ("--flink_master=flink.invalid", ("EXTERNAL", "localhost:50000")),
        ("--flink_master=flink.invalid --environment_config=image", (None, "image")),
        ("--flink_master=flink.invalid --setup_file=setup.py", (None, None)),
        ("", (None, None)),
    ],
)
def test_a_cluster_s_workers_are_beside_its_task_managers_unless_others_are_named(flags, environment):
    use_sidecar_workers(options := beam_options(["--runner=FlinkRunner", *flags.split()], []))
    given = options.get_all_options()
    assert (given["environment_type"], given["environment_config"]) == environment


def test_jobs_are_named_after_their_state():
    def name(state_dir, *flags):
        options = beam_options([*FLAGS, "--job_endpoint=jobs.invalid:8099", *flags], [])
        assert FlinkJobs.of(options, state_dir, 7).address == "http://flink.invalid:8081"
        return options.get_all_options()["job_name"]

    assert re.fullmatch(r"chromastream-\w{8}-7", name("/a")) and name("/a") != name("/b")
    assert name("/a", "--job_name=mine") == name("/a").replace("chromastream", "mine")
