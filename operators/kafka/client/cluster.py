"""A connection to a Kafka cluster: its topics, their offsets, and retries while a broker is away.

Requests go through kafka-python's connections, TLS, SASL and protocol classes, not through its consumer and producer.
The consumer builds Python objects for every record, which costs more than all the rest of the pipeline, and both
hide why a connection failed. The producer also gives up on a broker that restarts in the middle of a transaction.
"""

import logging
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeVar
from uuid import UUID
from weakref import WeakValueDictionary

from kafka import errors
from kafka.net.manager import KafkaConnectionManager
from kafka.net.selector import NetworkSelector
from kafka.protocol.admin import CreateTopicsRequest, DeleteRecordsRequest
from kafka.protocol.consumer import IsolationLevel, ListOffsetsRequest, OffsetCommitRequest, OffsetSpec
from kafka.protocol.metadata import CoordinatorType, FindCoordinatorRequest, MetadataRequest

from operators.commit.stopping import raise_if_stopped
from operators.kafka.address import KafkaAddress
from operators.kafka.client.causes import UNTRUSTED, cause_of, refusal
from operators.kafka.client.config import read_config
from schemas.errors import ChromastreamError, InputError
from schemas.terminal import LOGGER

Result = TypeVar("Result")

CONNECT_SECONDS = 10.0
REQUEST_MS = 30_000
# A shorter outage is a change of leader, or a new topic that not every broker knows yet.
_SETTLING_SECONDS = 3.0
_MAX_RESPONSE_BYTES = 256 << 20
_PASSING = (errors.RetriableError, errors.UnknownBrokerIdError, errors.BrokerNotAvailableError, OSError)
# A run has several connections to a cluster. The first to find it away speaks for all.
_WAITING: "WeakValueDictionary[str, Cluster]" = WeakValueDictionary()

# At the debug level these two log every request, and so the password.
for _chatty in ("kafka.net.connection", "kafka.protocol.parser"):
    logging.getLogger(_chatty).addFilter(lambda record: record.levelno > logging.DEBUG)


@dataclass(frozen=True)
class Topic:
    name: str
    # Differs once a topic has been deleted and created again. Brokers before Kafka 2.8 give none.
    id: UUID | None
    leaders: dict[int, int]

    def by_leader(self, partitions: Iterable[int]) -> dict[int, list[int]]:
        groups: dict[int, list[int]] = {}
        for partition in partitions:
            if self.leaders.get(partition, -1) < 0:
                raise errors.LeaderNotAvailableError(f"partition {partition} of {self.name}")
            groups.setdefault(self.leaders[partition], []).append(partition)
        return groups


def check(answer: Any, about: str) -> Any:
    """The part of a response, unless it carries an error code."""
    if answer.error_code:
        raise errors.for_code(answer.error_code)(getattr(answer, "error_message", None) or about)
    return answer


