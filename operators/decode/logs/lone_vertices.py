"""Finds the vertices without an edge in a file that only says how many vertices there are."""

import numpy as np
import pyarrow as pa

from operators.decode.fields.columns import UnreadableError, matches

LONE_VERTICES = 1_000_000  # a short line can ask for any number of them


def lone_vertices(count: int, named: pa.Array) -> pa.Array | None:
    """The numbers from 1 to `count` that are not among the different ids `named`. None if those have other numbers."""
    numbers = named.filter(matches(named, "^[0-9]{1,18}$")).cast(pa.int64()).to_numpy()
    if len(numbers) and not 1 <= numbers.min() <= numbers.max() <= count:
        return None
    if count - len(numbers) > LONE_VERTICES:
        raise UnreadableError(f"it declares more than the limit of {LONE_VERTICES:,} vertices without an edge")
    return pa.array(np.setdiff1d(np.arange(1, count + 1), numbers)).cast(pa.string())
