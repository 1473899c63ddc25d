"""No job is submitted here: the addresses are only read."""

import apache_beam as beam
import pytest
from apache_beam.options.pipeline_options import PipelineOptions

from operators import ColorGraph
from operators.beam.path_validator import PathValidator
from operators.beam.settings import ClusterSettings
from schemas.errors import InputError

EXTERNAL = "--environment_type=EXTERNAL --environment_config"


def validator(runner, flags, shared=()):
    return PathValidator.of(PipelineOptions(flags.split()), runner, ClusterSettings(shared))


@pytest.mark.parametrize(
    ("runner", "flags", "elsewhere"),
    [
        ("DirectRunner", "", None),
        ("PrismRunner", "", None),
        ("FlinkRunner", "", None),
        ("FlinkRunner", "--flink_master=flink.invalid:8081 --environment_type=LOOPBACK", None),
        ("PortableRunner", f"--job_endpoint=[::1]:8099 {EXTERNAL}=localhost:50000", None),
        ("PortableRunner", f"--job_endpoint=jobs.invalid:8099 {EXTERNAL}=localhost:50000", "--job_endpoint"),
        ("PortableRunner", f"--job_endpoint=localhost:8099 {EXTERNAL}=workers.invalid:50000", "--environment_config"),
        ("PortableRunner", "--job_endpoint=localhost:8099", "--environment_type=DOCKER"),
        ("PrismRunner", "--environment_type=DOCKER", "--environment_type=DOCKER"),
        ("FlinkRunner", "--flink_master=localhost:8081", "--environment_type=DOCKER"),
        ("FlinkRunner", "--flink_master=http://flink.invalid:8081 --environment_type=PROCESS", "--flink_master"),
        ("DataflowRunner", "", "--runner"),
    ],
)
def test_the_options_show_where_the_workers_are(runner, flags, elsewhere):
    found = validator(runner, flags).elsewhere
    assert found.startswith(elsewhere) if elsewhere else found is None


def test_remote_workers_get_only_urls_and_shared_folders(tmp_path):
    (tmp_path / "shared").mkdir()
    (tmp_path / "shared" / "link").symlink_to(tmp_path)
    remote = validator("DataflowRunner", "", (str(tmp_path / "shared"),))
    for path in ("s3://bucket/state", "kafka://broker.invalid/topic", str(tmp_path / "shared" / "out"), None):
        remote.check("--output", path)
    for path in (
        "out",
        tmp_path / "shared-not",
        tmp_path / "shared" / ".." / "out",
        tmp_path / "shared" / "link" / "out",
    ):
        with pytest.raises(InputError, match=r"--output .* is on this machine.*--shared-dir"):
            remote.check("--output", str(path))


def test_color_graph_refuses_its_temporary_directory_for_remote_workers():
    pipeline = beam.Pipeline(options=PipelineOptions(["--runner=FlinkRunner", "--environment_type=DOCKER"]))
    with pytest.raises(InputError, match="is on this machine"):
        pipeline | beam.Create([(1, 2)]) | ColorGraph()
