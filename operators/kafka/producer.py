"""Writes records through kafka-python's producer, with bounded memory, and says when it has to wait."""

import concurrent.futures
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, NamedTuple

from kafka import KafkaProducer, errors

from chromastream_client.kafka.background import in_background
from chromastream_client.kafka.causes import cause_of, refusal
from chromastream_client.kafka.cluster import SETTLING_SECONDS, Cluster
from chromastream_client.stopping import raise_if_stopped
from operators.commit.sink import FencedError
from schemas.changelog_records import MAX_RECORD_BYTES, ProducerRecord
from schemas.errors import ChromastreamError, InputError
from schemas.terminal import LOGGER

# A transaction that stalls for this long is given up, well before the broker would abort it and fence its producer.
_STALL_SECONDS = 60
_TRANSACTION_MS = 10 * 60_000
_FOR_EVER_MS = 1 << 40
_UNACKNOWLEDGED_BYTES = 4 << 20  # the library itself has no bound
_RECORD_OVERHEAD = 400  # about what its objects for a record take
_SLOW_SECONDS = 15
_LASTING = (errors.AuthorizationError, errors.SaslAuthenticationFailedError, errors.UnsupportedVersionError)


class Target(NamedTuple):
    topic: str
    partition: int = 0


Messages = Mapping[Target, Iterable[ProducerRecord]]


class WriteInterruptedError(ChromastreamError):
    """The producer cannot go on, and its transaction may or may not have committed. A new producer settles that."""


class Producer:
    """An idempotent producer. With a `transactional_id`, it fences earlier ones and ends what they left open."""

    def __init__(self, cluster: Cluster, transactional_id: str | None = None, compresses: bool = False) -> None:
        self._cluster = cluster
        self._is_transactional = transactional_id is not None
        self._errors: list[Exception] = []
        settings = {
            "transactional_id": transactional_id,
            "transaction_timeout_ms": _TRANSACTION_MS,
            "delivery_timeout_ms": _FOR_EVER_MS,
            "max_block_ms": 5000,
            "batch_size": MAX_RECORD_BYTES,
            "max_request_size": 32 << 20,
            "linger_ms": 20,  # the end of each `send` cuts that short
            "compression_type": "gzip" if compresses else None,
            "metrics_enabled": False,
        }
        self._client = cluster.retry(lambda: cluster.open_client(_AbandonableProducer, **settings).client)
        try:
            if transactional_id:
                cluster.retry(self._client.init_transactions)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        """Lets go at once, also of what has not been sent."""
        self._client.close(timeout=0)

    def send(self, messages: Messages) -> dict[Target, range]:
        """Sends messages, and returns the offsets from each target's first to its last, once the brokers have all."""
        for topic in {target.topic for target in messages}:
            self._cluster.retry(partial(self._client.partitions_for, topic))
        firsts: dict[Target, Any] = {}
        lasts, size = {}, 0
        with self._translating():
            for target, records in messages.items():
                for value, headers, key in records:
                    key = b"" if key is None and value is None else key  # the library wants one of them
                    sent = self._client.send(target.topic, value, key, list(headers), target.partition)
                    lasts[target] = sent.add_errback(self._errors.append)
                    firsts.setdefault(target, sent)
                    if (size := size + len(value or b"") + _RECORD_OVERHEAD) > _UNACKNOWLEDGED_BYTES:
                        self._flush(lasts.values())
                        size = 0
            self._flush(lasts.values())
        return {target: range(firsts[target].value.offset, last.value.offset + 1) for target, last in lasts.items()}

    def begin(self) -> None:
        with self._translating():
            self._client.begin_transaction()

    def commit(self) -> None:
        self._end(self._client.commit_transaction)

    def abort(self) -> None:
        self._end(self._client.abort_transaction)

    def _end(self, end: Callable[[], None]) -> None:
        ending = in_background(end)
        with self._translating():
            self._await(lambda seconds: bool(concurrent.futures.wait([ending], seconds).done))
            ending.result()

    def _flush(self, newest: Iterable[Any]) -> None:
        def is_flushed(seconds: float) -> bool:
            self._client.flush(seconds)
            return bool(self._errors) or all(sent.is_done for sent in newest)

        self._await(is_flushed)
        if self._errors:
            raise self._errors[0]

    def _await(self, is_done: Callable[[float], bool]) -> None:
        """Waits, and meanwhile asks the cluster, which tells the user if it is away or the topic has been deleted."""
        began, has_warned = time.monotonic(), False
        while not is_done(1.0):
            is_there = self._cluster.try_once(lambda: self._cluster.topic(self._cluster.address.topic))
            waited = time.monotonic() - began
            if waited > SETTLING_SECONDS:
                raise_if_stopped(f"Kafka at {self._cluster.address.brokers}")
            if is_there and waited > _SLOW_SECONDS and not has_warned:
                LOGGER.warning(
                    "waiting for %s to take a write; it may lack a leader or replicas", self._cluster.address
                )
                has_warned = True
            if self._is_transactional and waited > _STALL_SECONDS:
                raise errors.KafkaTimeoutError

    @contextmanager
    def _translating(self) -> Iterator[None]:
        try:
            yield
        except errors.KafkaError as error:
            raise self._meaning_of(self._errors[0] if self._errors else error) from None

    def _meaning_of(self, error: Exception) -> ChromastreamError:
        address = self._cluster.address
        # After its first error the library raises a plain KafkaError, which names that one only in its text.
        if any(kind.__name__ in str(error) for kind in (errors.ProducerFencedError, errors.InvalidProducerEpochError)):
            return FencedError(f"another run has taken over {address}, so this one stops")
        if isinstance(error, errors.MessageSizeTooLargeError | errors.RecordListTooLargeError):
            return ChromastreamError(
                f"{address} or a topic beside it refuses records of up to {MAX_RECORD_BYTES:,} bytes; "
                "raise its max.message.bytes to Kafka's default of 1048588"
            )
        if isinstance(error, errors.InvalidRecordError):
            return InputError(
                f"{address} refuses the records; its cleanup.policy must be delete, not compact ({error})"
            )
        if isinstance(error, _LASTING):
            return refusal(error, address)
        return WriteInterruptedError(f"a write to {address} has failed: {cause_of(error)}")


class _AbandonableProducer(KafkaProducer):
    def flush(self, timeout: float | None = None) -> None:
        """Gives up in silence. `close` begins with this, and would otherwise leave the sender running."""
        with suppress(errors.KafkaTimeoutError):
            super().flush(timeout)
