"""One batch of a changelog, as consumers get it."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from schemas.changelog import ChangelogChunk
from schemas.errors import InputError


@dataclass(frozen=True)
class Batch:
    id: int
    deltas: pa.Table
    stats: dict[str, Any]  # the batch's row


def split_batches(chunk: ChangelogChunk) -> Iterator[Batch]:
    try:
        rows = chunk.batches.to_pylist()
    except OverflowError:
        raise InputError("the changelog has been altered: an event time is outside the years 1 to 9999") from None
    for stats, (start, stop) in zip(rows, row_spans(chunk, chunk.deltas), strict=True):
        if stats.get("overflow", 0) is None:  # only later batches of the chunk have it
            del stats["overflow"]
        yield Batch(stats["batch_id"], chunk.deltas.slice(start, stop - start), stats)


def row_spans(chunk: ChangelogChunk, table: pa.Table) -> Iterator[tuple[int, int]]:
    """Where the rows of each of the chunk's batches start and stop, in a table that is sorted by batch."""
    stops = np.searchsorted(table["batch_id"].to_numpy(), chunk.batches["batch_id"].to_numpy(), side="right")
    return pairwise([0, *stops.tolist()])


class StartedOverError(InputError):
    """The changelog that a reader was following has been replaced by that of another run."""

    def __str__(self) -> str:
        return f"{self.args[0]} has been overwritten by a new run; drop what you have read, and read it from the start"


class BatchesMissingError(InputError):
    """Retention has removed batches that a reader asked for."""

    def __init__(self, place: object, wanted: int, found: int, cause: str) -> None:
        super().__init__(str(place), wanted, found, cause)

    def __str__(self) -> str:
        place, wanted, found, cause = self.args
        return (
            f"batches {wanted} to {found - 1} are missing from {place}, {cause}; "
            "start from the newest snapshot, as a new ColorView and `tail --colors` do, "
            f"or read on from batch {found} with `start` or --from-batch"
        )

    def without_snapshot(self) -> str:
        """The message for a reader that has already tried the newest snapshot."""
        place, wanted, found, cause = self.args
        return (
            f"batches {wanted} to {found - 1} are missing from {place}, {cause}, and no snapshot covers them. "
            "A run on a topic takes a new one when it starts, and within seconds if it is running; then try again"
        )
