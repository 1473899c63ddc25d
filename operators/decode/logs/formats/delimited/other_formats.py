"""Names the kinds of text that would split into fields, but are no log of edges."""

import re
from collections.abc import Sequence

from operators.decode.fields.columns import UnreadableError
from operators.decode.logs.formats.delimited.lines import Numbered

_BY_FIRST_LINE = {
    r"<(?:\?xml|!doctype|html|graphml|gexf)": "XML or HTML (a failed download can leave a web page in a log's place)",
    r"version https://git-lfs": "a Git LFS pointer, not the file itself",
    r"\*(?:vertices|network)\b": "a Pajek network",
    r"graph\s*\[|creator\s+\"": "GML",
    r"(?:strict\s+)?(?:di)?graph\b.*\{": "Graphviz DOT",
    r"\d+:\s+\d+(?:[\s,]|$)": "an adjacency list",
    r"nodedef>": "GDF",
    r"dl\s+n\s*=": "UCINET DL",
    r"p\s+(?:w?cnf|hs)\s+\d+\s+\d+": "a formula or a hypergraph, with a set on each line",
    r"(?:tensor\(|array\()?\[\[[\d\s,.]{12}": "an array, perhaps a transposed edge index",
    r"[\[(][^\])]*,.*[\])],?$": "a list of tuples",
}
_WHEN = r"(?:\d{1,4}[-/.] ?\d\d?[-/.] ?\d{1,4}\.?(?:,? |T))?\d\d?[:.]\d\d(?:[:.]\d\d)?(?:\s?[ap]\.?\s?m\.?|Z)?"
_SPEAKER = r"[^:,;|\t]{1,60}: "
# A time, a speaker and what was said. A message may go on over further lines.
_MESSAGE = re.compile(
    rf"(?i)\W?(?:\[{_WHEN}(?:, [\d/.-]+)?\] (?:{_SPEAKER}|<[^>]+> )|{_WHEN}(?: [-–] {_SPEAKER}|\s(?:\w+: |<[^>]+>\s)))"
)


def refuse_other_formats(lines: Sequence[Numbered], has_columns: bool) -> None:
    """Raises UnreadableError if the lines, none of which is a comment, are of a known other kind."""
    for start, kind in _BY_FIRST_LINE.items():
        if re.match(start, lines[0][1].strip()[:200], re.IGNORECASE):
            raise UnreadableError(f"it is {kind}; a log has one edge to a line, as in CSV")
    if not has_columns and sum(bool(_MESSAGE.match(text[:200])) for _, text in lines) > len(lines) / 3:
        raise UnreadableError(
            "it is a chat or another list of messages, and no log of edges: a line says who wrote, but not to whom. "
            "If two of its fields are ids, say which with --columns"
        )
