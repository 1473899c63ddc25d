"""A job's exchange with a pool: what comes back, whose turn it is, and what a pool refuses."""

import json
import threading
from contextlib import closing, contextmanager

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import flight

from gpu_worker.batches import UnsupportedGraphError
from gpu_worker.pool.flight import client, messages, server
from gpu_worker.pool.flight.jobs import Jobs
from gpu_worker.pool.flight.messages import PoolMessage
from gpu_worker.pool.partitioned import PartitionedPool
from gpu_worker.pool.protocol import JobEpoch, PoolLostError
from schemas.errors import ChromastreamError, InputError
from tests.gpu_worker.pool.servers import serving
from tests.gpu_worker.pool.streams import edges_of, follow, graph_of, net, pool_for
from tests.gpu_worker.streams import assert_same, changes_of, clique_edges, random_stream

EDGE = [(0, 1, True)]
OPEN = PoolMessage(messages.Open("raw", 0, "lvcu", "cpu", 1, 2, 1))


@pytest.fixture
def address():
    with serving() as address:
        yield address


@pytest.mark.parametrize(("partitions", "algorithm"), [(1, "lvcu"), (1, "dc-local"), (3, "lvcu")])
def test_a_remote_pool_answers_as_the_embedded_one(address, partitions, algorithm, monkeypatch):
    monkeypatch.setattr(messages, "_PIECE_BYTES", 1000)
    batches = list(net(random_stream(4, batches=12)))
    earlier = pool_for(partitions)
    oracle = follow(earlier, batches[:4])
    embedded = pool_for(partitions, algorithm=algorithm)
    with closing(pool_for(partitions, algorithm=algorithm, pool=address)) as remote:
        for pool in (embedded, remote):
            pool.restore(graph_of(edges_of(oracle), oracle.colors, earlier.clique()), earlier.owners())
        for changes in (changes_of(*batches[4:9]), changes_of(), changes_of([]), changes_of(*batches[9:-1])):
            assert_same(embedded.color(changes), remote.color(changes))
            assert remote.clique().tolist() == embedded.clique().tolist()
        assert remote.partitions == partitions
        assert np.array_equal(remote.owners(), embedded.owners())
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
            early.color(changes_of(EDGE))
    with closing(late):
        follow(late, [EDGE])
    with pytest.raises(ChromastreamError, match="a later epoch"):
        pool_for(2, pool=address, job=JobEpoch("job", 1))


def test_an_algorithms_refusals_arrive_whole(address):
    with pytest.raises(InputError, match="dc-star cannot be partitioned"):
        pool_for(2, algorithm="dc-star", pool=address)
    with closing(pool_for(1, algorithm="bipartite-incremental", pool=address)) as pool:
        with pytest.raises(UnsupportedGraphError, match="odd cycle") as unsupported_graph:
            pool.color(changes_of([(5, 6, True)], clique_edges(range(3))))
        assert (unsupported_graph.value.batch, unsupported_graph.value.edge) == (1, (1, 2))
        follow(pool, [EDGE])


def test_a_bug_ends_the_job_but_not_the_pool(address, monkeypatch):
    with closing(pool_for(2, pool=address)) as pool, monkeypatch.context() as patched:
        patched.delattr(PartitionedPool, "color")
        with pytest.raises(ChromastreamError, match="failed with AttributeError"):
            pool.color(changes_of(EDGE))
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
            pool.color(changes_of(EDGE))
        jobs.release.set()


def test_a_slow_pool_says_that_it_is_working(monkeypatch):
    monkeypatch.setattr(server, "HEARTBEAT_SECONDS", 0.01)
    jobs = HeldJobs()
    with serving(jobs) as address:
        with raw_exchange(address) as (ask, hear):
            opened = ask(messages.encode(OPEN))
            while isinstance(opened, messages.Working):
                opened = hear()
            assert ask(color(0, [0], [1], [1], [1])) == messages.Working()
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


def color(first_batch, src, dst, insert, ends):
    columns = [np.array(src), np.array(dst), np.array(insert, np.uint8).view(bool), np.array(ends)]
    return list(messages.encode(PoolMessage(messages.Color(first_batch), columns)))


def restore(*columns):
    return list(messages.encode(PoolMessage(messages.Restore(), [np.array(column) for column in columns])))


def raw(metadata, body=b""):
    text = metadata if isinstance(metadata, bytes) else json.dumps({"version": 1} | metadata).encode()
    return [(pa.record_batch([pa.array(list(body), pa.uint8())], schema=messages.SCHEMA), text)]


COLOR = {"kind": "Color", "first_batch": 0}
BAD_REQUESTS = {
    "must start with a header": raw(b""),
    "malformed message": raw(b"\xff{"),
    "version 2": raw({"version": 2, "lengths": [], "header": {}}),
    "Invalid value 'Pickle'": raw({"lengths": [], "header": {"kind": "Pickle"}}),
    "has 4 columns, not 1": raw({"lengths": [0], "header": COLOR}),
    ">= 0": raw({"lengths": [-1, 0, 0, 0], "header": COLOR}),
    "too large": raw({"lengths": [2**50, 0, 0, 0], "header": COLOR}),
    "take 0 bytes, but it has 3": raw({"lengths": [0, 0, 0, 0], "header": COLOR}, b"abc"),
    "Working is not a request": raw({"lengths": [], "header": {"kind": "Working"}}),
    "only one job": list(messages.encode(OPEN)),
    "neither 0 nor 1": color(0, [0], [1], [2], [1]),
    "batch 5 is out of order": color(5, [0], [1], [1], [1]),
    "src[0] is -1": color(0, [-1], [1], [1], [1]),
    "dst[0] is 2147483647": color(0, [0], [2**31 - 1], [1], [1]),
    "of one length": color(0, [0, 2], [1], [1], [1]),
    "must rise to 1": color(0, [0], [1], [1], [9]),
    "changes that have an effect": color(0, [0], [1], [0], [1]),
    "not proper": restore([0], [1], [0, 0], [], []),
    "dst[0] is 7": restore([0], [7], [0, 1], [], []),
    "allows colors up to": restore([0], [1], [0, 2**31 - 1], [], []),
    "an edge that is there": restore([0, 1], [1, 0], [0, 1], [], []),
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
        assert "must be Open" in final(*exchange, color(0, [0], [1], [1], [1])).reason
        final(*exchange, messages.encode(OPEN))
        assert final(*exchange, color(0, [0], [1], [1], [1])) == messages.Colored()
        assert "before any batch" in final(*exchange, restore([], [], [], [], [])).reason
    other = pa.record_batch({"text": ["a"]})
    with raw_exchange(address, other.schema) as exchange:
        assert "one column bytes" in final(*exchange, [(other, next(messages.encode(OPEN))[1])]).reason
