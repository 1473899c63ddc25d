"""The pool's Flight server. Flight's threads hand each request to the one thread that may use MPI."""

import hmac
import queue
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import suppress
from functools import partial
from typing import Any

import pyarrow as pa
from pyarrow import flight

from gpu_worker.metrics import Sample
from gpu_worker.pool.flight import messages
from gpu_worker.pool.flight.access import Address
from gpu_worker.pool.flight.jobs import Jobs, Session
from gpu_worker.pool.flight.messages import PoolMessage
from schemas.errors import ChromastreamError, InputError

HEARTBEAT_SECONDS = 2.0

_Task = tuple[Callable[[], Any], Future[Any]]


class PoolServer(flight.FlightServerBase):
    def __init__(
        self, jobs: Jobs, address: Address, token: str | None, certificate: tuple[bytes, bytes] | None
    ) -> None:
        self._jobs = jobs
        self._requests: queue.SimpleQueue[_Task | None] = queue.SimpleQueue()
        try:
            super().__init__(
                str(address),
                tls_certificates=[certificate] if certificate else None,
                middleware={"token": _TokenCheck(token)} if token else None,
            )
        except pa.ArrowException:
            causes = "the port is taken, or the host is not this machine"
            if certificate:
                causes += ", or --tls-key is not the key of --tls-cert"
            raise ChromastreamError(f"cannot listen on {address}: {causes}") from None

    def work(self) -> None:
        """Answers requests on this thread, until `stop`."""
        while task := self._next_task():
            action, reply = task
            reply.set_result(action())

    def samples(self) -> Iterator[Sample]:
        """The pool's metrics. While a long batch keeps the ranks busy, the partitions' stats are the last known."""
        wait([self._submit(self._jobs.refresh_partition_stats)], HEARTBEAT_SECONDS)
        return self._jobs.stats.samples()

    def stop(self) -> None:
        """Makes `work` return. Any thread and any signal handler may call it."""
        self._requests.put(None)

    def list_actions(self, context: flight.ServerCallContext) -> list[tuple[str, str]]:
        """Lists no actions. Clients and health checks call it to learn whether the pool is up."""
        return []

    def do_exchange(
        self,
        context: flight.ServerCallContext,
        descriptor: flight.FlightDescriptor,
        reader: flight.MetadataRecordBatchReader,
        writer: flight.MetadataRecordBatchWriter,
    ) -> None:
        session = Session()
        chunks = ((chunk.data, chunk.app_metadata) for chunk in reader)
        try:
            writer.begin(messages.SCHEMA)
            try:
                while request := messages.decode(chunks, self._jobs.max_request_bytes):
                    reply = self._submit(partial(self._jobs.answer, session, request))
                    while not _is_ready(reply):
                        _write(writer, PoolMessage(messages.Working()))
                    _write(writer, reply.result())
            except InputError as error:
                # Where the next message starts is unknown, so the exchange ends here.
                _write(writer, self._jobs.refusal(error))
        except (pa.ArrowException, OSError):
            raise flight.FlightServerError("the exchange is not a readable Arrow stream") from None
        finally:
            self._submit(partial(self._jobs.leave, session)).result()

    def _next_task(self) -> _Task | None:
        while True:
            # A signal that comes just before an endless wait would never have its handler run.
            with suppress(queue.Empty):
                return self._requests.get(timeout=0.5)

    def _submit(self, action: Callable[[], Any]) -> Future[Any]:
        reply: Future[Any] = Future()
        self._requests.put((action, reply))
        return reply


def _is_ready(reply: Future[Any]) -> bool:
    try:
        reply.result(HEARTBEAT_SECONDS)
    except TimeoutError:
        return False
    return True


def _write(writer: flight.MetadataRecordBatchWriter, message: PoolMessage) -> None:
    for batch, metadata in messages.encode(message):
        writer.write_with_metadata(batch, metadata)


class _TokenCheck(flight.ServerMiddlewareFactory):
    def __init__(self, token: str) -> None:
        super().__init__()
        self._expected = f"Bearer {token}".encode()

    def start_call(self, info: flight.CallInfo, headers: dict[str, list[str]]) -> None:
        given = headers.get("authorization", [""])[0]
        if not hmac.compare_digest(given.encode(errors="replace"), self._expected):
            raise flight.FlightUnauthenticatedError("the token is missing or wrong")
