"""Lets the checker take the batches of `--idle-timeout`, in which only time passes."""

import numpy as np
import pyarrow as pa

from pipelines.verify.reading.rows import integers
from pipelines.verify.reading.walk import BatchSpan
from schemas.events import EVENTS, Op


def with_an_event_in_each(span: BatchSpan) -> BatchSpan:
    """The span with a self-loop in each batch that has no event, at that batch's time. A self-loop changes nothing."""
    batches, sizes = span.batches, integers(span.batches, "events")
    if not (is_idle := sizes == 0).any():
        return span
    count = int(is_idle.sum())
    loops = pa.table(
        [[""] * count, [""] * count, [Op.INSERT] * count, batches["event_time"].filter(is_idle)], schema=EVENTS
    )
    order = np.insert(
        np.arange(span.events.num_rows), np.cumsum(sizes)[is_idle], span.events.num_rows + np.arange(count)
    )
    for name in ("events", "ignored"):
        batches = batches.set_column(batches.schema.get_field_index(name), name, [integers(batches, name) + is_idle])
    return BatchSpan(batches, span.deltas, pa.concat_tables([span.events, loops]).take(order))
