"""The requests of one exchange with a pool, in process. Each is its metadata, a line break, and its record batch."""

import numpy as np
import pyarrow as pa

from gpu_worker.pool.flight import messages
from gpu_worker.pool.flight.jobs import Jobs, Session
from gpu_worker.pool.flight.messages import PoolMessage
from gpu_worker.pool.protocol import EventBatches, read_snapshot
from schemas.errors import InputError
from schemas.graph import UNTIMED_EVENTS
from tests.gpu_worker.pool.streams import open_test_pool

BETWEEN = b"\n--\n"
ENDS = np.array([2, 4])
BATCHES = EventBatches(0, pa.table([list("abca"), list("bcdc"), [0, 0, 0, 1]], schema=UNTIMED_EVENTS), ENDS, ENDS)


def seeds():
    for algorithm, partitions, layers in (("lvcu", 1, 1), ("lvcu", 3, 1), ("lvcu-paper", 2, 2), ("dc-star", 1, 1)):
        stored = open_test_pool(partitions, layers, algorithm)
        clique = stored.color(BATCHES).clique
        requests = [
            PoolMessage(messages.Open("job", 1, algorithm, "cpu", 1, partitions, layers, None, False)),
            *(PoolMessage(messages.Restore(), [table]) for table in read_snapshot(stored)),
            PoolMessage(messages.FinishRestore(), [clique]),
            PoolMessage(messages.Color(0), messages.tables_of(BATCHES)),
            PoolMessage(messages.Read("arcs", restarts=True)),
            PoolMessage(messages.AskStats()),
        ]
        encoded = [next(messages.encode(request)) for request in requests]
        yield BETWEEN.join(metadata + b"\n" + batch.serialize().to_pybytes() for batch, metadata in encoded)


def _chunks(data):
    """Flight itself refuses bytes that are no record batch."""
    for request in data.split(BETWEEN):
        metadata, _, body = request.partition(b"\n")
        try:
            batch = pa.ipc.read_record_batch(pa.py_buffer(body), messages.SCHEMA)
        except (pa.ArrowException, OSError, EOFError):
            return
        yield batch, pa.py_buffer(metadata)


def parse(data):
    jobs, session, chunks, replies = Jobs(None, "cpu", 1), Session(), _chunks(data), []
    try:
        while request := messages.decode(chunks, jobs.max_request_bytes):
            replies.append(jobs.answer(session, request))
    except InputError:
        pass
    finally:
        jobs.close()
    for reply in replies:
        list(messages.encode(reply))
