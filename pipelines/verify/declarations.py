"""Works out from the vertex events which vertices were declared after each batch, and with what constraints."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pipelines.verify.arrays import Array, Intervals, first_of_each, stable_order
from pipelines.verify.colors import NO_COLOR
from schemas.events import Op
from schemas.limits import GIVEN_COLORS

UNDECLARED = -1
ANY_COLOR = 0  # the number of the empty list


class DeclaredVertices(NamedTuple):
    """A row for each of some vertices: its starting color, and the number of its list, or UNDECLARED."""

    vertex: Array
    start: Array
    allowed: Array

    def take(self, rows: Array) -> "DeclaredVertices":
        return DeclaredVertices(*(column[rows] for column in self))


NONE_DECLARED = DeclaredVertices(*np.empty((3, 0), np.int32))


class ColorLists:
    """Numbers the distinct lists of allowed colors."""

    def __init__(self) -> None:
        self._texts = pa.array([""])
        self._index()

    def add(self, constraints: pa.ChunkedArray) -> tuple[Array, Array]:
        """The starting colors and the numbers of the lists in the `dst` of insert_vertex events."""
        parts = pc.split_pattern(constraints.combine_chunks(), ";")
        starts, lists = (pc.list_element(parts, index) for index in (0, 1))
        numbered = pa.concat_arrays([self._texts, lists]).dictionary_encode()
        known, self._texts = len(self._texts), numbered.dictionary
        self._index()
        starts = pc.if_else(pc.equal(starts, ""), str(NO_COLOR), starts).cast(pa.int32())
        return starts.to_numpy(), numbered.indices.to_numpy()[known:]

    def keep(self, numbers: Array) -> Array:
        """Forgets all other lists, and returns the new numbers of these."""
        kept, numbers = np.unique(np.append(ANY_COLOR, numbers), return_inverse=True)
        self._texts = self._texts.take(kept)
        self._index()
        return numbers[1:].astype(np.int32)

    def allow(self, numbers: Array, colors: Array, cap: int | None) -> Array:
        """Whether each list allows its color."""
        is_listed = (colors < GIVEN_COLORS) & np.isin(numbers.astype(np.int64) * GIVEN_COLORS + colors, self._keys)
        return ((numbers <= ANY_COLOR) | is_listed) & (colors >= 0) & (colors < (cap or np.inf))

    def sizes(self, numbers: Array) -> Array:
        return np.diff(self._firsts)[numbers.clip(ANY_COLOR)]

    def color_at(self, numbers: Array, places: Array) -> Array:
        """The color at a place of each list. The empty list stands for all colors."""
        is_listed, colors = numbers > ANY_COLOR, places.copy()
        colors[is_listed] = self._keys[self._firsts[numbers[is_listed]] + places[is_listed]] % GIVEN_COLORS
        return colors

    def _index(self) -> None:
        lists = pc.split_pattern(self._texts[1:], " ")
        numbers = lists.value_parent_indices().to_numpy().astype(np.int64) + 1
        self._keys = np.sort(numbers * GIVEN_COLORS + lists.flatten().cast(pa.int64()).to_numpy())
        self._firsts = np.searchsorted(self._keys, np.arange(len(self._texts) + 1) * GIVEN_COLORS)


class DeclarationHistory:
    """Rows sorted by vertex and batch: each of `rows` holds from `batch` up to `until`. Others are not declared.

    `given` are the insert_vertex events, in order. `changing_events` are the vertex events that changed a declaration.
    """

    def __init__(
        self, initial: DeclaredVertices, src: Array, op: Array, sizes: Array, given: tuple[Array, Array]
    ) -> None:
        self.batches = len(sizes) + 1
        events = np.flatnonzero(op >= Op.DELETE_VERTEX)
        start, allowed = np.full(len(events), NO_COLOR, np.int32), np.full(len(events), UNDECLARED, np.int32)
        declares = op[events] == Op.INSERT_VERTEX
        start[declares], allowed[declares] = given
        rows = DeclaredVertices(*map(np.append, initial, (src[events], start, allowed)))
        order = stable_order(rows.vertex)
        rows, events = rows.take(order), np.append(np.full(len(initial.vertex), -1), events)[order]

        is_first, is_delete = first_of_each(rows.vertex), rows.allowed == UNDECLARED
        rows = rows._replace(start=_first_so_far(rows.start, is_first | is_delete))
        is_new = np.where(is_first, ~is_delete, first_of_each(rows.start) | first_of_each(rows.allowed))
        self.changing_events = events[is_new & (events >= 0)]

        batch = np.searchsorted(np.append(0, np.cumsum(sizes)), events, "right")
        is_last = np.roll(is_first | first_of_each(batch), -1)
        self.rows, self.batch = rows.take(is_last), batch[is_last]
        self.until = np.where(np.roll(first_of_each(self.rows.vertex), -1), self.batches, np.roll(self.batch, -1))

    def declared(self) -> Intervals:
        """When each vertex is declared."""
        rows = self.rows.allowed != UNDECLARED
        return Intervals(*(column[rows].astype(np.int32) for column in (self.rows.vertex, self.batch, self.until)))

    def final(self) -> DeclaredVertices:
        return self.rows.take((self.until == self.batches) & (self.rows.allowed != UNDECLARED))


def _first_so_far(colors: Array, begins: Array) -> Array:
    """For each row, the first color since the last row that `begins`."""
    given = np.append(np.flatnonzero(colors != NO_COLOR), len(colors))
    rows = np.arange(len(colors))
    first = given[np.searchsorted(given, np.maximum.accumulate(rows * begins))]
    return np.where(first <= rows, np.append(colors, NO_COLOR)[first], NO_COLOR).astype(np.int32)
