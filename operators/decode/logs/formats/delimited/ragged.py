"""Says what lines of uneven width may be, and which flag would read them."""

from collections.abc import Sequence

from operators.decode.logs.formats.delimited.dialect import Dialect
from operators.decode.logs.formats.delimited.lines import Line, usual_width
from operators.decode.logs.table import are_few


def ragged_advice(first: Line, body: Sequence[Line], dialect: Dialect) -> str | None:
    """The advice, if more than a few lines of the `body` do not fit the dialect. `first` may be a title."""
    misfits = [
        row
        for row in body
        if len(row.fields) < dialect.width - dialect.spare
        or (any(row.fields[dialect.width :]) and not dialect.open_ended)
    ]
    if not misfits or are_few(len(misfits), len(body)):
        return None
    rows = [row.fields for row in body]
    widths = set(map(len, rows))
    if dialect.header and len(widths) == 1:
        return (
            f"the header has {dialect.width} names, but the rows have {usual_width(body)} fields; give each field's "
            "role by its position with --columns"
        )
    all_numbers = all(field.isdecimal() for row in rows for field in row)
    starts, seconds = {row[0] for row in rows}, {row[1] for row in rows if len(row) > 1}
    further = [field for row in rows for field in row[2:]]
    further_are_ids = sum(field in starts or field in seconds for field in further) > len(further) / 3
    if further_are_ids and len(seconds) <= len(rows) / 3 and not all_numbers and not starts & seconds:
        return "it looks like Cytoscape's SIF, with any number of targets on a line; write one edge to a line"
    if further_are_ids or (all_numbers and len(widths) > 2):
        advice = "if each line lists a vertex and then its neighbors, give --format adjacency"
        may_be_metis = all_numbers and 2 <= len(first.fields) <= 4 and all(map(str.isdecimal, first.fields))
        may_be_metis &= not any("0" in row for row in [first.fields[:2], *rows])  # it numbers vertices from 1
        return advice + (", or --format metis if the first line counts vertices and edges" if may_be_metis else "")
    if min(widths) > 1 and (all_numbers or starts & seconds):
        return "if only the first two fields of a line matter, give --columns src,dst,_"
    return "if something else stands between the fields, give it as --separator; if an id holds it, quote the id"
