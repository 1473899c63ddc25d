"""Turns a location, which is a path or a `kafka://` address, into a sink or a reader. It does not import Beam."""

import os
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

from operators.commit.reader import Changelog
from operators.commit.sink import Sink
from operators.files.directory_reader import DirectoryReader
from operators.files.directory_sink import DirectorySink
from operators.kafka.address import KafkaAddress, is_kafka
from schemas.batching import SourcedChunk
from schemas.errors import InputError
from schemas.settings import is_remote
from schemas.stored.directory import FOLDERS
from schemas.terminal import LOGGER

Location = str | os.PathLike[str]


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


@contextmanager
def open_changelog(
    location: Location, kafka_config: Location | None = None, *, may_be_vacant: bool = False
) -> Iterator[Changelog]:
    """Opens a reader. A place without a changelog is refused, unless it `may_be_vacant` and holds nothing else."""
    location = os.fspath(location)
    with closing(_reader(location, kafka_config)) as changelog:
        # In this order, since a run writes its record before its first batch.
        vacant = changelog.is_vacant()
        if not changelog.record():
            if not vacant:
                raise InputError(f"{location} is not a chromastream changelog; name the --output of a run")
            if not may_be_vacant:
                raise InputError(f"there is no changelog at {location}; name the --output of a run")
            LOGGER.warning("waiting for a run to write to %s", location)
        yield changelog


def changelog_chunks(
    location: Location, kafka_config: Location | None, start: int, follow: bool
) -> Iterator[SourcedChunk]:
    """The batches from `start` up to the newest or, with `follow`, for ever."""
    if start < 0:
        raise InputError(f"batch ids begin at 0, so there is no batch {start} to start from")
    with open_changelog(location, kafka_config, may_be_vacant=follow) as changelog:
        if not follow:
            yield from changelog.chunks(start)
        while follow:
            for chunk in changelog.follow(start, wait=1.0):
                start += chunk.batches.num_rows
                yield chunk


def _reader(location: str, kafka_config: Location | None) -> Changelog:
    if not is_kafka(location):
        return DirectoryReader(location)
    from operators.kafka.changelog import ChangelogTopic
    from operators.kafka.cluster import Cluster

    return ChangelogTopic(Cluster(KafkaAddress.parse(location, os.fspath(kafka_config) if kafka_config else None)))


def absolute(path: str) -> str:
    return str(Path(path).expanduser().resolve())
