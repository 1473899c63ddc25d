"""Recognizes the format of a log by its content, and opens it as a table."""

import re

from operators.decode.fields.columns import UnreadableError
from operators.decode.logs.formats.columnar import ARROW_FILE_MAGIC, PARQUET_MAGIC, ColumnarTable
from operators.decode.logs.formats.delimited import DelimitedTable
from operators.decode.logs.formats.graphs import GRAPH_FORMATS, graph_format
from operators.decode.logs.formats.json_lines import JsonTable
from operators.decode.logs.formats.other_formats import refuse_other_binary, refuse_other_text
from operators.decode.logs.formats.text import Text
from operators.decode.logs.formats.workbook import SheetTable
from operators.decode.logs.table import VERTEX_TABLE, LogTable
from operators.decode.logs.unpacking import Unpacked
from operators.decode.records.arrow_streams import STREAM_MAGIC
from schemas.log_settings import ColumnRoles, LogSettings

_COLUMNAR_MAGIC = (PARQUET_MAGIC, ARROW_FILE_MAGIC, STREAM_MAGIC)


def open_table(unpacked: Unpacked, settings: LogSettings, given: ColumnRoles) -> LogTable:
    refuse_other_binary(unpacked.head)
    if unpacked.is_workbook:
        _check_stated(settings, "an Excel workbook", "xlsx", "edges")
        return SheetTable(unpacked, settings, given)
    if unpacked.head.startswith(_COLUMNAR_MAGIC):
        _check_stated(settings, "Parquet or Arrow", "edges")
        return ColumnarTable(unpacked)
    text = Text(unpacked, settings.charset)
    _check_stated(settings, "text", "edges", *GRAPH_FORMATS)
    if given != VERTEX_TABLE and (name := graph_format(text, settings)):
        return _open_graph(name, unpacked, text, settings)
    if not settings.format:
        refuse_other_text(text.start)
    start = text.start
    if re.match(rb"\s*\[\s*(?:\{|\]\s*\Z|\[\s*\[)", start):
        return JsonTable(text, is_array=True)
    if re.search(rb"""\A(?:\s*+(?:#|//|```)[^\r\n]*+)*+\s*+\{\s*(?:["'}]|\Z)""", start) or _mostly_objects(start):
        return JsonTable(text, is_array=False)
    return DelimitedTable(text, settings, given)


def graph_format_of(unpacked: Unpacked, settings: LogSettings) -> str | None:
    """The name of the file's format, if it holds a whole graph."""
    if unpacked.is_workbook or unpacked.head.startswith(_COLUMNAR_MAGIC):
        return None
    return graph_format(Text(unpacked, settings.charset), settings)


def _check_stated(settings: LogSettings, kind: str, *names: str) -> None:
    if settings.format not in (None, *names):
        raise UnreadableError(f"it is {kind}, which --format {settings.format} does not read")


def _open_graph(name: str, unpacked: Unpacked, text: Text, settings: LogSettings) -> LogTable:
    module, file = GRAPH_FORMATS[name], unpacked.file
    if settings.columns:
        raise UnreadableError(f"it is {module.TITLE}, which has no columns; leave out --columns")
    if file.start and graph_format_of(Unpacked(file.part(0, file.start)), settings) != name:
        raise UnreadableError(
            f"it has grown into {module.TITLE} since an earlier run read it as an edge list; start afresh with "
            "--overwrite"
        )
    return module.read(text, settings)


def _mostly_objects(start: bytes) -> bool:
    """Whether most lines are JSON objects: JSON Lines whose first line is damaged must not pass for CSV."""
    lines = [line.strip() for line in start.splitlines()[:50] if line.strip()]
    return sum(bool(re.match(rb'\{\s*"[^"]*"\s*:', line)) for line in lines) >= max(1, len(lines) / 2)
