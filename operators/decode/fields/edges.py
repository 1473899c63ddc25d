"""Reads what a declaration names in the edge model: an edge, by both of its ends, or a lone vertex."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from operators.decode.fields.columns import RowErrors, mask, reject_rows, shown
from schemas.events import NO_CONSTRAINTS
from schemas.models import edge_names


def declared_names(
    ids: pa.Array,
    others: pa.Array,
    constraints: pa.Array,
    of_edge: np.ndarray,
    of_vertex: np.ndarray,
    other_role: str,
    row_errors: RowErrors,
) -> pa.Array:
    """The ids, with the edge's name in each row that is `of_edge`. `other_role` is where the user wrote `others`."""
    reject_rows(
        row_errors,
        of_edge & mask(pc.equal(ids, others)),
        lambda row: f"both ends are {shown(ids[row])}, but a self-loop is no edge and has no color",
    )
    reject_rows(
        row_errors,
        of_vertex & mask(pc.not_equal(constraints, NO_CONSTRAINTS)),
        f"vertices have no colors with --model edge; to give an edge `color` or `allowed`, {other_role} must name "
        "its other end",
    )
    return pc.if_else(of_edge, edge_names(ids, others), ids)
