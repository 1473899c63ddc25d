"""Edge events as they travel inside the pipeline: Arrow columns, decoded and checked."""

from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

Int64s = NDArray[np.int64]


class Op(IntEnum):
    INSERT = 0
    DELETE = 1
    DELETE_VERTEX = 2


TIME = pa.timestamp("us", tz="UTC")
NO_TIME = np.iinfo(np.int64).min

# No column has nulls. Ids are never empty, except `dst` in a DELETE_VERTEX event, where it means nothing.
EVENTS = pa.schema([("src", pa.string()), ("dst", pa.string()), ("op", pa.int8()), ("time", TIME)])

# `place` is a file and line, or a topic, partition and offset. `raw` is null for a record without a value.
DEAD_LETTERS = pa.schema(
    [("place", pa.string()), ("reason", pa.string()), ("raw", pa.binary())],
    metadata={"chromastream.format": "1"},
)
_NO_DEAD_LETTERS = DEAD_LETTERS.empty_table()


@dataclass(frozen=True)
class Decoded:
    """A chunk of input: its well-formed events, and a dead letter for each row or record that was not."""

    events: pa.Table = field(default_factory=EVENTS.empty_table)
    rejected: pa.Table = field(default_factory=lambda: _NO_DEAD_LETTERS)


NOTHING_DECODED = Decoded()


def times_of(table: pa.Table, column: str = "time") -> Int64s:
    """A column of times, as microseconds."""
    return table[column].to_numpy().view(np.int64)
