"""A real Kafka cluster of several brokers on this machine's loopback, on KRaft or on ZooKeeper, for fault tests."""

import secrets
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from infra.broker import POM, Broker
from infra.jars import jars

_ZOOKEEPER_POM = POM.with_name("zookeeper-pom.xml")
_CONTROLLER_ID = 100
_REPLICAS = 3


class BrokerCluster:
    """Brokers by id, from 1, and a controller or ZooKeeper of their own, which no fault strikes."""

    def __init__(
        self, directory: Path, *, zookeeper: bool = False, settings: Mapping[str, object] | None = None
    ) -> None:
        self.directory, self.uses_zookeeper, self.settings = directory, zookeeper, dict(settings or {})
        self.id = secrets.token_hex(11)
        self.controller = (_ZooKeeper if zookeeper else _Controller)(self, _CONTROLLER_ID)
        self.brokers: dict[int, Broker] = {number: _Member(self, number) for number in range(1, _REPLICAS + 1)}

    def __enter__(self) -> Self:
        with ExitStack() as on_failure:
            on_failure.push(self)
            self.controller.start()
            for broker in self.brokers.values():
                broker.launch()
            for broker in self.brokers.values():
                broker.wait()
            on_failure.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        for node in (*self.brokers.values(), self.controller):
            node.kill()

    def add_broker(self) -> int:
        """Starts one more broker, and returns its id."""
        number = max(self.brokers) + 1
        self.brokers[number] = _Member(self, number)
        self.brokers[number].start()
        return number

    def url(self, topic: str) -> str:
        return f"kafka://{','.join(broker.servers for broker in self.brokers.values())}/{topic}"


class _ClusterNode(Broker):
    def __init__(self, cluster: BrokerCluster, number: int) -> None:
        super().__init__(cluster.directory / f"node-{number}")
        self._cluster = cluster
        self._number = number

    def _jars(self) -> Path:
        return jars("Kafka", _ZOOKEEPER_POM if self._cluster.uses_zookeeper else POM)

    def _cluster_id(self) -> str | None:
        return None if self._cluster.uses_zookeeper else self._cluster.id

    def _in_the_quorum(self, role: str) -> dict[str, object]:
        return {
            "process.roles": role,
            "node.id": self._number,
            "controller.quorum.voters": f"{_CONTROLLER_ID}@{self._cluster.controller.servers}",
            "controller.listener.names": "CONTROLLER",
            "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT",
        }

    def _shared_settings(self) -> dict[str, object]:
        return {
            "log.dirs": self.directory / "data",
            "log.cleaner.dedupe.buffer.size": 8 << 20,
            "default.replication.factor": _REPLICAS,
            "min.insync.replicas": _REPLICAS - 1,
            "offsets.topic.num.partitions": 1,
            "transaction.state.log.num.partitions": 1,
            **self._cluster.settings,
        }


class _Controller(_ClusterNode):
    def _settings(self) -> dict[str, object]:
        return {
            **self._in_the_quorum("controller"),
            "listeners": f"CONTROLLER://{self.servers}",
            **self._shared_settings(),
        }


class _ZooKeeper(_ClusterNode):
    ready = "binding to port"
    main = "org.apache.zookeeper.server.ZooKeeperServerMain"

    def _settings(self) -> dict[str, object]:
        address = {"clientPortAddress": self.host, "clientPort": self.port}
        return {**address, "dataDir": self.directory / "data", "admin.enableServer": "false"}


class _Member(_ClusterNode):
    def __init__(self, cluster: BrokerCluster, number: int) -> None:
        super().__init__(cluster, number)
        if cluster.uses_zookeeper:
            self.ready = f"[KafkaServer id={number}] started"

    def _settings(self) -> dict[str, object]:
        listener = f"PLAINTEXT://{self.servers}"
        on_zookeeper = {"broker.id": self._number, "zookeeper.connect": self._cluster.controller.servers}
        membership = on_zookeeper if self._cluster.uses_zookeeper else self._in_the_quorum("broker")
        return {**membership, "listeners": listener, "advertised.listeners": listener, **self._shared_settings()}
