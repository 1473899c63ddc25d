"""A Kafka cluster, through kafka-python's admin client: its topics, their offsets, and the waiting while it is away."""

import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Protocol, Self, TypeVar
from weakref import WeakValueDictionary

from kafka import KafkaAdminClient, OffsetAndMetadata, TopicPartition, errors
from kafka.admin import ConfigResource, OffsetSpec

from chromastream_client.errors import ChromastreamError, InputError
from chromastream_client.kafka.address import KafkaAddress
from chromastream_client.kafka.causes import PASSING, UNTRUSTED, cause_of, refusal
from chromastream_client.kafka.config import read_config
from chromastream_client.kafka.connecting import Connected, connect
from chromastream_client.logger import LOGGER
from chromastream_client.stopping import raise_if_stopped


class _Closeable(Protocol):
    def close(self) -> None: ...


Result = TypeVar("Result")
Helper = TypeVar("Helper", bound=_Closeable)

# The time for each try to connect. The first is short, as a refused login is only known when a try is over.
CONNECT_SECONDS = (1.0, 3.0, 6.0)
_CLIENT_SETTINGS = {
    "client_id": "chromastream",
    "request_timeout_ms": 10_000,  # about as long as a cluster takes to replace a frozen leader
    "metadata_max_age_ms": 30_000,
    "reconnect_backoff_max_ms": 1000,
    "retry_backoff_ms": 10,
    "receive_message_max_bytes": 256 << 20,
}
# A shorter outage is a change of leader, or a new topic that not every broker knows yet.
SETTLING_SECONDS = 3.0
# A run has several connections to a cluster. The first to find it away speaks for all.
_WAITING: "WeakValueDictionary[str, Cluster]" = WeakValueDictionary()
# The brokers that each address last led to. A new client can start from them when those of the address have retired.
_LAST_SEEN: dict[str, list[str]] = {}


@dataclass(frozen=True)
class Topic:
    name: str
    id: str  # differs once a topic has been deleted and created again; "None" before Kafka 2.8
    leaders: dict[int, int]  # by partition; -1 is none


