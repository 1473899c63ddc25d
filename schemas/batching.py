"""The settings that say where batches end, offsets in a source, and the table of each batch's offsets in a topic."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import pyarrow as pa

from schemas.changelog import FORMAT_1, ChangelogChunk
from schemas.settings import parse_duration, setting, whole_number


@dataclass(frozen=True)
class BatchSettings:
    batch_size: int = setting(10_000, "most events in a batch", parse=whole_number(1), metavar="N")
    batch_window: int | None = setting(
        None, "event-time width of a batch, such as 1h (default: none)", parse=parse_duration, metavar="D"
    )
    max_wait: int = setting(
        100_000, "longest that a live event waits for its batch (default: 100ms)", parse=parse_duration, metavar="D"
    )


class Offset(NamedTuple):
    """A place in one split of a source: the next record, and how many of its events are already taken."""

    record: int
    skip: int = 0


Offsets = Mapping[int, Offset]  # by split; a split that is not named is at Offset(0)


def next_record(position: Offsets, split: int) -> int:
    return position.get(split, Offset(0)).record


# A row for each batch and each partition that gave it events. Of the well-formed events in the records `first_offset`
# to `last_offset`, the batch leaves out the first `skip` and takes the next `events`: a record can span batches.
# The batch's order is a stable sort of its ranges, lowest partition first, by the greatest time so far in each range.
RANGES = pa.schema(
    [(name, pa.int64()) for name in ("batch_id", "partition", "first_offset", "last_offset", "skip", "events")],
    metadata=FORMAT_1,
)


@dataclass(frozen=True)
class SourcedChunk(ChangelogChunk):
    """A chunk of the changelog that says where its events came from. Batches of files have no ranges."""

    ranges: pa.Table
