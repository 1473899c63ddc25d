"""Refuses, before a job is submitted, the paths that its workers could not reach."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

from apache_beam.options.pipeline_options import PipelineOptions

from chromastream_client.kafka.address import is_kafka
from operators.beam.settings import ClusterSettings
from operators.commit.job_spec import JobSpec
from operators.files.locations import absolute
from schemas.errors import InputError
from schemas.settings import is_loopback, is_remote


@dataclass(frozen=True)
class PathValidator:
    elsewhere: str | None  # the option which shows that workers do not have this machine's files
    shared: tuple[str, ...]

    @classmethod
    def of(cls, pipeline_options: PipelineOptions, runner: str, settings: ClusterSettings) -> "PathValidator":
        elsewhere = _elsewhere(pipeline_options.get_all_options(), short_name(runner))
        return cls(elsewhere, tuple(map(absolute, settings.shared_dir)))

    def check(self, flag: str, path: str | None) -> None:
        if not self.elsewhere or not path or is_remote(path) or is_kafka(path):
            return
        if not any(Path(absolute(path)).is_relative_to(folder) for folder in self.shared):
            raise InputError(
                f"{flag} {path} is on this machine, but with {self.elsewhere} the workers are not. Put it in a folder "
                "that every worker mounts at the same path, and name that folder with --shared-dir"
            )

    def check_job(self, job: JobSpec, kafka_config: str | None) -> None:
        self.check("--output", job.sink.name)
        self.check("--state-dir", job.state_dir)
        self.check("--kafka-config", kafka_config)
        self.check("--pool-token-file", job.coloring.pool_token_file)
        self.check("--pool-ca", job.coloring.pool_ca)


def short_name(runner: str) -> str:
    return runner.rpartition(".")[2].lower().removesuffix("runner")


def _elsewhere(options: Mapping[str, str | None], runner: str) -> str | None:
    environment = options["environment_type"]
    if runner.endswith("dataflow"):
        return "--runner=DataflowRunner"
    if environment == "LOOPBACK" or runner not in ("portable", "prism", "flink", "spark"):
        return None
    addresses = ["job_endpoint", *{"flink": ["flink_master"], "spark": ["spark_master_url"]}.get(runner, [])]
    for name in [*addresses, "environment_config"] if environment == "EXTERNAL" else addresses:
        if not _is_here(options[name]):
            return f"--{name}={options[name]}"
    starts_its_own = runner == "prism" or (
        runner != "portable" and not options["job_endpoint"] and _is_built_in(options)
    )
    if environment == "DOCKER" or not (environment or starts_its_own):
        return "--environment_type=DOCKER" + ("" if environment else ", the default,")
    return None


def _is_built_in(options: Mapping[str, str | None]) -> bool:
    return str(options["flink_master"]).startswith("[") and str(options["spark_master_url"]).startswith("local")


def _is_here(address: str | None) -> bool:
    if not address or address.startswith(("[auto]", "[local]", "local[", "{")) or address in ("embed", "local"):
        return True
    return is_loopback(urlsplit(address if "://" in address else f"//{address}").hostname or "")
