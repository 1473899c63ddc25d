"""Recognizes the format of a log by its content, and opens it as a table."""

import re

from operators.decode.fields.columns import UnreadableError
from operators.decode.logs.formats.columnar import ARROW_FILE_MAGIC, PARQUET_MAGIC, ColumnarTable
from operators.decode.logs.formats.delimited import DelimitedTable
from operators.decode.logs.formats.json_lines import JsonTable
from operators.decode.logs.formats.text import Text
from operators.decode.logs.table import LogTable
from operators.decode.logs.unpacking import Unpacked
from operators.decode.records.arrow_streams import STREAM_MAGIC
from schemas.log_settings import ColumnRoles, LogSettings

_OTHER_MAGIC = {
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    b"7z\xbc\xaf": "a 7z archive; unpack it first",
    b"Rar!\x1a": "a RAR archive; unpack it first",
    b"SQLite format 3\0": "an SQLite database; export the table as CSV",
    b"FEA1": "Feather version 1; write it again as version 2",
}


def open_table(unpacked: Unpacked, settings: LogSettings, given: ColumnRoles) -> LogTable:
    if unpacked.head.startswith((PARQUET_MAGIC, ARROW_FILE_MAGIC, STREAM_MAGIC)):
        return ColumnarTable(unpacked)
    for magic, kind in _OTHER_MAGIC.items():
        if unpacked.head.startswith(magic):
            raise UnreadableError(f"it is {kind}")
    text = Text(unpacked, settings.charset)
    start = text.start(1 << 16)
    if re.match(rb"\s*\[\s*(?:\{|\]\s*\Z|\[\s*\[)", start):
        return JsonTable(text, is_array=True)
    if re.search(rb"""\A(?:\s*+(?:#|//|```)[^\r\n]*+)*+\s*+\{\s*(?:["'}]|\Z)""", start) or _mostly_objects(start):
        return JsonTable(text, is_array=False)
    return DelimitedTable(text, settings, given)


def _mostly_objects(start: bytes) -> bool:
    """Whether most lines are JSON objects: JSON Lines whose first line is damaged must not pass for CSV."""
    lines = [line.strip() for line in start.splitlines()[:50] if line.strip()]
    return sum(bool(re.match(rb'\{\s*"[^"]*"\s*:', line)) for line in lines) >= max(1, len(lines) / 2)
