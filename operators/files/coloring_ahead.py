"""Colors a log while it is still being read, on the assumption that it is in order of time and has no bad row."""

import queue
from collections.abc import Iterator, Sequence

from gpu_worker.workers import is_stored_whole
from operators.batching.batcher import Batcher
from operators.batching.groups import BatchGroup
from operators.commit.job_spec import JobSpec
from operators.commit.pool_ahead import PoolAhead
from operators.decode.logs import LogFile, SortedEvents, decode_files
from operators.decode.logs.sorting import ReadPart
from operators.files import log_source
from schemas.batching import BatchSettings
from schemas.events import Decoded
from schemas.log_settings import LogSettings


def can_color_ahead(job: JobSpec) -> bool:
    """Whether the job's pool can begin before the job has claimed the state, with no change to any result.

    A stored graph is known only after that claim, and a remote pool would fence another run. Coloring ahead also moves
    the snapshots, which would show in the traffic of partitions, and in a published algorithm's deltas after a resume.
    """
    coloring = job.coloring
    is_one_local_worker = coloring.pool == "embedded" and (coloring.partitions or 1) == 1
    return not job.start.batches and is_one_local_worker and is_stored_whole(coloring.algorithm)


def read_coloring_ahead(
    job: JobSpec, files: Sequence[LogFile], log: LogSettings, batching: BatchSettings, first_row: int
) -> tuple[SortedEvents, PoolAhead | None]:
    """As `read_log`. With the events comes the pool that has begun on them, if any has, for the caller to close."""
    feeder = _PoolFeeder(job, batching)
    try:
        events = SortedEvents(decode_files(files, log, first_row), watch=feeder.add)
    except BaseException:
        feeder.drop()
        raise
    feeder.end()
    return events, feeder.ahead


class _PoolFeeder:
    """Hands a log's sorted parts to a pool, until one goes back in time.

    Each part is held back until the next is known to follow it, so a short or a shuffled log opens no pool.
    """

    def __init__(self, job: JobSpec, batching: BatchSettings) -> None:
        self.ahead: PoolAhead | None = None
        self._job, self._batching = job, batching
        self._parts: queue.SimpleQueue[ReadPart | None] = queue.SimpleQueue()
        self._held_back: ReadPart | None = None

    def add(self, part: ReadPart, is_in_order: bool) -> None:
        if not is_in_order:
            self.drop()
            return
        if self._held_back:
            self._parts.put(self._held_back)
            self.ahead = self.ahead or PoolAhead(self._job, self._groups())
        self._held_back = part

    def end(self) -> None:
        self._parts.put(None)

    def drop(self) -> None:
        self.end()
        if self.ahead:
            self.ahead.close()
        # A part keeps its file on the disk, which a merge in several passes would let go of.
        self.ahead, self._parts, self._held_back = None, queue.SimpleQueue(), None

    def _groups(self) -> Iterator[BatchGroup]:
        """The groups that the pipeline will cut. The last is left out, as the log goes on after these parts."""
        parts = (Decoded(read()) for read in iter(self._parts.get, None))
        batcher = Batcher.starting(self._batching, False, {}, log_source.SPLITS, 0)
        for chunk in log_source.read_chunks(parts, {}, log_source.chunk_size(self._batching.batch_size)):
            if (group := batcher.add(chunk)) and len(group.ends) and not group.last:
                yield group
