"""Publishes a log to Kafka as events, in the order of their times."""

import contextlib
import math
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from chromastream_client.kafka.address import KafkaAddress
from gpu_worker.commands import exit_status
from operators.kafka.settings import ClientSettings
from schemas.errors import ChromastreamError, InputError
from schemas.flags import parse_settings
from schemas.log_settings import LogSettings
from schemas.models import MODELS
from schemas.settings import REQUIRED, setting, whole_number
from schemas.terminal import LOGGER

if TYPE_CHECKING:
    import pyarrow as pa

    from chromastream_client.kafka.cluster import Cluster
    from operators.decode.logs import SortedEvents

_MAX_AT_ONCE = 1 << 16  # events
_SHORTEST_PAUSE = 0.005  # seconds; what falls due within one is sent together


def _positive(text: str) -> float:
    try:
        if 0 < (number := float(text)) < math.inf:
            return number
    except ValueError:
        pass
    raise ValueError(f"expected a number above 0, got {text!r}")


@dataclass(frozen=True, kw_only=True)
class ReplaySettings:
    log: tuple[str, ...] = setting(REQUIRED, "files or globs, or -", metavar="LOG", positional=True, many=True)
    to: str = setting(REQUIRED, "the topic, which is created if it is missing", metavar="kafka://HOST:PORT/TOPIC")
    speed: float | None = setting(
        None, "event time runs X times as fast as the clock (default: no pauses)", parse=_positive, metavar="X"
    )
    rate: float | None = setting(None, "events a second (default: no pauses)", parse=_positive, metavar="N")
    encoding: str = setting("json", "a record is one event, or an Arrow stream of many", choices=("json", "arrow"))
    partitions: int = setting(
        1, "partitions of the topic, if it is created", parse=whole_number(1, 10_000), metavar="P"
    )
    model: str = setting(
        "vertex", "the model of the run that will read the topic, which says what a vertex event names", choices=MODELS
    )
    reading: LogSettings
    client: ClientSettings


def main(argv: Sequence[str] | None = None) -> int:
    return exit_status(lambda: _replay(parse_settings(ReplaySettings, argv, "replay", __doc__)))


def _replay(settings: ReplaySettings) -> None:
    if settings.speed and settings.rate:
        raise InputError("give --speed or --rate, not both")
    address = KafkaAddress.parse(settings.to, settings.client.kafka_config)

    from tqdm import tqdm

    from chromastream_client.kafka.cluster import Cluster
    from operators.decode.logs import find_files, read_log
    from operators.kafka.event_producer import EventProducer

    files = find_files(settings.log)
    with Cluster(address) as cluster:
        log = read_log(files, settings.reading)
        partitions = _partitions_to_use(cluster, log, settings.partitions)
        producer = EventProducer(cluster, partitions, settings.encoding, settings.model)
        started = time.monotonic()
        with tqdm(total=log.events, unit=" events", unit_scale=True, disable=None, leave=False) as progress:
            for events in paced((chunk.events for chunk in log), settings.speed, settings.rate):
                producer.publish(events)
                progress.update(events.num_rows)
    skipped = f"; malformed rows skipped: {log.rejected:,}" if log.rejected else ""
    count = "1 event" if log.events == 1 else f"{log.events:,} events"
    print(f"published {count} to {address} in {time.monotonic() - started:.1f} s{skipped}")


def _partitions_to_use(cluster: "Cluster", log: "SortedEvents", if_missing: int) -> int:
    from chromastream_client.kafka.changelog import ChangelogTopic
    from schemas.events import Op

    run = None
    with contextlib.suppress(ChromastreamError):  # a producer need not have the right to read
        run = ChangelogTopic(cluster).run()
    if run:
        raise InputError(f"{cluster.address} is a run's changelog; --to names the topic that a run reads, its --input")
    partitions = len(cluster.ensure_topic(cluster.address.topic, if_missing).leaders)
    if partitions > 1 and any((chunk.events["op"].to_numpy() >= Op.DELETE_VERTEX).any() for chunk in log):
        LOGGER.warning("using one partition only: the log has vertex events, which no key can order with their edges")
        return 1
    return partitions


def paced(tables: Iterable["pa.Table"], speed: float | None, rate: float | None) -> Iterator["pa.Table"]:
    """The events in slices, none before it is due. A replay that has fallen behind catches up."""
    import numpy as np

    started, sent, first_time = None, 0, 0
    for events in filter(len, tables):
        times = events["time"].to_numpy().view(np.int64)
        if started is None:
            started, first_time = time.monotonic(), times[0]
        due = (times - first_time) / (speed * 1e6) if speed else (sent + np.arange(len(times))) / (rate or math.inf)
        at = 0
        while at < len(due):
            elapsed = time.monotonic() - started
            if count := min(int(np.searchsorted(due[at:], elapsed, side="right")), _MAX_AT_ONCE):
                yield events.slice(at, count)
                at += count
            if at < len(due) and due[at] > elapsed:
                until = min(max(due[at], elapsed + _SHORTEST_PAUSE), elapsed + 60)
                time.sleep(max(0, started + until - time.monotonic()))
        sent += len(due)


if __name__ == "__main__":
    sys.exit(main())
