"""Refuses, by name, the formats that are not read."""

import re

from operators.decode.fields.columns import UnreadableError, shown
from operators.decode.logs.formats.graphs.xml_reader import root_of

_CONVERT = "convert it to GraphML or an edge list"
_MAGIC = {
    b"\xd0\xcf\x11\xe0": "an Excel workbook of the old kind, or one with a password; save the sheet as CSV or .xlsx",
    b"7z\xbc\xaf": "a 7z archive; unpack it first",
    b"Rar!\x1a": "a RAR archive; unpack it first",
    b"SQLite format 3\0": "an SQLite database; export the table as CSV",
    b"FEA1": "Feather version 1; write it again as version 2",
    b"Obj\x01": "an Avro file; write it as Parquet or CSV",
}
_STARTS = {
    rb"(?is)(?:\s++|(?://|#)[^\r\n]*+|/\*.*?\*/)*+"
    rb"(?:strict\s++)?(?:di)?graph\b\s*+(?:\w++|\"[^\"]*+\")?\s*+\{(?![}'])": ("Graphviz DOT"),
    rb">>(?:graph|sparse|digraph)6<<|[:&][?-{}~][?-~]*+\s*\Z": "graph6 or a relative of it",
    rb"(?:\s*+#[^\r\n]*+)*+\s*+LEDA\.GRAPH\s": "a LEDA graph",
    rb"\s*\(tlp\s": "a Tulip graph",
}
_XML_ROOTS = {"graph": "XGMML", "gxl": "GXL"}


def refuse_other_binary(head: bytes) -> None:
    for magic, kind in _MAGIC.items():
        if head.startswith(magic):
            raise UnreadableError(f"it is {kind}")


def refuse_other_text(start: bytes) -> None:
    for pattern, kind in _STARTS.items():
        if re.match(pattern, start):
            raise UnreadableError(f"it is {kind}, which is not read; {_CONVERT}")
    if _is_graph6(start.strip()):
        raise UnreadableError(f"it is graph6, which is not read; {_CONVERT}")
    if start.lstrip().startswith((b"<?xml", b"<graph ", b"<gxl")) and (root := root_of(start)) not in (None, "html"):
        kind = _XML_ROOTS.get(root or "") or f"XML that starts with {shown(root)}"
        raise UnreadableError(f"it is {kind}, which is not read; {_CONVERT}")


def _is_graph6(line: bytes) -> bool:
    """Whether this is one graph of 8 to 62 vertices: a letter for their number, and one for every six pairs."""
    if not re.fullmatch(rb"[G-}][?-~]+", line) or re.fullmatch(rb"\w+\|\w+", line):
        return False
    vertices = line[0] - ord("?")
    return len(line) == 1 + (vertices * (vertices - 1) // 2 + 5) // 6