class Cluster:
    """A connection to a cluster. Methods that say "one try" raise the client's errors: call them within `retry`."""

    def __init__(self, address: KafkaAddress, *, wait: bool = False) -> None:
        """Connects. With `wait`, a cluster that cannot be reached is taken to be restarting, rather than refused."""
        self.address = address
        self.config = read_config(address.config)
        self._topics: dict[str, Topic] = {}
        self._coordinators: dict[tuple[CoordinatorType, str], Any] = {}
        self._failing_since: dict[bool, float] = {}  # apart for a missing topic, which an outage must not hasten
        self._network = NetworkSelector(slow_task_threshold_secs=0)
        self._connections = KafkaConnectionManager(
            self._network,
            bootstrap_servers=list(address.servers),
            request_timeout_ms=REQUEST_MS,
            reconnect_backoff_max_ms=1000,
            receive_message_max_bytes=_MAX_RESPONSE_BYTES,
            **{"client_id": "chromastream", **self.config.connection},
        )
        self._network.start()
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
        if not self._connections.closed:
            self._network.run(self._connections.close)
            self._network.close()

    def ask(self, request: Any, node: Any = None) -> Any:
        """One try: the response of a broker, by default of any."""
        return self._network.run(self._connections.send, request, node)

    def ask_all(self, requests: Mapping[int, Any]) -> list[Any]:
        """One try: the responses of several brokers, asked at once."""

        async def gather() -> list[Any]:
            sent = [self._connections.send(request, node) for node, request in requests.items()]
            return [await response for response in sent]

        return self._network.run(gather)

    def ask_coordinator(self, request: Any, kind: CoordinatorType, key: str) -> Any:
        """One try: the response of the broker that keeps a group or a transactional id."""
        if (kind, key) not in self._coordinators:
            found = self.ask(FindCoordinatorRequest(key=key, key_type=kind.value, max_version=3))
            self._coordinators[kind, key] = check(found, key).node_id
        return self.ask(request, self._coordinators[kind, key])

    def try_once(self, action: Callable[[], Result]) -> Result | None:
        """The action's result, or None, after a pause, if it failed for a reason that passes."""
        try:
            result = action()
        except _PASSING as error:
            self._pause_after(error)
            return None
        except errors.KafkaError as error:
            raise refusal(error, self.address) from None
        if _WAITING.get(self.address.brokers) is self:
            LOGGER.info("Kafka at %s is back", self.address.brokers)
            del _WAITING[self.address.brokers]
        self._failing_since.clear()
        return result

    def retry(self, action: Callable[[], Result]) -> Result:
        """The action's result, however long the cluster is away. The action must be safe to repeat."""
        while (outcome := self.try_once(lambda: [action()])) is None:
            pass
        return outcome[0]

    def topic(self, name: str, *, fresh: bool = False) -> Topic:
        """One try: a topic's metadata, from the cache unless it must be `fresh`."""
        if fresh or name not in self._topics:
            wanted = MetadataRequest.MetadataRequestTopic(name=name)
            found = check(self.ask(MetadataRequest(topics=[wanted], allow_auto_topic_creation=False)).topics[0], name)
            leaders = {partition.partition_index: partition.leader_id for partition in found.partitions}
            self._topics[name] = Topic(name, found.topic_id, dict(sorted(leaders.items())))
        return self._topics[name]

    def find_topic(self, name: str) -> Topic | None:
        def look() -> Topic | None:
            try:
                return self.topic(name, fresh=True)
            except errors.UnknownTopicOrPartitionError:
                return None

        return self.retry(look)

    def ensure_topic(self, name: str, partitions: int, configs: Mapping[str, str] | None = None) -> Topic:
        """The topic as it is, or, if it is missing, as created with these settings."""
        Creatable = CreateTopicsRequest.CreatableTopic
        settings = [Creatable.CreatableTopicConfig(name=key, value=value) for key, value in (configs or {}).items()]
        wanted = Creatable(name=name, num_partitions=partitions, replication_factor=-1, configs=settings)

        def create() -> None:
            answer = self.ask(CreateTopicsRequest(topics=[wanted], timeout_ms=REQUEST_MS)).topics[0]
            if answer.error_code != errors.TopicAlreadyExistsError.errno:
                check(answer, name)

        if not self.find_topic(name):
            self.retry(create)
        return self.retry(lambda: self.topic(name))

    def first_offsets(self, name: str) -> dict[int, int]:
        return self.retry(lambda: self._offsets(name, OffsetSpec.EARLIEST, IsolationLevel.READ_UNCOMMITTED))

    def end_offsets(self, name: str, *, committed: bool = True) -> dict[int, int]:
        """Where each partition ends: at its first open transaction, unless `committed` is false."""
        level = IsolationLevel.READ_COMMITTED if committed else IsolationLevel.READ_UNCOMMITTED
        return self.retry(lambda: self._offsets(name, OffsetSpec.LATEST, level))

    def stable_end(self, name: str) -> int:
        """One try: where the committed records of partition 0 end."""
        return self._offsets(name, OffsetSpec.LATEST, IsolationLevel.READ_COMMITTED)[0]

    def holds_records(self, name: str) -> bool:
        return self.first_offsets(name) != self.end_offsets(name, committed=False)

    def delete_records(self, name: str, before: int) -> None:
        """One try: drops the records of partition 0 up to an offset."""
        request = DeleteRecordsRequest(topics=[(name, [(0, before)])], timeout_ms=REQUEST_MS)
        (response,) = self.ask_all(dict.fromkeys(self.topic(name).by_leader([0]), request))
        check(response.topics[0].partitions[0], name)

    def commit_offsets(self, group: str, name: str, offsets: Mapping[int, int]) -> None:
        """One try: commits a consumer group's offsets."""
        Committed = OffsetCommitRequest.OffsetCommitRequestTopic
        partitions = [
            Committed.OffsetCommitRequestPartition(partition_index=partition, committed_offset=offset)
            for partition, offset in offsets.items()
        ]
        topics = [Committed(name=name, partitions=partitions)]
        request = OffsetCommitRequest(group_id=group, topics=topics, max_version=8)
        for partition in self.ask_coordinator(request, CoordinatorType.GROUP, group).topics[0].partitions:
            check(partition, f"group {group}")

    def _offsets(self, name: str, which: OffsetSpec, level: IsolationLevel) -> dict[int, int]:
        Listed = ListOffsetsRequest.ListOffsetsTopic
        topic = self.topic(name)
        requests = {}
        for node, partitions in topic.by_leader(topic.leaders).items():
            wanted = [Listed.ListOffsetsPartition(partition_index=index, timestamp=which) for index in partitions]
            topics = [Listed(name=name, partitions=wanted)]
            requests[node] = ListOffsetsRequest(replica_id=-1, isolation_level=level, topics=topics, max_version=7)
        found = (check(part, name) for response in self.ask_all(requests) for part in response.topics[0].partitions)
        return dict(sorted((part.partition_index, part.offset) for part in found))

    def _connect(self, wait: bool) -> None:
        deadline = time.monotonic() + CONNECT_SECONDS
        while cause := self._try_to_connect():
            overdue = time.monotonic() > deadline
            if (overdue and not wait) or UNTRUSTED in cause:
                raise ChromastreamError(f"cannot reach Kafka at {self.address.brokers}: {cause}")
            raise_if_stopped(f"Kafka at {self.address.brokers}")
            if overdue:
                self._say_waiting(cause)
            time.sleep(0.25)

    def _try_to_connect(self) -> str | None:
        """Connects, and returns why that failed, if it did. A bootstrap does not say, so servers are greeted first."""
        metadata = self._connections.cluster
        if cause := self._greet_any(metadata.bootstrap_brokers()):
            return cause
        try:
            self._connections.bootstrap(CONNECT_SECONDS * 1000)
        except _PASSING as error:
            return cause_of(error)
        if cause := self._greet_any(brokers := metadata.brokers()):
            return f"its advertised.listeners sends clients to {brokers[0].host}:{brokers[0].port}: {cause}"
        return None

    def _greet_any(self, servers: Sequence[Any]) -> str | None:
        async def greet(node: Any, timeout_ms: float) -> None:
            self._connections.reset_backoff(node)
            connection = self._connections.get_connection(node, timeout_ms, refresh_metadata_on_err=False)
            await self._connections.wait_for(connection.init_future, timeout_ms)

        for server in servers:
            try:
                self._network.run(greet, server.node_id, CONNECT_SECONDS * 1000 / min(len(servers), 3))
                return None
            except _PASSING as error:
                cause = cause_of(error)
            except errors.KafkaError as error:
                raise refusal(error, self.address) from None
        return cause

    def _pause_after(self, error: Exception) -> None:
        missing = isinstance(error, errors.UnknownTopicOrPartitionError)
        since = self._failing_since.setdefault(missing, time.monotonic())
        failing_for = time.monotonic() - since
        if not isinstance(error, errors.ConcurrentTransactionsError):
            self._topics.clear()
            self._coordinators.clear()
        if failing_for > _SETTLING_SECONDS:
            if missing:
                raise InputError(f"topic {error.args[0]} at {self.address.brokers} has been deleted") from None
            raise_if_stopped(f"Kafka at {self.address.brokers}")
            self._say_waiting(cause_of(error))
            self._connections.bootstrap_async(CONNECT_SECONDS * 1000)
        time.sleep(min(0.002 + failing_for / 4, 0.25))

    def _say_waiting(self, cause: str) -> None:
        if self.address.brokers not in _WAITING:
            _WAITING[self.address.brokers] = self
            LOGGER.warning("waiting for Kafka at %s: %s", self.address.brokers, cause)
