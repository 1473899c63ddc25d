"""The two stateful operators. One graph is one key; the parallel work is in the sources and the pool."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import Any

import apache_beam as beam
from apache_beam.transforms.userstate import BagStateSpec, ReadModifyWriteStateSpec

from operators.batching.batcher import PATIENCE, Batcher
from operators.batching.groups import BatchGroup
from operators.batching.source import SourceChunk
from operators.beam import counters
from operators.beam.coders import EnvelopeCoder
from operators.beam.control_directory import ENDED, Mailbox
from operators.beam.shared_resources import Kept
from operators.commit.colorer import Colorer
from operators.commit.job_spec import Launch
from schemas.batching import BatchSettings, Position
from schemas.stored.state import Progress

_KEY = 0


class CutBatches(beam.PTransform):
    """Source chunks in, in any order and any number of times; groups of batches out. It uses no timer."""

    def __init__(
        self, settings: BatchSettings, live: bool, position: Position, lanes: Sequence[int], patience: int = PATIENCE
    ) -> None:
        super().__init__()
        self._cut = _Cut(partial(Batcher.starting, settings, live, position, lanes, patience=patience))

    @classmethod
    def of(cls, launch: Launch, lanes: Sequence[int], patience: int = PATIENCE) -> "CutBatches":
        return cls(launch.leg.batching, launch.source is not None, launch.start.position, lanes, patience)

    def expand(self, chunks: beam.PCollection) -> beam.PCollection:
        return with_one_key(chunks, SourceChunk) | beam.ParDo(self._cut).with_output_types(BatchGroup)


class ColorBatches(beam.PTransform):
    """Groups in, in any order and any number of times; each batch reaches the launch's sink exactly once.

    Out comes the progress that has been committed, which lags by a group while there is a backlog.
    """

    def __init__(self, launch: Launch, mailbox: Mailbox | None = None) -> None:
        super().__init__()
        self._color = _Color(launch, mailbox)

    def expand(self, groups: beam.PCollection) -> beam.PCollection:
        return with_one_key(groups, BatchGroup) | beam.ParDo(self._color).with_output_types(Progress)

    def close(self) -> None:
        """Let go of what this process holds open for it, if anything."""
        self._color.colorers.close()


def with_one_key(elements: beam.PCollection, kind: Any) -> beam.PCollection:
    return elements | "Key" >> beam.Map(_keyed).with_output_types(tuple[int, kind])


def _keyed(element):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202 - Beam would take them for type hints
    return _KEY, element


class _Cut(beam.DoFn):
    BATCHER = beam.DoFn.StateParam(ReadModifyWriteStateSpec("batcher", EnvelopeCoder(Batcher)))

    def __init__(self, start: Callable[[int], Batcher]) -> None:
        self._start = start

    def process(self, element: tuple[int, SourceChunk], state: Any = BATCHER) -> Iterator[BatchGroup]:
        _, chunk = element
        batcher = state.read() or self._start(chunk.clock)
        group = batcher.add(chunk)
        state.write(batcher)
        if group:
            yield group


class _Color(beam.DoFn):
    EARLY = beam.DoFn.StateParam(BagStateSpec("early", EnvelopeCoder(BatchGroup)))  # groups that have overtaken another
    ATTEMPT = beam.DoFn.StateParam(ReadModifyWriteStateSpec("attempt", beam.coders.VarIntCoder()))
    ENDED = beam.DoFn.StateParam(ReadModifyWriteStateSpec("ended", beam.coders.BooleanCoder()))

    def __init__(self, launch: Launch, mailbox: Mailbox | None) -> None:
        self._launch = launch
        self._mailbox = mailbox
        self.colorers: Kept[Colorer] = Kept()  # copies that each opened their own would fence one another

    def setup(self) -> None:
        self.colorers.join()

    def teardown(self) -> None:
        self.colorers.leave()

    def start_bundle(self) -> None:
        self._counted: Progress | None = None

    def process(
        self, element: tuple[int, BatchGroup], early: Any = EARLY, attempt: Any = ATTEMPT, ended: Any = ENDED
    ) -> Iterator[Progress]:
        if ended.read():
            return
        waiting = [*early.read(), element[1]]
        early.clear()
        with self._guarded():
            colorer = self._colorer(attempt.read() or 0)
            attempt.write(colorer.attempt)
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
        """Beam is about to forget the bundle's input, so it must all be in the journal."""
        if self._counted and (colorer := self.colorers.get(_KEY)):
            with self._guarded():
                colorer.settle()
            self._count(colorer.progress)

    def _colorer(self, newest_attempt: int) -> Colorer:
        colorer = self.colorers.get(_KEY)
        if not colorer or colorer.attempt < newest_attempt:  # the key may have been on another worker meanwhile
            self.colorers.close()
            if self._mailbox:
                self._mailbox.check()
            self.colorers.put(_KEY, colorer := Colorer(self._launch))
        return colorer

    def _count(self, progress: Progress) -> None:
        counters.count(self._counted or progress, progress)
        self._counted = progress

    def _end(self) -> None:
        self.colorers.close()
        if self._mailbox:
            self._mailbox.write_json(ENDED)

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        """If the runner retries the bundle, a new colorer goes on from the journal."""
        with self._mailbox.relaying() if self._mailbox else nullcontext():
            try:
                yield
            except BaseException:
                self.colorers.close()
                raise
