"""Runs one algorithm over a log, in the batches that `run` would cut, and keeps only its stats."""

import signal
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from gpu_worker.batches import NO_COLOR, Counts
from gpu_worker.pool.protocol import NamedBatches, Pool, UnsupportedEventsError
from operators.batching.batcher import batch_ends
from operators.commit.entries import batches_after
from schemas.batching import BatchSettings
from schemas.events import EVENTS, Decoded, times_of
from schemas.graph import GraphSettings

_EVENTS_PER_CALL = 4096

Calls = Iterable[tuple[pa.Table, Counts]]


@dataclass(frozen=True)
class Trial:
    """One algorithm's sums over the batches so far. `status` ends as "done", "over budget" or "does not fit"."""

    algorithm: str
    status: str = "done"
    note: str = ""
    events: int = 0
    batches: int = 0
    seconds: float = 0
    recolorings: int = 0
    palette_sum: int = 0
    colors_sum: int = 0
    lower_bound_sum: int = 0
    final_palette: int = 0
    final_lower_bound: int = 0

    @property
    def mean_palette(self) -> float:
        return self.palette_sum / self.batches

    @property
    def mean_colors(self) -> float:
        return self.colors_sum / self.batches

    @property
    def mean_lower_bound(self) -> float:
        return self.lower_bound_sum / self.batches

    @property
    def recolorings_per_event(self) -> float:
        return self.recolorings / self.events

    @property
    def events_per_second(self) -> float | None:
        return self.events / self.seconds if self.seconds else None

    def after(self, events: int, colored: NamedBatches) -> "Trial":
        old, new = (colored.deltas[name].to_numpy() for name in ("old_color", "new_color"))
        palette, colors, lower_bound = (
            colored.counts[name].to_numpy() for name in ("palette", "colors", "lower_bound")
        )
        return replace(
            self,
            events=self.events + events,
            batches=self.batches + len(palette),
            seconds=self.seconds + colored.color_seconds,
            recolorings=self.recolorings + int(np.count_nonzero((old != NO_COLOR) & (new != NO_COLOR))),
            palette_sum=self.palette_sum + int(palette.sum()),
            colors_sum=self.colors_sum + int(colors.sum()),
            lower_bound_sum=self.lower_bound_sum + int(lower_bound.sum()),
            final_palette=int(palette[-1]),
            final_lower_bound=int(lower_bound[-1]),
        )


def calls_of(log: Iterable[Decoded], settings: BatchSettings) -> Calls:
    """The log's whole batches, a few at a time, as events and the ends of the batches among them."""
    pending = EVENTS.empty_table()
    for chunk in log:
        pending = pa.concat_tables([pending, chunk.events])
        ends = batch_ends(times_of(pending), settings, flush=False)
        start = 0
        for group in np.split(ends, np.flatnonzero(np.diff(ends // _EVENTS_PER_CALL)) + 1) if len(ends) else ():
            yield pending.slice(start, group[-1] - start), group - start
            start = group[-1]
        pending = pending.slice(start)
    if pending.num_rows:
        yield pending, batch_ends(times_of(pending), settings)


def run_trial(
    algorithm: str, pool: Pool, calls: Calls, graph: GraphSettings, budget: float, advance: Callable[[int], object]
) -> Trial:
    """Runs one algorithm. Only the time of its coloring counts. `advance` is told of each call's events."""
    trial, event_time = Trial(algorithm), None
    try:
        for events, ends in calls:
            batches = batches_after(trial.batches, event_time, events, ends, graph)
            with _interrupted_after(budget - trial.seconds):
                colored = pool.color(batches)
            trial, event_time = trial.after(events.num_rows, colored), int(batches.event_times[-1])
            advance(events.num_rows)
    except _OverBudget:
        return replace(trial, status="over budget", note=f"stopped after {budget:g} s and {trial.events:,} events")
    except UnsupportedEventsError as refusal:
        return replace(trial, status="does not fit", note=str(refusal))
    return trial


def best_trade_offs(trials: Iterable[Trial]) -> list[Trial]:
    """The finished trials that no other beats in mean palette or recolorings without losing in the other."""
    points = {trial: (trial.mean_palette, trial.recolorings) for trial in trials if trial.status == "done"}
    return [
        trial
        for trial, own in points.items()
        if not any(other != own and other[0] <= own[0] and other[1] <= own[1] for other in points.values())
    ]


class _OverBudget(BaseException):
    """The time budget is used up. It can come from any line, so no `except Exception` may take it."""


@contextmanager
def _interrupted_after(seconds: float) -> Iterator[None]:
    """Raises _OverBudget from a timer signal, which repeats because a finalizer may swallow it."""

    def interrupt(*_: object) -> None:
        raise _OverBudget

    handler, timer = signal.getsignal(signal.SIGALRM), signal.getitimer(signal.ITIMER_REAL)
    try:
        signal.signal(signal.SIGALRM, interrupt)
        signal.setitimer(signal.ITIMER_REAL, max(seconds, 1e-6), 1)
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, handler)
        signal.setitimer(signal.ITIMER_REAL, *timer)
