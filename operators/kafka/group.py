"""Commits a consumer group's offsets, so that the usual tools show the lag. The run itself never reads them."""

import threading
from collections.abc import Mapping
from functools import partial

from chromastream_client.kafka.address import KafkaAddress
from chromastream_client.kafka.cluster import Cluster
from schemas.errors import ChromastreamError
from schemas.terminal import LOGGER

_EVERY_SECONDS = 1.0
_CLOSING_SECONDS = 5.0


class GroupOffsets:
    """Commits from a thread of its own, so a slow or absent broker holds nothing up."""

    def __init__(self, address: KafkaAddress, default_group: str) -> None:
        self._wanted: Mapping[int, int] = {}
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._keep_up, args=(address, default_group), daemon=True)
        self._thread.start()

    def move_to(self, offsets: Mapping[int, int]) -> None:
        self._wanted = offsets

    def close(self) -> None:
        self._closing.set()
        self._thread.join(_CLOSING_SECONDS)

    def _keep_up(self, address: KafkaAddress, default_group: str) -> None:
        try:
            with Cluster(address, wait=True) as cluster:
                group = cluster.config.group_id or default_group
                committed: Mapping[int, int] = {}
                closing = False
                while not closing:
                    closing = self._closing.wait(_EVERY_SECONDS)
                    if (wanted := self._wanted) != committed:
                        cluster.retry(partial(cluster.commit_offsets, group, address.topic, wanted))
                        committed = wanted
        except ChromastreamError as error:
            LOGGER.warning("lag tools will not show this run's progress: %s", error)
