"""The flags of the commands that speak to Kafka."""

from dataclasses import dataclass

from schemas.settings import parse_duration, setting

_MINUTE, _DAY = parse_duration("1m"), parse_duration("1d")


@dataclass(frozen=True)
class ClientSettings:
    kafka_config: str | None = setting(None, "a file of Kafka client settings, for TLS and SASL", metavar="FILE")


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
class KafkaSettings(ClientSettings, ClockSettings):
    stop_at_end: bool = setting(False, "stop at the topic's end as of the start, rather than follow it")
