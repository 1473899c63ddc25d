"""A job's exchange with a pool: what comes back, whose turn it is, and what a pool refuses."""

import json
import threading
from contextlib import closing, contextmanager

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import flight

from gpu_worker.pool.flight import client, messages, server
from gpu_worker.pool.flight.jobs import Jobs
from gpu_worker.pool.flight.messages import PoolMessage
from gpu_worker.pool.in_process import InProcessPool
from gpu_worker.pool.protocol import EventBatches, JobEpoch, PoolLostError, UnsupportedEventsError
from schemas.errors import ChromastreamError, InputError
from schemas.graph import ARCS, LAYOUT, UNTIMED_EVENTS, VERTICES
from tests.gpu_worker.pool.servers import serving
from tests.gpu_worker.pool.streams import follow, pool_for
from tests.gpu_worker.streams import assert_same, clique_edges, random_stream

EDGE = [(0, 1, True)]
OPEN = PoolMessage(messages.Open("raw", 0, "lvcu", "cpu", 1, 2, 1, None, False))


@pytest.fixture
def address():
    with serving() as address:
        yield address


@pytest.mark.parametrize(("partitions", "algorithm"), [(1, "lvcu"), (1, "dc-local"), (3, "lvcu")])
def test_a_remote_pool_answers_as_the_embedded_one(address, partitions, algorithm, monkeypatch):
    monkeypatch.setattr(messages, "_SLICE_BYTES", 1000)
    batches = list(random_stream(4, batches=12))
    earlier = pool_for(partitions)
    follow(earlier, batches[:4])
    embedded = pool_for(partitions, algorithm=algorithm).copy_from(earlier)
    with closing(pool_for(partitions, algorithm=algorithm, pool=address)) as remote:
        remote.copy_from(earlier)
        for call in (batches[4:9], [], [[]], batches[9:-1]):
            assert_same(embedded.color(*call), remote.color(*call))
            assert remote.clique().tolist() == embedded.clique().tolist()
        assert remote.partitions == partitions
        assert remote.vertices() == embedded.vertices()
        assert remote.partition_stats() == embedded.partition_stats()


def test_a_second_job_is_refused_until_the_first_has_left(address):
    with closing(pool_for(2, pool=address)) as first:
        with pytest.raises(ChromastreamError, match="busy with another") as refused:
            pool_for(2, pool=address, job=JobEpoch("other", 0))
        assert not isinstance(refused.value, PoolLostError)
        follow(first, [EDGE])
    with closing(pool_for(2, pool=address, job=JobEpoch("other", 0))) as second:
        follow(second, [EDGE])


def test_a_later_epoch_fences_the_earlier_for_good(address):
    with closing(pool_for(2, pool=address, job=JobEpoch("job", 1))) as early:
        late = pool_for(2, pool=address, job=JobEpoch("job", 2))
        with pytest.raises(ChromastreamError, match="a later epoch of this job has taken over"):
            early.color(EDGE)
    with closing(late):
        follow(late, [EDGE])
    with pytest.raises(ChromastreamError, match="a later epoch"):
        pool_for(2, pool=address, job=JobEpoch("job", 1))


def test_an_algorithms_refusals_arrive_whole(address):
    with pytest.raises(InputError, match="dc-star cannot be partitioned"):
        pool_for(2, algorithm="dc-star", pool=address)
    pool = pool_for(1, algorithm="bipartite-incremental", pool=address)
    with closing(pool), pytest.raises(UnsupportedEventsError, match=r"^batch 1, edge '1' - '2': .*odd cycle"):
        pool.color([(5, 6, True)], clique_edges(range(3)))


def test_a_bug_ends_the_job_but_not_the_pool(address, monkeypatch):
    with closing(pool_for(2, pool=address)) as pool, monkeypatch.context() as patched:
        patched.delattr(InProcessPool, "color")
        with pytest.raises(ChromastreamError, match="failed with AttributeError"):
            pool.color(EDGE)
    with closing(pool_for(2, pool=address)) as pool:
        follow(pool, [EDGE])


class HeldJobs(Jobs):
    """Colors only once it is released."""

    def __init__(self):
        super().__init__(None, "cpu")
        self.release = threading.Event()

    def answer(self, session, request):
        if isinstance(request.header, messages.Color):
            self.release.wait()
        return super().answer(session, request)


def test_a_silent_pool_is_lost(monkeypatch):
    monkeypatch.setattr(server, "HEARTBEAT_SECONDS", 600)
    jobs = HeldJobs()
    with serving(jobs) as address, closing(pool_for(2, pool=address)) as pool:
        monkeypatch.setattr(client, "SILENCE_SECONDS", 0.2)
        with pytest.raises(PoolLostError, match="said nothing"):
            pool.color(EDGE)
        jobs.release.set()


