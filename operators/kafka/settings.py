"""The flags of the commands that speak to Kafka."""

import re
from dataclasses import dataclass

from schemas.settings import parse_duration, setting

_MINUTE, _DAY = parse_duration("1m"), parse_duration("1d")


@dataclass(frozen=True)
class ClientSettings:
    kafka_config: str | None = setting(None, "a file of Kafka client settings, for TLS and SASL", metavar="FILE")


def _registry_url(text: str) -> str:
    if "@" in text:  # not repeated, since it may hold a password
        raise ValueError("a password goes in --kafka-config, as basic.auth.user.info=USER:PASSWORD")
    if not re.fullmatch(r"https?://[!-~]+", text):
        raise ValueError(f"expected a URL such as http://localhost:8081, got {text!r}")
    return text


@dataclass(frozen=True)
class RegistrySettings:
    schema_registry: str | None = setting(
        None, "the registry of records that are framed Avro or JSON", parse=_registry_url, metavar="URL"
    )


@dataclass(frozen=True)
class ClockSettings:
    max_clock_skew: int | None = setting(
        None,
        "a live event further ahead of the clock than this is a dead letter "
        "(default: a day, or a tenth of --edge-ttl if that is less, but at least a minute)",
        parse=parse_duration,
        metavar="D",
    )

    def max_skew(self, edge_ttl: int | None) -> int:
        """The limit in force, in microseconds."""
        return self.max_clock_skew or (min(max(edge_ttl // 10, _MINUTE), _DAY) if edge_ttl else _DAY)


@dataclass(frozen=True)
class KafkaSettings(ClientSettings, RegistrySettings, ClockSettings):
    stop_at_end: bool = setting(False, "stop at the topic's end as of the start, rather than follow it")
    skip_gaps: bool = setting(False, "go on past input that retention has removed, and keep a dead letter of the gap")
    idle_timeout: int | None = setting(
        None,
        "after this long without an event, event time runs on with the clock, so that lifetimes end (default: never)",
        parse=parse_duration,
        metavar="D",
    )
    table_topic: str | None = setting(
        None, "beside an output topic, also keep the coloring in this compacted topic, as JSON", metavar="NAME"
    )
