"""The settings that say where batches end, and offsets in a source."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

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
