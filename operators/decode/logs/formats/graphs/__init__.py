"""The formats that hold a whole graph, rather than a log of its edges. docs/graph-formats.md describes them.

Each is a module with `TITLE`, its name in messages, `recognize(start)`, which weighs the evidence that a file is in
that format, and `read(text, settings)`, which gives a `GraphTable`.
"""

from operators.decode.fields.columns import UnreadableError
from operators.decode.logs.formats.graphs import adjacency, gexf, gml, graphml, lgl, metis, node_link, pajek, tgf
from operators.decode.logs.formats.graphs.evidence import Evidence, FileStart
from operators.decode.logs.formats.text import Text
from schemas.log_settings import LogSettings

# By their names in --format. The first say what they are; the others are words in lines, as an edge list is.
_MARKED = {"graphml": graphml, "gexf": gexf, "node-link": node_link, "pajek": pajek, "gml": gml}
_UNMARKED = {"metis": metis, "tgf": tgf, "lgl": lgl, "adjacency": adjacency}
GRAPH_FORMATS = _MARKED | _UNMARKED


def graph_format(text: Text, settings: LogSettings) -> str | None:
    """The name of the graph format that the text is in, if any. A doubt is an error, or one of the text's warnings."""
    if settings.format:
        return settings.format if settings.format in GRAPH_FORMATS else None
    start = FileStart(text)
    for name, module in _MARKED.items():
        if module.recognize(start):
            return name
    found = {name: module.recognize(start) for name, module in _UNMARKED.items()}
    name = max(found, key=found.__getitem__)
    evidence, title = found[name], _UNMARKED[name].TITLE
    said_to_be_a_table = settings.columns or settings.header or settings.separator
    if evidence == Evidence.NONE or (said_to_be_a_table and evidence <= Evidence.EVEN):
        return None
    if evidence == Evidence.WEAK or said_to_be_a_table:
        text.warn(f"it was read as an edge list, but could be {title}; give --format {name} or --format edges")
        return None
    if evidence == Evidence.EVEN:
        raise UnreadableError(f"it could be {title} or an edge list; give --format {name} or --format edges")
    if evidence == Evidence.LIKELY:
        text.warn(f"it was read as {title}, but could be an edge list; give --format {name} or --format edges")
    return name
