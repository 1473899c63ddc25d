"""Where batches end, and the record of it that lets anyone rebuild a batch of a topic."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import pyarrow as pa

from schemas.changelog import FORMAT, FORMAT_KEY, ChangelogChunk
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


class Cursor(NamedTuple):
    """The next record of a lane of a source, and how many of its events are already taken."""

    offset: int
    skip: int = 0


Position = Mapping[int, Cursor]  # by lane; a lane that is not named is at Cursor(0)


# A row for each batch and each partition that gave it events. Of the well-formed events in the records `first_offset`
# to `last_offset`, the batch leaves out the first `skip` and takes the next `events`: a record can span batches.
# The batch's order is a stable sort of its ranges, lowest partition first, by the greatest time so far in each range.
RANGES = pa.schema(
    [(name, pa.int64()) for name in ("batch_id", "partition", "first_offset", "last_offset", "skip", "events")],
    metadata={FORMAT_KEY: str(FORMAT)},
)


@dataclass(frozen=True)
class SourcedChunk(ChangelogChunk):
    """A chunk of the changelog that says where its events came from. Batches of files have no ranges."""

    ranges: pa.Table
