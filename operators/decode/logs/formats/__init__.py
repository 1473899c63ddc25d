"""The formats of logs, each known by its content."""

import re

from operators.decode.fields.columns import UnreadableError
from operators.decode.logs.formats.columnar import ARROW_FILE_MAGIC, PARQUET_MAGIC, ColumnarSource
from operators.decode.logs.formats.delimited import DelimitedSource
from operators.decode.logs.formats.json_lines import JsonSource
from operators.decode.logs.formats.text import Text
from operators.decode.logs.table import Source
from operators.decode.logs.unpacking import Unpacked
from operators.decode.records.arrow_streams import STREAM_MAGIC
from schemas.log_settings import Given

_OTHER_MAGIC = {
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    b"7z\xbc\xaf": "a 7z archive; unpack it first",
    b"Rar!\x1a": "a RAR archive; unpack it first",
    b"SQLite format 3\0": "an SQLite database; export the table as CSV",
    b"FEA1": "Feather version 1; write it again as version 2",
}


def open_source(unpacked: Unpacked, charset: str | None, given: Given) -> Source:
    if unpacked.head.startswith((PARQUET_MAGIC, ARROW_FILE_MAGIC, STREAM_MAGIC)):
        return ColumnarSource(unpacked)
    for magic, kind in _OTHER_MAGIC.items():
        if unpacked.head.startswith(magic):
            raise UnreadableError(f"it is {kind}")
    text = Text(unpacked, charset)
    start = text.start(1 << 16)
    if re.match(rb"\s*\[\s*(?:\{|\]\s*\Z|\[\s*\[)", start):
        return JsonSource(text, is_array=True)
    if re.search(rb"""\A(?:\s*+(?:#|//|```)[^\r\n]*+)*+\s*+\{\s*(?:["'}]|\Z)""", start) or _mostly_objects(start):
        return JsonSource(text, is_array=False)
    return DelimitedSource(text, given)


def _mostly_objects(start: bytes) -> bool:
    """JSON Lines whose first line is damaged must not pass for CSV."""
    lines = [line.strip() for line in start.splitlines()[:50] if line.strip()]
    return sum(bool(re.match(rb'\{\s*"[^"]*"\s*:', line)) for line in lines) >= max(1, len(lines) / 2)
