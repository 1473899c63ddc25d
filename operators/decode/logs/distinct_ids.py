"""Collects the different ids of a column that is read in chunks."""

import pyarrow as pa

from operators.decode.fields.columns import lengths


class DistinctIds:
    """Its memory grows with the number of different ids, and its time only with the number of rows."""

    def __init__(self) -> None:
        self._parts = [pa.array([], pa.string())]
        self._unmerged = 0

    def add(self, ids: pa.Array) -> None:
        self._parts.append(ids.filter(lengths(ids) > 0))
        self._unmerged += len(ids)
        if self._unmerged > len(self._parts[0]):
            self.ids()

    def ids(self) -> pa.Array:
        self._parts, self._unmerged = [pa.chunked_array(self._parts).unique()], 0
        return self._parts[0]
