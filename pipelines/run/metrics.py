"""The metrics of a run. They are read from the journal and the broker, so the command serves them on any runner."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from chromastream_client.kafka.address import KafkaAddress, is_kafka
from gpu_worker.metrics import Sample, graph_samples, partition_samples, serving
from operators.commit.colorer import STAGES
from operators.commit.file_store import FileStore
from operators.commit.job_spec import JobSpec, committed
from pipelines.run.settings import RunSettings
from schemas.batching import Offset, Offsets
from schemas.errors import ChromastreamError
from schemas.stored.state import StateFile

_COUNTS = {
    "events": ("events_total", "Well-formed events taken."),
    "ignored": ("ignored_events_total", "Events that changed nothing."),
    "late": ("late_events_total", "Events that came late."),
    "deltas": ("deltas_total", "Deltas in the changelog."),
    "recolored": ("recolorings_total", "Deltas with both an old and a new color."),
}
_LAG_SECONDS = 2.0  # between questions to the broker
_STALE_SECONDS = 30.0


@contextmanager
def serving_metrics(settings: RunSettings, job: JobSpec) -> Iterator[Callable[[JobSpec], None]]:
    """Serves the metrics, and gives the function to call with each job. Counts are of the whole changelog."""
    metrics = _RunMetrics(job)
    with serving(settings.metrics, "chromastream", metrics.samples):
        if settings.metrics.metrics_port and is_kafka(settings.input[0]):
            metrics.topic = _TopicEnds(KafkaAddress.parse(settings.input[0], settings.kafka.kafka_config))
        try:
            yield metrics.follow
        finally:
            if metrics.topic:
                metrics.topic.close()


class _RunMetrics:
    def __init__(self, job: JobSpec) -> None:
        self.topic: _TopicEnds | None = None
        self._job = job
        self._progress = job.start
        self._journal_bytes = 0
        self._last_batch = time.time()

    def follow(self, job: JobSpec) -> None:
        self._job = job

    def samples(self) -> Iterator[Sample]:
        with suppress(ChromastreamError, OSError):  # if it matters, the pipeline says so, and the age grows
            self._look()
        progress = self._progress
        for count, (name, text) in _COUNTS.items():
            yield Sample(name, text, progress.counts[count])
        yield Sample("dead_letters_total", "Rows and records set aside.", progress.dead_letters)
        yield Sample("batches_total", "Batches in the journal.", progress.batches)
        for stage in STAGES:
            seconds = progress.seconds.get(stage, 0)
            yield Sample(
                "stage_seconds_total", "Time spent in the stage since the state was opened.", seconds, {"stage": stage}
            )
        yield Sample("journal_bytes", "The size of the journal and its snapshot.", self._journal_bytes)
        age = max(time.time() - self._last_batch, 0)
        yield Sample("last_batch_age_seconds", "Time since the last batch, or since the start.", age)
        yield Sample("max_colors", "The cap on the colors, or 0.", self._job.coloring.max_colors or 0)
        yield from graph_samples(progress.counts)
        yield from partition_samples(progress.run.partitions)
        if self.topic:
            yield from self.topic.samples(progress.position)

    def _look(self) -> None:
        progress, store = committed(self._job), FileStore(self._job.state_dir, self._job.s3_options)
        files = [file for file in store.files() if StateFile.named(file.base_name)]
        self._journal_bytes = sum(file.size for file in files)
        if progress.batches != self._progress.batches:
            self._last_batch = max((file.mtime.timestamp() for file in files), default=self._last_batch)
        self._progress = progress


class _TopicEnds:
    """Polls the input topic's end offsets from a thread of its own, so that an absent broker holds up no scrape."""

    def __init__(self, address: KafkaAddress) -> None:
        self._ranges: dict[int, tuple[int, int]] = {}
        self._heard = time.monotonic()
        self._closing = threading.Event()
        threading.Thread(target=self._keep_asking, args=(address,), daemon=True).start()

    def samples(self, position: Offsets) -> Iterator[Sample]:
        is_up = time.monotonic() - self._heard < _STALE_SECONDS
        yield Sample("input_up", "1 if the input topic's brokers have answered lately, or else 0.", is_up)
        for partition, (first, end) in self._ranges.items():
            lag = max(end - position.get(partition, Offset(first)).record, 0)
            yield Sample("consumer_lag_records", "Offsets not yet in the journal.", lag, {"topic_partition": partition})

    def close(self) -> None:
        self._closing.set()

    def _keep_asking(self, address: KafkaAddress) -> None:
        from chromastream_client.kafka.cluster import Cluster

        with suppress(ChromastreamError), Cluster(address, wait=True) as cluster:  # the pipeline meets the same error
            while not self._closing.is_set():
                firsts = cluster.first_offsets(address.topic, wait_for_leaders=False)
                ends = cluster.end_offsets(address.topic, wait_for_leaders=False)
                self._ranges = self._ranges | {
                    partition: (firsts.get(partition, 0), end) for partition, end in ends.items()
                }
                self._heard = time.monotonic()
                self._closing.wait(_LAG_SECONDS)
