"""Reads vertex ids, which are text, whatever they look like."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from operators.decode.fields.columns import RowErrors, UnreadableError, as_text, lengths, mask, reject_rows
from schemas.limits import ID_BYTES, size_text
from schemas.models import BETWEEN_ENDS

# What a spreadsheet leaves in a cell whose formula failed, in any of its languages: #N/A, #REF!, #NOMBRE?, #NV.
SPREADSHEET_ERROR = r"^#(?:N/[ADB]|NV|Н/Д|DIV/0!|[¡¿]?[A-ZА-Я/0]{3,10}[!?])$"


def read_ids(column: pa.Array, role: str, row_errors: RowErrors, model: str = "vertex") -> pa.Array:
    """The ids as strings without nulls."""
    if pa.types.is_floating(column.type):
        column = _whole_numbers(column, role, row_errors)
    elif pa.types.is_boolean(column.type) or pa.types.is_temporal(column.type):
        raise UnreadableError(f"{role} is of the type {column.type}, but an id is text or a whole number")
    elif isinstance(column.type, pa.UuidType):
        column = pa.array([value and str(value) for value in column.to_pylist()], pa.string())
    ids = as_text(column, role, row_errors)
    sizes = lengths(ids)
    if len(ids) and not 0 < sizes.min() <= sizes.max() <= ID_BYTES:
        reject_rows(row_errors, sizes == 0, lambda row: f"{role} is {'empty' if ids[row].is_valid else 'missing'}")
        reject_rows(row_errors, sizes > ID_BYTES, f"{role} is longer than the limit of {size_text(ID_BYTES)} for an id")
    if model == "edge":
        has_zero = mask(pc.match_substring(ids, BETWEEN_ENDS))
        reject_rows(row_errors, has_zero, f"{role} has a zero byte, which no id may have with --model edge")
    return ids.fill_null("") if ids.null_count else ids


def on_side(side: str, ids: pa.Array) -> pa.Array:
    """The ids with the prefix of the side `L` or `R`."""
    return pc.binary_join_element_wise(side, ids, ":")


def is_blank(column: pa.Array) -> np.ndarray:
    """For each row, whether it holds nothing at all, rather than an id or a faulty one."""
    blank = mask(column.is_null(nan_is_null=True))
    return blank | (lengths(column) == 0) if "string" in str(column.type) or "binary" in str(column.type) else blank


def _whole_numbers(column: pa.Array, role: str, row_errors: RowErrors) -> pa.Array:
    """Floats as integers. pandas stores a column of integers as floats once it has a gap."""
    numbers = column.to_numpy(zero_copy_only=False)
    exact = (np.abs(numbers) < 2.0 ** (np.finfo(numbers.dtype).nmant + 1)) & (numbers == np.floor(numbers))
    inexact = ~exact & ~np.isnan(numbers)
    reject_rows(
        row_errors, inexact, lambda row: f"{role} is the float {numbers[row]}, which is no exact id; store ids as text"
    )
    return pa.array(np.where(exact, numbers, 0).astype(np.int64), mask=~exact)
