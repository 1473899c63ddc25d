"""Builds the jobs that would go to Flink, and checks them against what its portable runner supports.

The primitives are those of Beam's FlinkStreamingPortablePipelineTranslator. Timers, side inputs, bundle finalization
and the newer kinds of state are where runners differ, so the jobs must do without them.
"""

import threading

import pytest
from apache_beam.coders import coders
from apache_beam.portability import common_urns as urns
from apache_beam.portability.api import beam_runner_api_pb2
from apache_beam.runners.portability.flink_runner import FlinkRunner

from operators.beam.control_directory import ControlDirectory
from operators.beam.path_validator import PathValidator
from operators.beam.portable import runner as portable
from operators.decode.logs import find_files
from operators.kafka.address import KafkaAddress
from operators.kafka.source import KafkaSource
from pipelines.run.beam_options import beam_options
from schemas.batching import BatchSettings
from schemas.log_settings import LogSettings
from tests.runs import job_on

FLAGS = ["--runner=FlinkRunner", "--flink_master=flink.invalid:8081", "--environment_type=EXTERNAL"]
FLAGS += ["--environment_config=localhost:50000", "--max_bundle_time_mills=50"]
REQUIREMENTS = {urns.requirements.REQUIRES_STATEFUL_PROCESSING.urn, urns.requirements.REQUIRES_SPLITTABLE_DOFN.urn}
OURS = {"EnvelopeCoder", "TimestampCoder"}


class Built(Exception):
    """It carries the pipeline, in place of submitting it."""


@pytest.fixture(params=["staging", "log", "topic", "topic to its end"])
def job(request, tmp_path, monkeypatch):
    def keep(pipeline, *_):
        raise Built(pipeline)

    monkeypatch.setattr(portable, "run_to_end", keep)
    runner = portable.PortableRunner(
        beam_options(FLAGS, []), PathValidator(None, ()), ControlDirectory(str(tmp_path)), threading.Event()
    )
    job = job_on(tmp_path / "out")
    source = KafkaSource(KafkaAddress.parse("kafka://broker.invalid/edges"), LogSettings(), False, "colors")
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


def steps(proto):
    return [transform for transform in proto.components.transforms.values() if not transform.subtransforms]


def test_it_uses_only_what_flink_supports(job):
    proto, context = job
    assert set(proto.requirements) <= REQUIREMENTS
    assert {poll.spec.urn for poll in steps(proto)} == {urns.primitives.IMPULSE.urn, urns.primitives.PAR_DO.urn}
    assert {environment.urn for environment in proto.components.environments.values()} == {
        urns.environments.EXTERNAL.urn
    }
    assert {windows.window_fn.urn for windows in proto.components.windowing_strategies.values()} == {
        urns.global_windows.urn
    }
    for poll in steps(proto):
        payload = beam_runner_api_pb2.ParDoPayload.FromString(poll.spec.payload)
        assert not (payload.timer_family_specs or payload.side_inputs or payload.requests_finalization)
        assert {spec.protocol.urn for spec in payload.state_specs.values()} <= {urns.user_state.BAG.urn}
        if payload.state_specs:  # Flink shuffles by the key's bytes
            (elements,) = poll.inputs.values()
            coder = context.coders[proto.components.pcollections[elements].coder_id]
            assert coder.is_kv_coder() and coder.key_coder() == coders.VarIntCoder()


def test_no_element_state_or_restriction_is_pickled(job):
    proto, context = job
    in_python = [
        name
        for name, coder in proto.components.coders.items()
        if not coder.spec.urn.startswith("beam:coder:") or "pickle" in coder.spec.urn
    ]
    assert in_python and {type(context.coders[name]).__name__ for name in in_python} <= OURS
