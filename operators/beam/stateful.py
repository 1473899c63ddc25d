"""The two stateful operators. One graph is one key; the parallel work is in the sources and the pool."""

import secrets
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import Any

import apache_beam as beam
from apache_beam.transforms.userstate import BagStateSpec, ReadModifyWriteStateSpec

from operators.batching.batcher import SPLIT_TIMEOUT, Batcher
from operators.batching.groups import BatchGroup
from operators.batching.idleness import IdleClock
from operators.batching.source import SourceChunk
from operators.beam import counters
from operators.beam.coders import EnvelopeCoder
from operators.beam.control_directory import ENDED, ControlDirectory
from operators.beam.shared_resources import SharedResources
from operators.commit.colorer import Colorer
from operators.commit.job_spec import JobSpec
from operators.commit.pool_ahead import PoolAhead
from schemas.stored.state import Progress

_KEY = 0
# The batcher is stored again once the chunks since the last time weigh this many times the events that wait in it.
_CHUNKS_PER_STORE = 4
_CHUNK_WEIGHT = 4096  # in events, beside its own
_STORE_AT_ONCE = 1 << 62


@beam.ptransform_fn
def CutBatches(
    chunks: Any,
    job: JobSpec,
    live: bool,
    splits: Sequence[int],
    split_timeout: int = SPLIT_TIMEOUT,
    watch: Callable[[Batcher], None] | None = None,
) -> Any:
    """Turns source chunks, which may come in any order and repeat, into groups of batches. It uses no timer.

    `watch` sees the batcher after each chunk.
    """
    timeout, edge_ttl = job.segment.topic and job.segment.topic.idle_timeout, job.start.run.graph.edge_ttl
    idle = IdleClock.of(timeout, edge_ttl, job.start.event_time) if timeout and edge_ttl else None
    start = partial(
        Batcher.starting, job.segment.batching, live, job.start.position, splits, split_timeout=split_timeout, idle=idle
    )
    return with_one_key(chunks, SourceChunk) | beam.ParDo(_CutFn(start, watch)).with_output_types(BatchGroup)


class ColorBatches(beam.PTransform):
    """Colors groups of batches, which may come in any order and repeat, and commits each batch exactly once.

    It emits the progress that has been committed, which lags by up to two groups while there is a backlog. `ahead` is
    for the first colorer that opens in this process.
    """

    def __init__(self, job: JobSpec, control: ControlDirectory | None = None, ahead: PoolAhead | None = None) -> None:
        super().__init__()
        self._color = _ColorFn(job, control)
        if ahead:
            self._color.pools_ahead.put(_KEY, ahead)

    def expand(self, groups: beam.PCollection) -> beam.PCollection:
        return with_one_key(groups, BatchGroup) | beam.ParDo(self._color).with_output_types(Progress)

    def close(self) -> None:
        """Let go of what this process holds open for it, if anything."""
        self._color.colorers.close()
        self._color.pools_ahead.close()


def with_one_key(elements: beam.PCollection, kind: Any) -> beam.PCollection:
    return elements | "Key" >> beam.Map(_keyed).with_output_types(tuple[int, kind])


def _keyed(element):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202 - Beam would take them for type hints
    return _KEY, element


