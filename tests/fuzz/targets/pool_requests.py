"""The requests of one exchange with a pool, in process. Each is its metadata, a line break, and its columns' bytes."""

from unittest import mock

import numpy as np
import pyarrow as pa

from gpu_worker.pool.flight import messages
from gpu_worker.pool.flight.jobs import Jobs, Session
from gpu_worker.pool.flight.messages import PoolMessage
from schemas.errors import InputError

BETWEEN = b"\n--\n"
REQUESTS = [
    PoolMessage(messages.Restore(), [[0, 1], [1, 2], [0, 1, 0], [0, 1], []]),
    PoolMessage(messages.Color(0), [[0, 3, 1], [2, 4, 2], [True, True, False], [2, 3]]),
    PoolMessage(messages.Color(2), [[0, 2], [2, 3], [False, True], [2]]),
    PoolMessage(messages.AskOwners()),
    PoolMessage(messages.AskStats()),
]


def seeds():
    for algorithm, partitions, layers in (("lvcu", 1, 1), ("lvcu", 3, 1), ("lvcu-paper", 2, 2), ("dc-star", 1, 1)):
        opening = PoolMessage(messages.Open("job", 1, algorithm, "cpu", 1, partitions, layers))
        encoded = [next(messages.encode(request)) for request in (opening, *REQUESTS)]
        yield BETWEEN.join(metadata + b"\n" + batch.column(0).to_numpy().tobytes() for batch, metadata in encoded)


def parse(data):
    # A pool takes ids as high as its machine's memory allows, so it is shown a machine with 1 MiB.
    with mock.patch("os.sysconf", return_value=1024):
        jobs, session = Jobs(None, "cpu", 1), Session()
    parts = [request.partition(b"\n") for request in data.split(BETWEEN)]
    chunks = (
        (pa.record_batch([np.frombuffer(body, np.uint8)], schema=messages.SCHEMA), pa.py_buffer(metadata))
        for metadata, _, body in parts
    )
    replies = []
    try:
        while request := messages.decode(chunks, jobs.max_request_bytes):
            replies.append(jobs.answer(session, request))
    except InputError:
        pass
    finally:
        jobs.close()
    for reply in replies:
        list(messages.encode(reply))
