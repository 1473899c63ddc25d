"""Input that is gone before it was read: the refusal, and the dead letter that records it under --skip-gaps."""

import numpy as np
import pyarrow as pa

from operators.batching.source import RecordRange
from operators.kafka.events import place_of
from schemas.errors import InputError
from schemas.events import DEAD_LETTERS, Decoded

START_OVER = "to start over from what the topic holds now, run with --overwrite"
_REASON = "retention removed offsets {} to {} before they were read, and --skip-gaps passed over them"
GAP_REASON = _REASON.format(r"\d+", r"(?P<last>\d+)")  # as a pattern, for `verify`


def gap_error(topic: str, partition: int, offset: int, first: int) -> InputError:
    return InputError(
        f"retention has removed offsets {offset} to {first - 1} of topic {topic}, partition {partition} before they "
        f"were read; to go on without them, run with --skip-gaps, or {START_OVER}"
    )


def cut_back_error(topic: str, partition: int, offset: int) -> InputError:
    return InputError(
        f"topic {topic}, partition {partition} has lost records before offset {offset}, which the run has already "
        f"read: its log was cut back, as by an unclean leader election; {START_OVER}"
    )


def gap_range(topic: str, partition: int, offset: int, first: int) -> RecordRange:
    """The range that passes over the offsets up to `first`, with a dead letter for them."""
    letter = pa.table(
        [[place_of(topic, partition, offset)], [_REASON.format(offset, first - 1)], [None]], schema=DEAD_LETTERS
    )
    return RecordRange(partition, offset, first, Decoded(rejected=letter), np.empty(0, np.int64), np.array([offset]))
