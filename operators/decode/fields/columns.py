"""What the readers of ids, operations and times share: row errors, and moving between Arrow and NumPy."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

# Why each malformed row is malformed, by its index. The first fault found in a row is the one reported.
RowErrors = dict[int, str]


class UnreadableError(Exception):
    """A whole column, record or file cannot be read. The caller knows the place, and adds it."""


def reject_rows(row_errors: RowErrors, rows: np.ndarray, reason: str | Callable[[int], str]) -> None:
    """Records an error for each row that the mask `rows` selects."""
    for row in np.flatnonzero(rows).tolist():
        if row not in row_errors:
            row_errors[row] = reason if isinstance(reason, str) else reason(row)


def shown(value: object) -> str:
    """A user's value, short enough for a message."""
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def mask(flags: pa.Array) -> np.ndarray:
    """Arrow booleans as a NumPy mask, in which null is False."""
    return (flags.fill_null(False) if flags.null_count else flags).to_numpy(zero_copy_only=False)


def matches(texts: pa.Array, pattern: str) -> np.ndarray:
    return mask(pc.match_substring_regex(texts, pattern))


def lengths(texts: pa.Array) -> np.ndarray:
    """Bytes in each value; 0 for null."""
    sizes = pc.binary_length(texts)
    return (sizes.fill_null(0) if sizes.null_count else sizes).to_numpy()


def is_utf8(data: bytes) -> bool:
    try:
        return data.isascii() or bool(data.decode())
    except UnicodeDecodeError:
        return False


def as_text(column: pa.Array, role: str, row_errors: RowErrors) -> pa.Array:
    """A column of any plain type as strings."""
    if column.type == pa.string():
        return column
    if pa.types.is_nested(column.type):
        raise UnreadableError(f"{role} is of the nested type {shown(column.type)}")
    try:
        return column.cast(pa.string())
    except pa.ArrowNotImplementedError as error:
        raise UnreadableError(f"{role} is of the type {shown(column.type)}, which cannot be read as text") from error
    except pa.ArrowInvalid as error:
        values = column.to_pylist() if "binary" in str(column.type) else None
        if values is None:
            raise UnreadableError(f"{role} cannot be read as text: {error}") from error
    broken = np.array([value is not None and not is_utf8(value) for value in values])
    reject_rows(row_errors, broken, f"{role} is not UTF-8 text")
    return pa.array(values, pa.binary(), mask=broken).cast(pa.string())