class Cluster:
    """A connection to a cluster. Methods that say "one try" raise the client's errors: call them within `retry`."""

    def __init__(self, address: KafkaAddress, *, wait: bool = False) -> None:
        """Connects. With `wait`, a cluster that cannot be reached is taken to be restarting, rather than refused."""
        self.address = address
        self.config = read_config(address.config)
        self.outages = 0  # a client from before the last one may know only brokers that are gone
        self._connected: Connected | None = None
        self._is_closed = False
        self._helpers: dict[object, Any] = {}
        self._failing_since: dict[bool, float] = {}  # apart for a missing topic, which an outage must not hasten
        self._failures = 0
        try:
            self._connect(wait)
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._is_closed = True
        while self._helpers:
            self._helpers.popitem()[1].close()
        self._disconnect()

    def open_client(self, kind: Callable[..., Any], **settings: Any) -> Connected:
        """One try: a further client of this cluster, for the caller to close."""
        if self._is_closed:
            raise ChromastreamError(f"the connection to {self.address.brokers} is closed")
        servers = list(self.address.servers)
        if self._failures or self.outages:
            servers += _LAST_SEEN.get(self.address.brokers, [])
        seconds = CONNECT_SECONDS[min(self._failures, len(CONNECT_SECONDS) - 1)]
        return connect(kind, seconds, bootstrap_servers=servers, **_CLIENT_SETTINGS | self.config.connection | settings)

    def helper(self, key: object, make: Callable[[], Helper]) -> Helper:
        """An object that is made once for each key, and closed with this one."""
        if key not in self._helpers:
            self._helpers[key] = make()
        return self._helpers[key]

    def try_once(self, action: Callable[[], Result]) -> Result | None:
        """The action's result, or None, after a pause, if it failed for a reason that passes."""
        try:
            result = action()
        except PASSING as error:
            self._pause_after(error)
            return None
        except errors.KafkaError as error:
            raise refusal(error, self.address) from None
        if _WAITING.get(self.address.brokers) is self:
            LOGGER.info("Kafka at %s is back", self.address.brokers)
            del _WAITING[self.address.brokers]
        self.outages += time.monotonic() - self._failing_since.get(False, float("inf")) > SETTLING_SECONDS
        self._failing_since.clear()
        self._failures = 0
        return result

    def retry(self, action: Callable[[], Result]) -> Result:
        """The action's result, however long the cluster is away. The action must be safe to repeat."""
        while (outcome := self.try_once(lambda: [action()])) is None:
            pass
        return outcome[0]

    def topic(self, name: str) -> Topic:
        """One try: a topic as it is now."""
        (found,) = self._admin.describe_topics([name])
        _check(found, name)
        leaders = {partition["partition_index"]: partition["leader_id"] for partition in found["partitions"]}
        return Topic(name, str(found.get("topic_id")), dict(sorted(leaders.items())))

    def find_topic(self, name: str) -> Topic | None:
        def look() -> Topic | None:
            try:
                return self.topic(name)
            except errors.UnknownTopicOrPartitionError:
                return None

        return self.retry(look)

    def ensure_topic(self, name: str, partitions: int, configs: Mapping[str, str] | None = None) -> Topic:
        """The topic as it is, or, if it is missing, as created with these settings. -1 is the broker's default."""

        def create() -> None:
            wanted = {name: {"num_partitions": partitions, "configs": dict(configs or {})}}
            try:
                (answer,) = self._admin.create_topics(wanted, raise_errors=False)["topics"]
            except RuntimeError as error:  # the controller has moved twice in a row
                raise errors.NotControllerError(str(error)) from error
            if answer["error_code"] != errors.TopicAlreadyExistsError.errno:
                _check(answer, name)

        if not self.find_topic(name):
            self.retry(create)
        return self.retry(lambda: self.topic(name))

    def topic_settings(self, name: str) -> dict[str, str]:
        """A topic's settings, such as `retention.ms`; none if this user may not see them."""
        wanted = [ConfigResource("topic", name)]
        found = self.retry(lambda: self._admin.describe_configs(wanted, config_filter="all"))
        return {key: setting["value"] for key, setting in found["topic"][name].items()}

    def first_offsets(self, name: str, *, wait_for_leaders: bool = True) -> dict[int, int]:
        """Where each partition begins. Unless it is to `wait_for_leaders`, it leaves out those that have none."""
        return self.retry(lambda: self._offsets(name, OffsetSpec.EARLIEST, False, wait_for_leaders))

    def end_offsets(self, name: str, *, committed: bool = True, wait_for_leaders: bool = True) -> dict[int, int]:
        """Where each partition ends: at its first open transaction, unless `committed` is false."""
        return self.retry(lambda: self._offsets(name, OffsetSpec.LATEST, committed, wait_for_leaders))

    def stable_end(self, name: str, partition: int = 0) -> int:
        """One try: where the committed records of a partition end."""
        wanted = TopicPartition(name, partition)
        return self._admin.list_partition_offsets({wanted: OffsetSpec.LATEST}, "read_committed")[wanted].offset

    def holds_records(self, name: str) -> bool:
        return self.first_offsets(name) != self.end_offsets(name, committed=False)

    def delete_records(self, name: str, before: int) -> None:
        """One try: drops the records of partition 0 up to an offset."""
        self._admin.delete_records({TopicPartition(name, 0): before})

    def commit_offsets(self, group: str, name: str, offsets: Mapping[int, int]) -> None:
        """One try: commits a consumer group's offsets."""
        wanted = {TopicPartition(name, number): OffsetAndMetadata(offset, "", -1) for number, offset in offsets.items()}
        for outcome in self._admin.alter_group_offsets(group, wanted).values():
            _check({"error_code": outcome.errno}, f"group {group}")

    @property
    def _admin(self) -> Any:
        connected = self._connected = self._connected or self.open_client(KafkaAdminClient)
        _LAST_SEEN[self.address.brokers] = [
            f"[{broker.host}]:{broker.port}" if ":" in broker.host else f"{broker.host}:{broker.port}"
            for broker in connected.metadata.brokers()
        ]
        return connected.client

    def _offsets(self, name: str, which: OffsetSpec, committed: bool, wait_for_leaders: bool) -> dict[int, int]:
        leaders = self.topic(name).leaders
        leaderless = [number for number, leader in leaders.items() if leader < 0]
        if leaderless and wait_for_leaders:
            raise errors.LeaderNotAvailableError(f"partition {leaderless[0]} of {name} has no leader")
        wanted = {TopicPartition(name, number): which for number, leader in leaders.items() if leader >= 0}
        found = self._admin.list_partition_offsets(wanted, "read_committed" if committed else "read_uncommitted")
        return dict(sorted((part.partition, answer.offset) for part, answer in found.items()))

    def _connect(self, wait: bool) -> None:
        deadline = time.monotonic() + sum(CONNECT_SECONDS)
        while cause := self._try_to_connect():
            overdue = time.monotonic() > deadline
            if (overdue and not wait) or UNTRUSTED in cause:
                raise ChromastreamError(f"cannot reach Kafka at {self.address.brokers}: {cause}")
            raise_if_stopped(f"Kafka at {self.address.brokers}")
            if overdue:
                self._say_waiting(cause)
            self._failures += 1
        self.outages += bool(self._failures)
        self._failures = 0

    def _try_to_connect(self) -> str | None:
        """Connects, and returns why that failed, if it did."""
        try:
            self._admin.describe_topics([])
        except PASSING as error:
            cause = cause_of(error)
            if self._connected:
                cause = f"its advertised.listeners sends clients to {_LAST_SEEN[self.address.brokers][0]}: {cause}"
                time.sleep(0.25)
            self._disconnect()
            return cause
        except ChromastreamError:
            raise
        except Exception as error:  # noqa: BLE001 - each way to sign in has errors of its own
            raise refusal(error, self.address) from None
        return None

    def _disconnect(self) -> None:
        connected, self._connected = self._connected, None
        if connected:
            with suppress(errors.KafkaError):
                connected.client.close()

    def _pause_after(self, error: Exception) -> None:
        missing = isinstance(error, errors.UnknownTopicOrPartitionError)
        since = self._failing_since.setdefault(missing, time.monotonic())
        failing_for = time.monotonic() - since
        if not missing:
            self._failures += 1
            self._disconnect()  # the admin client keeps its controller, coordinators and brokers, even wrong ones
        if failing_for > SETTLING_SECONDS:
            if missing:
                raise InputError(f"topic {error.args[0]} at {self.address.brokers} has been deleted") from None
            raise_if_stopped(f"Kafka at {self.address.brokers}")
            self._say_waiting(cause_of(error))
        time.sleep(min(0.002 + failing_for / 4, 0.25))

    def _say_waiting(self, cause: str) -> None:
        if self.address.brokers not in _WAITING:
            _WAITING[self.address.brokers] = self
            LOGGER.warning("waiting for Kafka at %s: %s", self.address.brokers, cause)


def _check(answer: Mapping[str, Any], about: str) -> None:
    if answer["error_code"]:
        raise errors.for_code(answer["error_code"])(answer.get("error_message") or about)
