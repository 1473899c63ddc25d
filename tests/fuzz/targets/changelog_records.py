"""A record of a changelog topic: its headers, each as `name=value` on a line, an empty line, and its value."""

from contextlib import suppress

from chromastream_client.batches import split_batches
from chromastream_client.directory.layout import ChangelogDirectory
from chromastream_client.kafka import records
from chromastream_client.tables import SourcedChunk
from schemas import changelog_records as encoding
from schemas.errors import ChromastreamError
from tests.fuzz.targets.changelog import changelog


def seeds():
    directory = ChangelogDirectory(changelog()[0])
    chunk: SourcedChunk = next(directory.chunks())
    batch_id, coloring = directory.snapshot()
    with encoding.encode_snapshot("run", batch_id, coloring.schema, [coloring]) as messages:
        snapshot = list(messages())
    for message in (
        *encoding.encode_batches("run", chunk),
        *snapshot,
        encoding.encode_commit(records.CommitRecord(directory.run(), "topic", 1, 2, 3)),
    ):
        yield b"".join(b"%s=%s\n" % (name.encode(), value) for name, value in message.headers) + b"\n" + message.value


def parse(data):
    top, _, value = data.partition(b"\n\n")
    headers = {name.decode("latin-1"): text for name, _, text in (line.partition(b"=") for line in top.split(b"\n"))}
    for read in (
        lambda: records.read_label(headers, "topic"),
        lambda: records.CommitRecord.from_part(headers, value, "topic"),
        lambda: [
            batch.deltas.to_pylist() for batch in split_batches(records.decode_batches([(headers, value)], "topic"))
        ],
        lambda: records.decode_snapshot([(headers, value)], "topic").to_pylist(),
        lambda: records.decode_dead_letters([(headers, value)], "topic").to_pylist(),
    ):
        with suppress(ChromastreamError):
            read()
