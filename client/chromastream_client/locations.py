"""Opens and reads the changelog at a location, which is a path or a `kafka://` address."""

import os
from collections.abc import Iterator
from contextlib import closing, contextmanager

from chromastream_client.batches import Batch, split_batches
from chromastream_client.directory.reader import DirectoryReader
from chromastream_client.errors import InputError
from chromastream_client.kafka.address import KafkaAddress, is_kafka
from chromastream_client.logger import LOGGER
from chromastream_client.reader import Changelog
from chromastream_client.tables import SourcedChunk

Location = str | os.PathLike[str]


def read_changelog(
    location: Location, *, follow: bool = False, start: int = 0, kafka_config: Location | None = None
) -> Iterator[Batch]:
    """The batches from `start` up to the newest, each whole and once. With `follow`, it goes on as they are written.

    A missing batch is an error, never skipped.

    >>> for batch in read_changelog("out"):
    ...     print(batch.id, batch.deltas["vertex"].to_pylist(), batch.stats["colors"])
    0 ['alice', 'bob'] 2
    1 ['carol'] 2
    """
    for chunk in changelog_chunks(location, kafka_config, start, follow):
        yield from split_batches(chunk)


@contextmanager
def open_changelog(
    location: Location, kafka_config: Location | None = None, *, may_be_vacant: bool = False
) -> Iterator[Changelog]:
    """Opens a reader. A place without a changelog is refused, unless it `may_be_vacant` and holds nothing else."""
    location = os.fspath(location)
    with closing(_reader(location, kafka_config)) as changelog:
        # In this order, since a run writes its record before its first batch.
        vacant = changelog.is_vacant()
        if not changelog.run():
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
    from chromastream_client.kafka.changelog import ChangelogTopic
    from chromastream_client.kafka.cluster import Cluster

    return ChangelogTopic(Cluster(KafkaAddress.parse(location, os.fspath(kafka_config) if kafka_config else None)))
