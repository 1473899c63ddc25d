"""Turns a location, which is a path or a `kafka://` address, into a sink. It does not import Beam."""

from dataclasses import replace
from pathlib import Path

from chromastream_client.directory.layout import FOLDERS
from chromastream_client.kafka.address import KafkaAddress, is_kafka
from operators.commit.sink import Sink
from operators.files.directory_sink import DirectorySink
from schemas.errors import InputError
from schemas.settings import is_remote


def locate(
    output: str,
    state_dir: str | None,
    kafka_config: str | None,
    retain: int | None = None,
    table_topic: str | None = None,
) -> tuple[Sink, str]:
    """The sink and the state directory. Paths become absolute, as a worker has another working directory."""
    if not output or state_dir == "":
        raise InputError("--output and --state-dir cannot be empty")
    if state_dir and is_kafka(state_dir):
        raise InputError("--state-dir is a directory, not a topic")
    state_dir = state_dir and (state_dir if is_remote(state_dir) else absolute(state_dir))
    if is_kafka(output):
        from operators.kafka.sink import KafkaSink

        address = KafkaAddress.parse(output, kafka_config and absolute(kafka_config))
        if not state_dir:
            raise InputError("--state-dir must be given when the output is a topic")
        if retain:
            raise InputError("--retain is for a directory; a topic's retention is set on its broker")
        table = None if table_topic is None else replace(address, topic=table_topic).topic  # which checks the name
        return KafkaSink(address, table), state_dir
    if table_topic is not None:
        raise InputError("--table-topic is written in the changelog's transactions, so --output must be a topic too")
    if is_remote(output) or output == "-":
        raise InputError(
            f"cannot write the changelog to {output}: --output is a directory on a local or shared disk, or "
            "kafka://HOST:PORT/TOPIC"
        )
    directory = Path(absolute(output))
    state_dir = state_dir or str(directory / "state")
    if directory.is_relative_to(state_dir) or any(Path(state_dir).is_relative_to(directory / name) for name in FOLDERS):
        raise InputError("--state-dir must be a directory of its own, apart from the changelog's files")
    return DirectorySink(str(directory), state_dir, retain), state_dir


def absolute(path: str) -> str:
    return str(Path(path).expanduser().resolve())
