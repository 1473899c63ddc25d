"""Edge events as they travel inside the pipeline: Arrow columns, decoded and checked."""

from dataclasses import dataclass, field
from enum import IntEnum
from functools import cache

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from chromastream_client.tables import DEAD_LETTERS as DEAD_LETTERS
from chromastream_client.tables import TIME as TIME

Int64s = NDArray[np.int64]


class Op(IntEnum):
    INSERT = 0
    DELETE = 1
    DELETE_VERTEX = 2
    INSERT_VERTEX = 3


NO_CONSTRAINTS = ";"

NO_TIME = np.iinfo(np.int64).min

# No column has nulls. Ids are never empty, except `dst` in a DELETE_VERTEX event, where it means nothing.
# In an INSERT_VERTEX event, `dst` holds the constraints, so that they cost other events nothing: the starting color, a
# semicolon, and the allowed colors, rising and between spaces. Either may be absent, as in `5;0 5 10`, `;3` and `;`.
EVENTS = pa.schema([("src", pa.string()), ("dst", pa.string()), ("op", pa.int8()), ("time", TIME)])

# Made on first use, since PyArrow imports pandas, where that is installed, to make any table.
_no_events, _no_dead_letters = cache(EVENTS.empty_table), cache(DEAD_LETTERS.empty_table)


@dataclass(frozen=True)
class Decoded:
    """A chunk of input: its well-formed events, and a dead letter for each row or record that was not."""

    events: pa.Table = field(default_factory=_no_events)
    rejected: pa.Table = field(default_factory=_no_dead_letters)


def constraints_of(texts: pa.Array | pa.ChunkedArray) -> tuple[pa.Array, pa.Array]:
    """The starting color and the list of allowed colors in each `dst` of INSERT_VERTEX events. Null is none."""
    import pyarrow.compute as pc  # slow to import

    parts = pc.split_pattern(texts.combine_chunks() if isinstance(texts, pa.ChunkedArray) else texts, ";")
    color, allowed = (pc.list_element(parts, index) for index in (0, 1))
    color, allowed = (pc.if_else(pc.equal(part, ""), None, part) for part in (color, allowed))
    return color.cast(pa.int32()), pc.split_pattern(allowed, " ").cast(pa.list_(pa.int32()))


def times_of(table: pa.Table, column: str = "time") -> Int64s:
    """A column of times, as microseconds."""
    return table[column].to_numpy().view(np.int64)
