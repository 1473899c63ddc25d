"""Opens one of kafka-python's clients, and says why if that fails: the library itself only reports a timeout."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from kafka import errors
from kafka.net.compat import KafkaNetClient

_METADATA_BACKOFF_MS = 10

# At the debug level these log every request or their settings, and so the password.
for _chatty in ("net.connection", "protocol.parser", "admin.client", "consumer.group", "producer.kafka"):
    logging.getLogger(f"kafka.{_chatty}").addFilter(lambda record: record.levelno > logging.DEBUG)


class Connected(NamedTuple):
    client: Any
    metadata: Any  # the client's own view of the cluster


def connect(kind: Callable[..., Any], seconds: float, **settings: Any) -> Connected:
    """One try: a client of that kind. A failure raises its cause, and leaves no thread behind."""
    networks: list[KafkaNetClient] = []

    def network(**configs: Any) -> KafkaNetClient:
        networks.append(made := KafkaNetClient(**configs))
        # The clients do not hand these on, and would create a topic that has just been deleted.
        made.cluster.config.update(allow_auto_create_topics=False, retry_backoff_ms=_METADATA_BACKOFF_MS)
        return made

    with _logged_failures() as failures:
        try:
            client = kind(kafka_client=network, bootstrap_timeout_ms=seconds * 1000, **settings)
        except BaseException as error:
            causes = list(failures)
            for made in networks:
                made.close()
            if causes and isinstance(error, errors.KafkaTimeoutError):
                lasting = [cause for cause in causes if not isinstance(cause, errors.RetriableError | OSError)]
                raise (lasting or causes)[0] from None
            raise
    return Connected(client, networks[0].cluster)


class _FailureLog(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.failures: list[Exception] = []

    def emit(self, record: logging.LogRecord) -> None:
        if str(record.msg).startswith("Bootstrap connection"):
            self.failures += [argument for argument in record.args or () if isinstance(argument, Exception)]


@contextmanager
def _logged_failures() -> Iterator[list[Exception]]:
    logger, log = logging.getLogger("kafka.net.manager"), _FailureLog()
    logger.addHandler(log)
    try:
        yield log.failures
    finally:
        logger.removeHandler(log)