class _CutFn(beam.DoFn):
    """Runs the batcher. Its state is a stored batcher and the chunks since then, from which any worker can rebuild it.

    Events wait there for the slowest partition, and to store them all again with each chunk would cost most of a run.
    """

    BATCHER = beam.DoFn.StateParam(ReadModifyWriteStateSpec("batcher", EnvelopeCoder(Batcher)))
    CHUNKS = beam.DoFn.StateParam(BagStateSpec("chunks", EnvelopeCoder(SourceChunk)))
    VERSION = beam.DoFn.StateParam(ReadModifyWriteStateSpec("version", beam.coders.VarIntCoder()))

    def __init__(self, start: Callable[[int], Batcher], watch: Callable[[Batcher], None] | None) -> None:
        self._start = start
        self._watch = watch
        self._cached: tuple[int, Batcher, int] | None = None  # a version, its batcher, and the weight of its chunks

    def process(
        self, element: tuple[int, SourceChunk], stored: Any = BATCHER, chunks: Any = CHUNKS, version: Any = VERSION
    ) -> Iterator[BatchGroup]:
        _, chunk = element
        cached, self._cached = self._cached, None
        if cached and cached[0] == version.read():
            _, batcher, weight = cached
        else:
            batcher, weight = self._rebuilt(stored.read(), chunks.read(), chunk.clock), _STORE_AT_ONCE
        group = batcher.add(chunk)
        weight += _CHUNK_WEIGHT + sum(records.decoded.events.num_rows for records in chunk.record_ranges)
        if weight >= _CHUNKS_PER_STORE * batcher.pending:
            stored.write(batcher.copy())  # Beam encodes it only when the bundle ends
            chunks.clear()
            weight = 0
        else:
            chunks.add(chunk)
        self._cached = secrets.randbits(62), batcher, weight
        version.write(self._cached[0])
        if self._watch:
            self._watch(batcher)
        if group:
            yield group

    def _rebuilt(self, stored: Batcher | None, chunks: Iterable[SourceChunk], clock: int) -> Batcher:
        batcher = stored.copy() if stored else self._start(clock)
        for chunk in chunks:
            batcher.add(chunk)  # its group has been emitted
        return batcher


class _ColorFn(beam.DoFn):
    EARLY = beam.DoFn.StateParam(BagStateSpec("early", EnvelopeCoder(BatchGroup)))  # groups that have overtaken another
    EPOCH = beam.DoFn.StateParam(ReadModifyWriteStateSpec("epoch", beam.coders.VarIntCoder()))
    ENDED = beam.DoFn.StateParam(ReadModifyWriteStateSpec("ended", beam.coders.BooleanCoder()))

    def __init__(self, job: JobSpec, control: ControlDirectory | None) -> None:
        self._job = job
        self._control = control
        self.colorers = SharedResources[Colorer]()  # copies that each opened their own would fence one another
        self.pools_ahead = SharedResources[PoolAhead]()

    def setup(self) -> None:
        self.colorers.join()

    def teardown(self) -> None:
        self.colorers.leave()

    def start_bundle(self) -> None:
        self._counted: Progress | None = None

    def process(
        self, element: tuple[int, BatchGroup], early: Any = EARLY, epoch: Any = EPOCH, ended: Any = ENDED
    ) -> Iterator[Progress]:
        if ended.read():
            return
        waiting = [*early.read(), element[1]]
        early.clear()
        with self._guarded():
            colorer = self._colorer(epoch.read() or 0)
            epoch.write(colorer.epoch)
            self._count(colorer.progress)
            while group := next((group for group in waiting if group.follows(colorer.position)), None):
                waiting = [other for other in waiting if other is not group]
                colorer.take(group)
                if group.last:
                    ended.write(True)
                    self._end()
                    waiting = []
        for group in waiting:
            early.add(group)
        self._count(colorer.progress)
        yield colorer.progress

    def finish_bundle(self) -> None:
        """Waits until the journal holds the bundle's input, which Beam is about to forget."""
        if self._counted and (colorer := self.colorers.get(_KEY)):
            with self._guarded():
                colorer.settle()
            self._count(colorer.progress)

    def _colorer(self, newest_epoch: int) -> Colorer:
        colorer = self.colorers.get(_KEY)
        if not colorer or colorer.epoch < newest_epoch:  # the key may have been on another worker meanwhile
            self.colorers.close()
            if self._control:
                self._control.check()
            self.colorers.put(_KEY, colorer := Colorer(self._job, self.pools_ahead.take(_KEY)))
        return colorer

    def _count(self, progress: Progress) -> None:
        counters.count(self._counted or progress, progress)
        self._counted = progress

    def _end(self) -> None:
        self.colorers.close()
        if self._control:
            self._control.write_json(ENDED)

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        """Closes the colorer on an error, so that a retried bundle goes on from the journal with a new one."""
        with self._control.relaying() if self._control else nullcontext():
            try:
                yield
            except BaseException:
                self.colorers.close()
                raise
