"""The flags of `run`."""

from dataclasses import dataclass, field

from chromastream_client.kafka.address import is_kafka
from gpu_worker.metrics import MetricsSettings
from gpu_worker.settings import ColoringSettings
from operators.beam.settings import ClusterSettings
from operators.files.settings import VertexSettings
from operators.kafka.settings import KafkaSettings
from schemas.batching import BatchSettings
from schemas.errors import InputError
from schemas.graph import GraphSettings
from schemas.log_settings import LogSettings
from schemas.settings import REQUIRED, parse_duration, setting


@dataclass(frozen=True)
class RunSettings:
    input: tuple[str, ...] = setting(
        REQUIRED, "files or globs, - for standard input, or kafka://HOST:PORT/TOPIC", metavar="SOURCE", many=True
    )
    output: str = setting(REQUIRED, "a directory, or kafka://HOST:PORT/TOPIC", metavar="SINK")
    state_dir: str | None = setting(
        None, "journal and snapshots; a run resumes from it (default: state/ in the output directory)", metavar="DIR"
    )
    overwrite: bool = setting(False, "discard the earlier state and changelog there, and nothing else")
    retain: int | None = setting(
        None,
        "in a directory, remove batches older than this in event time that a snapshot covers (default: keep all)",
        parse=parse_duration,
        metavar="D",
    )
    on_repeat: str | None = setting(
        None, "what to do with rows that the state may have read already (default: refuse)", choices=("skip", "read")
    )
    batching: BatchSettings = field(default_factory=BatchSettings)
    graph: GraphSettings = field(default_factory=GraphSettings)
    coloring: ColoringSettings = field(default_factory=ColoringSettings)
    table: VertexSettings = field(default_factory=VertexSettings)
    log: LogSettings = field(default_factory=LogSettings)
    kafka: KafkaSettings = field(default_factory=KafkaSettings)
    cluster: ClusterSettings = field(default_factory=ClusterSettings)
    metrics: MetricsSettings = field(default_factory=MetricsSettings)
    json: bool = setting(False, "print the closing summary as JSON")
    quiet: bool = setting(False, "show no progress and no notices")
    verbose: bool = setting(False, "also show what Beam and the other libraries log")

    def __post_init__(self) -> None:
        if len(self.input) > 1 and any(map(is_kafka, self.input)):
            raise InputError("--input is one topic, or else files")
