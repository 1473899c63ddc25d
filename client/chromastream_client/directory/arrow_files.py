"""Reads the Arrow IPC files of a changelog. Any Arrow library can, but this also checks their checksum.

The last record batch is empty. Its custom metadata holds the CRC-32C of the whole file, less the checksum's own digits.
"""

import pyarrow as pa

from chromastream_client.checksums import checksum
from chromastream_client.errors import DamagedError, refuse_newer
from chromastream_client.tables import BATCHES, BATCHES_WITH_OVERFLOW, FORMAT, FORMAT_KEY

CHECKSUM_KEY = b"chromastream.checksum"
CHECKSUM_MARK = b"crc32c="
CHECKSUM_DIGITS = 8


def decode_table(data: bytes, schema: pa.Schema, place: object) -> pa.Table:
    """Reads and checks a table. A file that another program has rewritten has no checksum, and is only validated."""
    try:
        at = data.rfind(CHECKSUM_MARK) + len(CHECKSUM_MARK)
        checked = at >= len(CHECKSUM_MARK) and data.rfind(CHECKSUM_KEY) >= 0
        view = memoryview(data)
        if checked and view[at : at + CHECKSUM_DIGITS] != b"%08x" % checksum([view[:at], view[at + CHECKSUM_DIGITS :]]):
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
