"""Runs a worker pool: mpiexec -n P python -m gpu_worker serve. Rank 0 listens, and every rank holds partitions."""

import dataclasses
import os
import signal
import sys
import traceback
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field

from gpu_worker.commands import exit_status
from gpu_worker.metrics import MetricsSettings, serving
from gpu_worker.pool.flight.access import Address, read_pem, read_token
from gpu_worker.pool.flight.jobs import Jobs, follow
from gpu_worker.pool.flight.server import PoolServer
from gpu_worker.pool.ranks import Ranks
from gpu_worker.settings import DEVICES, MAX_THREADS, TOKEN_VARIABLE
from schemas.errors import InputError
from schemas.flags import parse_settings
from schemas.settings import is_loopback, setting, whole_number

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


@dataclass(frozen=True)
class ServeSettings:
    listen: str = setting("grpc://127.0.0.1:8815", "grpc://HOST:PORT or grpc+tls://HOST:PORT", metavar="ADDRESS")
    token_file: str | None = setting(
        None, f"a file with the token that jobs must show (default: ${TOKEN_VARIABLE})", metavar="FILE"
    )
    tls_cert: str | None = setting(None, "the pool's certificate chain, as PEM, for grpc+tls://", metavar="FILE")
    tls_key: str | None = setting(None, "its private key, as PEM", metavar="FILE")
    insecure: bool = setting(False, "listen beyond loopback without a token or without TLS")
    device: str = setting("auto", "where the kernels run, unless a job says; cuda never falls back", choices=DEVICES)
    threads: int | None = setting(
        None,
        "CPU threads of each rank, unless a job says (default: its share of the host's cores)",
        parse=whole_number(1, MAX_THREADS),
        metavar="N",
    )
    metrics: MetricsSettings = field(default_factory=MetricsSettings)


def main(argv: Sequence[str] | None = None) -> int:
    return exit_status(lambda: _serve(sys.argv[1:] if argv is None else argv))


def _serve(argv: Sequence[str]) -> None:
    if {"-h", "--help"} & set(argv):
        _parse(argv)  # it needs no MPI
    ranks = Ranks()
    # Only rank 0 reads the flags, so that a mistake is reported once. It also decides when all ranks stop.
    if ranks.rank:
        for number in _STOP_SIGNALS:
            signal.signal(number, signal.SIG_IGN)
        with _all_or_none(ranks):
            return follow(ranks)
    metrics = ExitStack()
    try:
        settings = _parse(argv)
        jobs = Jobs(ranks, settings.device, settings.threads)
        server, address = listen(settings, jobs)
        metrics.enter_context(serving(settings.metrics, "chromastream_pool", server.samples))
    except BaseException:
        Jobs(ranks).close()
        raise
    for number in _STOP_SIGNALS:
        signal.signal(number, lambda *_: server.stop())
    print(f"listening on {address} with {ranks.size} rank{'s' * (ranks.size > 1)}", flush=True)
    with _all_or_none(ranks), metrics:
        server.work()
        jobs.close()
    ranks.finish()
    # Flight's own shutdown would wait for a job's exchange to end. The job loses nothing: it waits for the next pool.
    os._exit(0)


def listen(settings: ServeSettings, jobs: Jobs) -> tuple[PoolServer, Address]:
    """The server, and its address with the port that it got."""
    address = Address.parse(settings.listen, "--listen")
    token = read_token(settings.token_file, "--token-file")
    if not (is_loopback(address.host) or settings.insecure or (token and address.tls)):
        raise InputError(
            f"{address} can be reached from other machines, so it needs a token (--token-file or {TOKEN_VARIABLE}) and "
            "TLS (grpc+tls://, --tls-cert and --tls-key); on a network that you trust, --insecure waives them"
        )
    certificate = None
    if address.tls and settings.tls_cert and settings.tls_key:
        certificate = read_pem(settings.tls_cert, "--tls-cert"), read_pem(settings.tls_key, "--tls-key")
    elif address.tls or settings.tls_cert or settings.tls_key:
        raise InputError("TLS takes all three of --listen grpc+tls://HOST:PORT, --tls-cert and --tls-key")
    server = PoolServer(jobs, address, token, certificate)
    return server, dataclasses.replace(address, port=server.port)


def _parse(argv: Sequence[str]) -> ServeSettings:
    return parse_settings(ServeSettings, argv, "serve", __doc__)


@contextmanager
def _all_or_none(ranks: Ranks) -> Iterator[None]:
    """Aborts all ranks on an error, since the others would wait for good for one that left alone."""
    try:
        yield
    except BaseException:
        traceback.print_exc()
        ranks.abort()
        raise
