"""Finds the vertices without an edge in a file that only says how many vertices there are."""

import numpy as np
import pyarrow as pa

from operators.decode.fields.columns import UnreadableError, matches

LONE_VERTICES = 1_000_000  # a short line can ask for any number of them


class LoneVertices:
    """The numbers from 1 to `count` that no edge has named."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._named = np.empty(0, np.int64)
        self.has_other_ids = False  # so the file does not number its vertices as it should

    def note(self, ids: pa.Array) -> None:
        ids = ids.drop_null().unique()
        numbers = ids.filter(matches(ids, "^[1-9][0-9]{0,17}$")).cast(pa.int64()).to_numpy()
        self.has_other_ids |= bool(numbers.max(initial=0) > self._count or matches(ids, "^0$").any())
        self._named = np.union1d(self._named, numbers)

    def ids(self) -> pa.Array:
        if self.has_other_ids:
            return pa.array([], pa.string())
        if self._count - len(self._named) > LONE_VERTICES:
            raise UnreadableError(f"it declares more than the limit of {LONE_VERTICES:,} vertices without an edge")
        return pa.array(np.setdiff1d(np.arange(1, self._count + 1), self._named, assume_unique=True)).cast(pa.string())
