"""Parses `kafka://HOST:PORT[,...]/TOPIC`. It loads no Kafka client, so commands on directories start quickly."""

import re
from dataclasses import dataclass, replace
from typing import Self

from chromastream_client.errors import InputError

_FORM = "kafka://HOST:PORT[,HOST:PORT...]/TOPIC"
_SERVER = re.compile(r"(?P<host>[\w.-]+|\[[0-9a-fA-F:.]+\])(?::(?P<port>\d{1,5}))?", re.ASCII)
_TOPIC = re.compile(r"(?!\.\.?$)[\w.-]{1,249}", re.ASCII)
_DEFAULT_PORT = 9092


def is_kafka(location: str) -> bool:
    return location.lower().startswith("kafka:")


@dataclass(frozen=True)
class KafkaAddress:
    """A topic, and the way to it: its brokers, and the path of the file of client settings, never their content."""

    servers: tuple[str, ...]
    topic: str
    config: str | None = None

    @classmethod
    def parse(cls, location: str, config: str | None = None) -> Self:
        if "@" in location or "?" in location:
            # The address is not repeated, since it may hold a password.
            raise InputError(f"a Kafka address is {_FORM}; passwords and other settings go in a --kafka-config file")
        scheme, _, rest = location.partition("://")
        hosts, _, topic = rest.partition("/")
        servers = []
        for host in hosts.split(","):
            match = _SERVER.fullmatch(host)
            if scheme.lower() != "kafka" or not match or not topic or not 0 < int(match["port"] or 1) < 2**16:
                raise InputError(f"expected {_FORM}, got {location!r}")
            servers.append(f"{match['host']}:{match['port'] or _DEFAULT_PORT}")
        return cls(tuple(servers), topic, config)

    def __post_init__(self) -> None:
        if not _TOPIC.fullmatch(self.topic):
            raise InputError(f"{self.topic!r} is not a topic name: use up to 249 letters, digits, '.', '_' and '-'")

    def __str__(self) -> str:
        return f"kafka://{self.brokers}/{self.topic}"

    @property
    def brokers(self) -> str:
        return ",".join(self.servers)

    def beside(self, suffix: str) -> Self:
        """The address of `TOPIC.suffix`."""
        return replace(self, topic=f"{self.topic}.{suffix}")
