import numpy as np
import pyarrow as pa
import pytest

from operators.decode.logs import SortedEvents
from schemas.events import DEAD_LETTERS, EVENTS, Decoded

ORDERS = {
    "sorted": np.arange,
    "reversed": lambda size: -np.arange(size),
    "shuffled": lambda size: np.random.default_rng(1).integers(-(2**57), 2**57, size),
    "shuffled seconds": lambda size: np.random.default_rng(3).integers(0, 10**11, size) * 10**6,
    "many ties": lambda size: np.random.default_rng(2).integers(0, 9, size),
    "sorted runs": lambda size: np.arange(size) % 700,
}


def chunks(times, size):
    """Each event's src is its place in the input, and each chunk has one dead letter."""
    for start in range(0, len(times), size):
        part = times[start : start + size]
        ids = pa.array(np.arange(start, start + len(part))).cast(pa.string())
        events = pa.table([ids, ids, np.zeros(len(part), np.int8), pa.array(part)], EVENTS.names).cast(EVENTS)
        yield Decoded(events, pa.table([[str(start)], ["bad"], [b""]], schema=DEAD_LETTERS))


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("run_bytes", [9_000, 1 << 20])
def test_events_come_out_as_a_stable_sort_gives_them(order, run_bytes):
    times = ORDERS[order](4000)
    log = SortedEvents(chunks(times, 100), run_bytes, fan_in=3)
    for _ in range(2):
        read = list(log)
        places = pa.concat_tables(chunk.events for chunk in read)["src"].cast(pa.int64()).to_pylist()
        assert places == sorted(range(len(times)), key=times.__getitem__)
        dead_letters = pa.concat_tables(chunk.rejected for chunk in read)["place"].to_pylist()
        assert dead_letters == [str(start) for start in range(0, 4000, 100)]
    assert (log.events, log.rejected) == (4000, 40)


def test_no_chunk_grows_with_the_log():
    run_bytes = 100_000
    log = SortedEvents(chunks(ORDERS["shuffled"](100_000), 1000), run_bytes, fan_in=8)
    assert max(chunk.events.nbytes for chunk in log) < 3 * run_bytes