def test_a_slow_pool_says_that_it_is_working(monkeypatch):
    monkeypatch.setattr(server, "HEARTBEAT_SECONDS", 0.01)
    jobs = HeldJobs()
    with serving(jobs) as address:
        with raw_exchange(address) as (ask, hear):
            opened = ask(messages.encode(OPEN))
            while isinstance(opened, messages.Working):
                opened = hear()
            assert ask(color()) == messages.Working()
            threading.Timer(0.2, jobs.release.set).start()
            while not isinstance(hear(), messages.Colored):
                pass
        jobs.release.clear()
        with closing(pool_for(2, pool=address)) as pool:
            threading.Timer(0.2, jobs.release.set).start()
            follow(pool, [EDGE])


@contextmanager
def raw_exchange(address, schema=messages.SCHEMA):
    with flight.connect(address) as connection:
        writer, reader = connection.do_exchange(flight.FlightDescriptor.for_command(messages.COMMAND))
        writer.begin(schema)
        chunks = ((chunk.data, chunk.app_metadata) for chunk in reader)

        def hear():
            return messages.decode(chunks, 1 << 30).header

        def ask(pieces):
            for batch, metadata in pieces:
                writer.write_with_metadata(batch, metadata)
            return hear()

        yield ask, hear
        writer.close()


def final(ask, hear, pieces):
    reply = ask(pieces)
    while isinstance(reply, messages.Working):
        reply = hear()
    return reply


def request(header, *tables):
    return list(messages.encode(PoolMessage(header, tables)))


def color(first_batch=0, src="a", op=0, end=1):
    events, ends = pa.table([[src], ["b"], [op]], schema=UNTIMED_EVENTS), np.array([end])
    return request(messages.Color(first_batch), *messages.tables_of(EventBatches(first_batch, events, ends, ends)))


def raw(metadata):
    ((batch, _),) = request(messages.Working())
    usual = {"version": messages.VERSION, "tables": [], "record_batches": 1}
    return [(batch, metadata if isinstance(metadata, bytes) else json.dumps(usual | metadata).encode())]


def layout(partitions):
    return pa.table([["lvcu"], [partitions], [1], [0]], schema=LAYOUT)


NOT_TEXT = pa.array([b"\xff"]).view(pa.string())[0]
COLOR = {"kind": "Color", "first_batch": 0}
BAD_REQUESTS = {
    "must start with a header": raw(b""),
    "malformed message": raw(b"\xff{"),
    "the other version 1": raw(b'{"version": 1, "lengths": [], "header": {}}'),
    "Invalid value 'Pickle'": raw({"header": {"kind": "Pickle"}}),
    "the tables of Color must be: events, cuts": raw({"header": COLOR}),
    "the kinds of tables are": raw({"header": COLOR, "tables": ["pickles"]}),
    ">= 1": raw({"header": COLOR, "record_batches": 0}),
    "Working is not a request": raw({"header": {"kind": "Working"}}),
    "only one job": list(messages.encode(OPEN)),
    "a table has nulls": color(src=None),
    "Invalid UTF8": color(src=NOT_TEXT),
    "an unknown op": color(op=7),
    "must rise to the number of events": color(end=9),
    "from the layout on": request(messages.Restore(), ARCS.empty_table()),
    "1 to 4,096 partitions": request(messages.Restore(), layout(0)),
    "does not join two vertices": request(messages.Restore(), layout(1), pa.table([[0], [7]], schema=ARCS)),
    "the clique is not one": request(messages.FinishRestore(), pa.table([[0], ["a"], [0], [0]], schema=VERTICES)),
}


@pytest.mark.parametrize("reason", BAD_REQUESTS)
def test_a_bad_request_is_refused_and_the_pool_lives_on(address, reason):
    with raw_exchange(address) as exchange:
        assert final(*exchange, messages.encode(OPEN)) == messages.Opened(2)
        assert reason in final(*exchange, BAD_REQUESTS[reason]).reason
    with closing(pool_for(2, pool=address)) as pool:
        follow(pool, [EDGE])


def test_requests_must_come_in_order_and_in_the_schema(address):
    with raw_exchange(address) as exchange:
        assert "must be Open" in final(*exchange, color()).reason
        final(*exchange, messages.encode(OPEN))
        assert isinstance(final(*exchange, color(3)), messages.Colored)
        assert "batch 5 is out of order; batch 4 comes next" in final(*exchange, color(5)).reason
        assert "before any batch" in final(*exchange, request(messages.Restore(), layout(2))).reason
    other = pa.record_batch({"text": ["a"]})
    with raw_exchange(address, other.schema) as exchange:
        assert "the pool's schema" in final(*exchange, [(other, next(messages.encode(OPEN))[1])]).reason


def test_a_request_too_large_for_the_pool_is_refused():
    jobs = Jobs(None, "cpu")
    jobs.max_request_bytes = 10_000
    with serving(jobs) as address, raw_exchange(address) as exchange:
        assert "too large; the limit here is 10,000" in final(*exchange, color(src="a" * 10_000)).reason
