"""The envelope: a container of a JSON header and some Arrow tables, under a version and checksums.

State files are envelopes, and so are the elements that pass between Beam's workers.
"""

import json
import struct
from collections.abc import Sequence
from typing import Any

import pyarrow as pa

from chromastream_client.checksums import checksum
from chromastream_client.errors import DamagedError, reading, refuse_newer
from schemas.stored.buffers import BufferList, in_few_batches

FORMAT = 5  # of the state; docs/formats.md says what the earlier ones held
_MAGIC = b"CHROMAST"
# The magic, the format, the sizes of the header and the tables, their checksums, and the checksum of all before it.
_PREFIX = struct.Struct("<8sIQQIII")
_ALIGNMENT = 8


class TruncatedError(DamagedError):
    """A file is right as far as it goes, but ends early."""


def pack(header: Any, tables: Sequence[pa.Table]) -> BufferList:
    body = BufferList()
    for table in tables:
        with pa.ipc.new_stream(body, table.schema) as writer:
            writer.write_table(in_few_batches(table))
    text = json.dumps(header, separators=(",", ":")).encode()
    text += b" " * (-len(text) % _ALIGNMENT)
    prefix = _PREFIX.pack(_MAGIC, FORMAT, len(text), body.size, checksum([text]), checksum(body), 0)[:-4]
    return BufferList([prefix, struct.pack("<I", checksum([prefix])), text, *body])


def unpack(data: bytes, place: object) -> tuple[Any, list[pa.Table]]:
    header_size, body_size, _, body_checksum = _prefix(data, place)
    header = unpack_header(data, len(data), place)
    body = pa.py_buffer(data).slice(_PREFIX.size + header_size)
    if checksum([body]) != body_checksum:
        raise DamagedError(place, "its checksum does not match")
    stream = pa.BufferReader(body)
    tables = []
    with reading(place, "a sequence of Arrow streams"):
        while stream.tell() < body_size:
            tables.append(pa.ipc.open_stream(stream).read_all())
    return header, tables


def format_of(start: bytes) -> int:
    """The format of an envelope that has been unpacked."""
    return _PREFIX.unpack_from(start)[1]


def header_end(start: bytes, place: object) -> int:
    """How many bytes `unpack_header` needs, given the first hundred or so."""
    return _PREFIX.size + _prefix(start, place)[0]


def unpack_header(start: bytes, size: int, place: object) -> Any:
    """The header of an envelope of `size` bytes that begins with `start`."""
    header_size, body_size, header_checksum, _ = _prefix(start, place)
    whole = _PREFIX.size + header_size + body_size
    if size != whole:
        raise (TruncatedError if size < whole else DamagedError)(
            place, f"it has {size:,} bytes, and should have {whole:,}"
        )
    text = start[_PREFIX.size : _PREFIX.size + header_size]
    if checksum([text]) != header_checksum:
        raise DamagedError(place, "the checksum of its header does not match")
    with reading(place, "headed by JSON"):
        return json.loads(text)


def _prefix(start: bytes, place: object) -> tuple[int, int, int, int]:
    if not _MAGIC.startswith(start[: len(_MAGIC)]):
        raise DamagedError(place, "it does not begin as a state file does")
    if len(start) < _PREFIX.size:
        raise TruncatedError(place, f"it has only {len(start)} bytes")
    _, version, header_size, body_size, header_checksum, body_checksum, own_checksum = _PREFIX.unpack_from(start)
    refuse_newer(place, version, FORMAT)
    if checksum([start[: _PREFIX.size - 4]]) != own_checksum:
        raise DamagedError(place, "the checksum of its first bytes does not match")
    return header_size, body_size, header_checksum, body_checksum
