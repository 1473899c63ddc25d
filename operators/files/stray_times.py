"""Warns of a few events that lie so far ahead of a log's others that they would expire most of its graph."""

import numpy as np
import pyarrow as pa

from operators.decode.fields.columns import shown
from schemas.events import times_of
from schemas.settings import format_duration
from schemas.stored.state import Progress
from schemas.terminal import LOGGER

LATEST_EVENTS = 1024  # of a log, that are looked at
_MAX_STRAYS = 16
_MIN_EXPIRED = 3  # for each stray event


def warn_of_stray_times(latest: pa.Table, before: Progress) -> None:
    """Warns if the log's `latest` events, in order of time, would expire most of the others or of the stored graph."""
    if not (lifetime := before.run.graph.edge_ttl):
        return
    own = times_of(latest)
    stored = np.full(min(before.counts["edges"], LATEST_EVENTS), before.event_time or 0)
    times = np.sort(np.concatenate([stored, own]))
    for strays in range(1, min(_MAX_STRAYS, len(own), len(times) - 1) + 1):
        others = times[:-strays]
        gap = int(times[-strays] - others[-1])
        alive = np.count_nonzero(others > others[-1] - lifetime)
        left = np.count_nonzero(others > times[-1] - lifetime)
        # Where the events looked at span less than a lifetime, the gap alone shows what share of it is lost.
        is_most = left < alive / 2 or alive == len(others) > LATEST_EVENTS // 2
        if gap > lifetime / 2 and is_most and alive >= _MIN_EXPIRED * strays and own[-strays] == times[-strays]:
            src, dst = (shown(latest[end][-strays].as_py()) for end in ("src", "dst"))
            LOGGER.warning(
                "the event %s - %s is timed %s, and the one before it %s: with --edge-ttl %s, it expires most of the "
                "graph, and later events that are timed rightly expire at once. If its time is wrong, mend it and run "
                "again with --overwrite",
                *(src, dst, _date(times[-strays]), _date(others[-1]), format_duration(lifetime)),
            )
            return


def _date(microseconds: int) -> str:
    return f"{np.datetime64(int(microseconds) // 1_000_000, 's')}Z"
