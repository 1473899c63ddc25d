"""Arrow IPC files that any Arrow library reads, with a checksum that ours checks.

The last record batch is empty. Its custom metadata holds the CRC-32C of the whole file, less the checksum's own digits.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import pyarrow as pa

from schemas.changelog import BATCHES, BATCHES_WITH_OVERFLOW, FORMAT, FORMAT_KEY
from schemas.stored.buffers import BufferList, checksum, in_few_batches
from schemas.stored.errors import DamagedError, refuse_newer

_KEY = b"chromastream.checksum"
_MARK = b"crc32c="
_DIGITS = 8


def encode_tables(tables: Iterable[pa.Table], schema: pa.Schema) -> Iterator[Any]:
    """The buffers of one file that holds all the rows. They come as the tables do."""
    body, so_far = BufferList(), 0
    with pa.ipc.new_file(body, schema) as writer:
        for table in tables:
            writer.write_table(in_few_batches(table))
            so_far = checksum(body, so_far)
            yield from body
            body.clear()
        writer.write_batch(pa.RecordBatch.from_pylist([], schema), custom_metadata={_KEY: _MARK + b"0" * _DIGITS})
    before, mark, after = b"".join(body).rpartition(_MARK)
    head, tail = before + mark, after[_DIGITS:]
    yield from (head, b"%08x" % checksum([head, tail], so_far), tail)


def decode_table(data: bytes, schema: pa.Schema, place: object) -> pa.Table:
    """Reads and checks a table. A file that another program has rewritten has no checksum, and is only validated."""
    try:
        at = data.rfind(_MARK) + len(_MARK)
        checked = at >= len(_MARK) and data.rfind(_KEY) >= 0
        view = memoryview(data)
        if checked and view[at : at + _DIGITS] != b"%08x" % checksum([view[:at], view[at + _DIGITS :]]):
            raise DamagedError(place, "its checksum does not match")
        reader = pa.ipc.open_file(pa.py_buffer(data))
        version = (reader.schema.metadata or {}).get(FORMAT_KEY.encode(), b"")
        refuse_newer(place, int(version) if version.isdigit() and len(version) < 10 else FORMAT, FORMAT)
        if reader.schema not in ((schema, BATCHES_WITH_OVERFLOW) if schema == BATCHES else (schema,)):
            raise DamagedError(place, f"its columns are not {', '.join(schema.names)}")
        table = reader.read_all()
        table.validate(full=not checked)
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise DamagedError(place, f"it is not a whole Arrow file ({error})") from error
    return pa.Table.from_batches([batch for batch in table.to_batches() if batch.num_rows], table.schema)
