"""Writes records to Kafka exactly once.

Records carry sequence numbers, and the steps of a transaction may be repeated. So a request that got no answer is
sent again, for as long as the broker is away. The producer never asks for a new epoch, so one that is fenced stays so.
"""

import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

from kafka import errors
from kafka.protocol.metadata import CoordinatorType
from kafka.protocol.producer import AddPartitionsToTxnRequest, EndTxnRequest, InitProducerIdRequest, ProduceRequest
from kafka.record.default_records import DefaultRecordBatchBuilder

from operators.commit.sink import FencedError
from operators.kafka.client.cluster import REQUEST_MS, Cluster, Result, check
from schemas.changelog_records import MAX_RECORD_BYTES, ProducerRecord
from schemas.errors import ChromastreamError

# Longer than a broker's restart. The next run aborts what a killed one left open, so nobody waits for this.
_TRANSACTION_MINUTES = 10
_MAX_TARGETS_AT_ONCE = 32  # keeps a request well under the 100 MiB that a broker takes
_FENCED = (
    errors.ProducerFencedError,
    errors.InvalidProducerEpochError,
    errors.InvalidProducerIdMappingError,
    errors.InvalidTxnStateError,
)


class Target(NamedTuple):
    topic: str
    partition: int = 0


class _EncodedBatch(NamedTuple):
    records: int
    data: bytearray


class Producer:
    """An idempotent producer. With a `transactional_id`, it fences earlier ones and ends what they left open."""

    def __init__(self, cluster: Cluster, transactional_id: str | None = None) -> None:
        self._cluster = cluster
        self._name = transactional_id
        self._sent: Counter[Target] = Counter()
        request = InitProducerIdRequest(
            transactional_id=transactional_id, transaction_timeout_ms=_TRANSACTION_MINUTES * 60_000, max_version=4
        )
        granted = cluster.retry(lambda: check(self._ask_coordinator(request), f"transactional id {self._name}"))
        self._id, self._epoch = granted.producer_id, granted.producer_epoch

    def send(self, messages: Mapping[Target, Iterable[ProducerRecord]]) -> dict[Target, int]:
        """Sends messages, and returns the offset after each target's last, once the brokers have them all."""
        ends: dict[Target, int] = {}
        queues = deque((target, self._encode(target, each)) for target, each in messages.items())
        while queues:
            turn = dict(queues.popleft() for _ in range(min(len(queues), _MAX_TARGETS_AT_ONCE)))
            batches = {target: batch for target, queue in turn.items() if (batch := next(queue, None))}
            if batches:
                ends |= self._unless_fenced(partial(self._produce, batches))
            queues += ((target, turn[target]) for target in batches)
        return ends

    def commit(self, messages: Mapping[Target, Iterable[ProducerRecord]]) -> dict[Target, int]:
        """Sends all the messages in one transaction."""
        joining = AddPartitionsToTxnRequest(
            v3_and_below_transactional_id=self._name,
            v3_and_below_producer_id=self._id,
            v3_and_below_producer_epoch=self._epoch,
            v3_and_below_topics=[(target.topic, [target.partition]) for target in messages],
            max_version=3,
        )
        ending = EndTxnRequest(
            transactional_id=self._name, producer_id=self._id, producer_epoch=self._epoch, committed=True, max_version=3
        )
        self._unless_fenced(lambda: self._join(joining))
        ends = self.send(messages)
        self._unless_fenced(lambda: check(self._ask_coordinator(ending), f"transactional id {self._name}"))
        return ends

    def _join(self, request: Any) -> None:
        for topic in self._ask_coordinator(request).results_by_topic_v3_and_below:
            for answer in topic.results_by_partition:
                # "Not attempted" says only that another partition failed, which raises in its turn.
                if answer.partition_error_code not in (0, errors.OperationNotAttemptedError.errno):
                    raise errors.for_code(answer.partition_error_code)(topic.name)

    def _produce(self, batches: Mapping[Target, _EncodedBatch]) -> dict[Target, int]:
        """Sends one request to each leader."""
        Data = ProduceRequest.TopicProduceData
        by_leader: defaultdict[int, defaultdict[str, list[Any]]] = defaultdict(lambda: defaultdict(list))
        for (topic, partition), batch in batches.items():
            (leader,) = self._cluster.topic(topic).by_leader([partition])
            by_leader[leader][topic].append(Data.PartitionProduceData(index=partition, records=batch.data))
        requests = {
            leader: ProduceRequest(
                transactional_id=self._name,
                acks=-1,
                timeout_ms=REQUEST_MS,
                topic_data=[Data(name=topic, partition_data=partitions) for topic, partitions in topics.items()],
                max_version=9,
            )
            for leader, topics in by_leader.items()
        }
        ends = {}
        for topic in (topic for response in self._cluster.ask_all(requests) for topic in response.responses):
            for answer in topic.partition_responses:
                batch = batches[target := Target(topic.name, answer.index)]
                if answer.error_code == errors.MessageSizeTooLargeError.errno:
                    raise ChromastreamError(
                        f"topic {topic.name} refuses {len(batch.data):,} bytes at once; "
                        "raise its max.message.bytes to Kafka's default of 1048588"
                    )
                ends[target] = check(answer, topic.name).base_offset + batch.records
        return ends

    def _encode(self, target: Target, messages: Iterable[ProducerRecord]) -> Iterator[_EncodedBatch]:
        now = time.time_ns() // 1_000_000
        messages = iter(messages)
        first = next(messages, None)
        while first:
            # Only a record that is too large by itself is compressed: it can be the record of a run with many inputs.
            builder = self._builder(target, compressed=len(first.value or b"") > MAX_RECORD_BYTES)
            count, offered, first = 0, chain([first], messages), None
            for message in offered:
                if builder.append(count, now, message.key, message.value, message.headers) is None:
                    first = message
                    break
                count += 1
            self._sent[target] += count
            yield _EncodedBatch(count, builder.build())

    def _builder(self, target: Target, compressed: bool) -> DefaultRecordBatchBuilder:
        return DefaultRecordBatchBuilder(
            magic=2,
            compression_type=DefaultRecordBatchBuilder.CODEC_GZIP if compressed else 0,
            is_transactional=self._name is not None,
            producer_id=self._id,
            producer_epoch=self._epoch,
            base_sequence=self._sent[target] % 2**31,
            batch_size=MAX_RECORD_BYTES,
        )

    def _ask_coordinator(self, request: Any) -> Any:
        if self._name is None:
            return self._cluster.ask(request)
        return self._cluster.ask_coordinator(request, CoordinatorType.TRANSACTION, self._name)

    def _unless_fenced(self, action: Callable[[], Result]) -> Result:
        def act() -> Result:
            try:
                return action()
            except _FENCED:
                raise FencedError(
                    f"another run has taken over {self._cluster.address}, so this one stops. If none has, a write took "
                    f"over {_TRANSACTION_MINUTES} minutes or there was none for a week: start the run again to resume"
                ) from None

        return self._cluster.retry(act)
