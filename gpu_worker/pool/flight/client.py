"""The Flight client, through which the colorer uses a remote pool."""

import re
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import pyarrow as pa
from pyarrow import flight

from gpu_worker.pool.flight import messages
from gpu_worker.pool.flight.access import Address, read_pem, read_token
from gpu_worker.pool.flight.messages import PoolMessage
from gpu_worker.pool.protocol import (
    NAMED_DELTAS,
    POOL_COUNTS,
    EventBatches,
    JobEpoch,
    NamedBatches,
    Part,
    PoolLostError,
    UnsupportedEventsError,
)
from gpu_worker.settings import TOKEN_VARIABLE, ColoringSettings
from schemas.errors import ChromastreamError, InputError
from schemas.graph import VERTICES, GraphSettings
from schemas.settings import is_loopback

# A pool that was started just before the job may not be listening yet.
STARTUP_SECONDS = 3.0
_CONNECT_SECONDS = 10.0
# A pool at work speaks every two seconds.
SILENCE_SECONDS = 30.0
_WATCH_SECONDS = 0.5


class RemotePool:
    """A `Pool` behind Flight. The job holds the pool for as long as its exchange is open."""

    def __init__(self, settings: ColoringSettings, graph: GraphSettings, job: JobEpoch) -> None:
        self._address = Address.parse(settings.pool, "--pool")
        self._messages = 0  # of life
        self._is_waiting = self._is_given_up = False
        self._closed = threading.Event()
        self._connect(settings)
        threading.Thread(target=self._watch, name="pool-watch", daemon=True).start()
        wanted = (settings.algorithm, settings.device, settings.threads, settings.partitions, settings.ghost_layers)
        problem = (graph.edge_ttl, graph.directed, settings.max_colors, settings.balance, graph.model)
        try:
            opened = self._ask(messages.Open(job.id, job.epoch, *wanted, *problem))  # type: ignore[arg-type]
        except BaseException:
            self.close()
            raise
        self.partitions: int = opened.header.partitions  # type: ignore[attr-defined]

    def color(self, batches: EventBatches) -> NamedBatches:
        reply = self._ask(messages.Color(batches.first_batch), *messages.tables_of(batches))
        deltas, counts, clique = reply.expect(NAMED_DELTAS, POOL_COUNTS, VERTICES)
        return NamedBatches(deltas, counts, clique, reply.header.color_seconds)  # type: ignore[attr-defined]

    def read(self, part: Part, restarts: bool) -> pa.Table:
        return self._ask(messages.Read(part, restarts)).tables[0]

    def restore(self, table: pa.Table) -> None:
        self._ask(messages.Restore(), table)

    def adopt(self, batches: EventBatches, deltas: pa.Table) -> None:
        self._ask(messages.Adopt(), *messages.tables_of(batches), deltas)

    def finish_restore(self, clique: pa.Table) -> None:
        self._ask(messages.FinishRestore(), clique)

    def partition_stats(self) -> list[dict[str, int]]:
        return self._ask(messages.AskStats()).header.partitions  # type: ignore[attr-defined]

    def close(self) -> None:
        """Returns once the pool is free for another job, or is known to be lost."""
        if self._closed.is_set():
            return
        if self._is_waiting:
            self._reader.cancel()
        with suppress(ChromastreamError), self._awaiting():
            self._writer.close()
        self._closed.set()
        self._client.close()

    def _connect(self, settings: ColoringSettings) -> None:
        token = read_token(settings.pool_token_file, "--pool-token-file")
        if settings.pool_ca and not self._address.tls:
            raise InputError("--pool-ca needs a grpc+tls:// address in --pool")
        roots = read_pem(settings.pool_ca, "--pool-ca") if settings.pool_ca else None
        headers = [(b"authorization", f"Bearer {token}".encode())] if token else []
        channel = [("grpc.enable_http_proxy", 0)] if is_loopback(self._address.host) else []
        deadline = time.monotonic() + STARTUP_SECONDS
        while True:
            try:
                self._client = flight.connect(str(self._address), tls_root_certs=roots, generic_options=channel)
                # An exchange can have no timeout, so a call that can goes first.
                self._client.list_actions(flight.FlightCallOptions(headers=headers, timeout=_CONNECT_SECONDS))
                descriptor = flight.FlightDescriptor.for_command(messages.COMMAND)
                self._writer, self._reader = self._client.do_exchange(
                    descriptor, flight.FlightCallOptions(headers=headers)
                )
                self._writer.begin(messages.SCHEMA)
                return
            except flight.FlightUnauthenticatedError:
                problem = "refused the token" if token else "needs a token"
                remedy = f"give the pool's own in --pool-token-file or {TOKEN_VARIABLE}"
                raise InputError(f"the pool at {self._address} {problem}; {remedy}") from None
            except (pa.ArrowException, OSError) as error:
                if time.monotonic() > deadline:
                    raise PoolLostError(f"cannot reach a pool at {self._address}: {self._diagnose(error)}") from None
            time.sleep(0.2)

    def _diagnose(self, error: Exception) -> str:
        text = str(error).lower()
        if "connection refused" in text:
            return "nothing listens there; start one with: mpiexec -n P python -m gpu_worker serve"
        if re.search("certificate|peer name|hostname", text):
            return "its certificate is not trusted, or is for another host name; see --pool-ca"
        if re.search("ssl|tls handshake|socket closed|connection reset", text):
            other = "grpc://" if self._address.tls else "grpc+tls://"
            return f"the handshake failed; if a pool listens there, its address may start with {other}"
        return _first_sentence(error)

    def _ask(self, header: messages.Header, *tables: pa.Table) -> PoolMessage:
        with self._awaiting():
            for batch, metadata in messages.encode(PoolMessage(header, tables)):
                self._writer.write_with_metadata(batch, metadata)
                self._messages += 1
            while (reply := messages.decode(self._chunks(), sys.maxsize)) and isinstance(
                reply.header, messages.Working
            ):
                pass
        match reply and reply.header:
            case None:
                raise PoolLostError(f"the pool at {self._address} ended the exchange")
            case messages.Refused(reason, "unsupported graph"):
                raise UnsupportedEventsError(reason)
            case messages.Refused(reason, cause):
                raise (InputError if cause == "input" else ChromastreamError)(f"the pool at {self._address}: {reason}")
        assert reply
        return reply

    def _chunks(self) -> Iterator[tuple[pa.RecordBatch | None, pa.Buffer | None]]:
        for chunk in self._reader:
            self._messages += 1
            yield chunk.data, chunk.app_metadata

    @contextmanager
    def _awaiting(self) -> Iterator[None]:
        self._is_waiting = True
        try:
            yield
        except (pa.ArrowException, OSError) as error:
            cause = f"it said nothing for {SILENCE_SECONDS:g} s" if self._is_given_up else _first_sentence(error)
            raise PoolLostError(f"the connection to the pool at {self._address} broke: {cause}") from None
        self._is_waiting = False

    def _watch(self) -> None:
        """Cancels a request after a long silence. A cut link or a frozen pool closes no socket."""
        silence, messages_before = 0.0, 0
        while not self._closed.wait(_WATCH_SECONDS):
            # It counts its own turns, not the clock, which also runs while this process is stopped.
            silence = silence + _WATCH_SECONDS if self._is_waiting and self._messages == messages_before else 0
            messages_before = self._messages
            if silence >= SILENCE_SECONDS:
                self._is_given_up = True
                self._reader.cancel()


def _first_sentence(error: Exception) -> str:
    return re.split(r"\. (?:gRPC|Detail|Client)", str(error).rpartition("with message: ")[2])[0][:200]
