"""Writes the Arrow IPC files of a changelog, with the checksum that the client's `directory.arrow_files` describes."""

from collections.abc import Iterable, Iterator
from typing import Any

import pyarrow as pa

from chromastream_client.checksums import checksum
from chromastream_client.directory.arrow_files import CHECKSUM_DIGITS, CHECKSUM_KEY, CHECKSUM_MARK
from schemas.stored.buffers import BufferList, in_few_batches


def encode_tables(tables: Iterable[pa.Table], schema: pa.Schema) -> Iterator[Any]:
    """The buffers of one file that holds all the rows. They come as the tables do."""
    body, so_far = BufferList(), 0
    with pa.ipc.new_file(body, schema) as writer:
        for table in tables:
            writer.write_table(in_few_batches(table))
            so_far = checksum(body, so_far)
            yield from body
            body.clear()
        writer.write_batch(
            pa.RecordBatch.from_pylist([], schema),
            custom_metadata={CHECKSUM_KEY: CHECKSUM_MARK + b"0" * CHECKSUM_DIGITS},
        )
    before, mark, after = b"".join(body).rpartition(CHECKSUM_MARK)
    head, tail = before + mark, after[CHECKSUM_DIGITS:]
    yield from (head, b"%08x" % checksum([head, tail], so_far), tail)
