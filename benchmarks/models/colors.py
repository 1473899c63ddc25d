"""The colors of the real logs, against peers that are given the final graph, expanded where they need that."""

import time
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
import pyarrow as pa

from benchmarks.groups import GroupRows
from benchmarks.models.edge_peer import color_edges_again
from benchmarks.models.pools import checked_palette, named_events, open_pool
from benchmarks.models.settings import ModelsBenchmark
from benchmarks.pool_runs import print_row, timed
from benchmarks.static_peers import as_igraph, dsatur
from benchmarks.streams import REDDIT, TIMED_LOGS, datasets, event_batches, read_events
from gpu_worker.batches import Ids
from schemas.batching import BatchSettings

ENROLMENTS = ("rye-s-93.csv", "yor-f-83.csv")
HIGHEST = "lvcu:effort=8"
# Pairs within groups, with repeats. This many take the peers up to about 1.5 GB.
_MOST_EXPANDED = 5_000_000
_OUR_COLUMNS = "default | / peer | s | in one batch | / peer | s | effort 8 | / peer | s | in one batch | / peer | s"


@dataclass(frozen=True)
class NumberedLog:
    """A log of inserts in a model, and the distinct pairs that it ends with."""

    model: str
    events: pa.Table
    src: Ids
    dst: Ids

    @classmethod
    def read(cls, model: str, path: Path) -> Self:
        events = read_events(path)
        names = pa.chunked_array(events["src"].chunks + events["dst"].chunks).combine_chunks()
        ends = names.dictionary_encode().indices.to_numpy().reshape(2, -1)
        pairs = ends if model == "shared" else np.sort(ends[:, ends[0] != ends[1]], axis=0)
        return cls(model, named_events(model, *ends), *np.unique(pairs, axis=1))

    def our_cells(self, peer: int | None) -> list[object]:
        """The palette of each run with its ratio and its seconds, and then the best lower bound of any."""
        cells: list[object] = []
        bounds = []
        for algorithm in "lvcu", HIGHEST:
            for batch_size in BatchSettings.batch_size, len(self.events):
                run = timed(open_pool(self.model, algorithm), event_batches(self.events, batch_size))
                palette = checked_palette(self.model, self.src, self.dst, run.colored.deltas)
                cells += [palette, f"{palette / peer:.3f}" if peer else "-", f"{run.seconds:.2f}"]
                bounds.append(run.last("lower_bound"))
        return [*cells, max(bounds)]


def _expanded_row(log: NumberedLog) -> list[object]:
    groups = GroupRows.of(log.model, log.src, log.dst)
    sizes = groups.sizes()
    if (sizes * (sizes - 1) // 2).sum() > _MOST_EXPANDED:
        return [f"skipped: over {_MOST_EXPANDED:,} with repeats", *"----", *log.our_cells(None)]
    src, dst = groups.expanded()
    graph, start = as_igraph(src, dst), time.perf_counter()
    peer, seconds = dsatur(graph), time.perf_counter() - start
    plain = timed(open_pool("vertex", HIGHEST), event_batches(named_events("vertex", src, dst), len(src)))
    cells = [f"{len(src):,}", peer, f"{seconds:.2f}", plain.last("palette"), f"{plain.seconds:.2f}"]
    return [*cells, *log.our_cells(peer)]


def _edge_row(log: NumberedLog) -> list[object]:
    degree, peer = GroupRows.of("edge", log.src, log.dst).sizes().max(), color_edges_again(log.src, log.dst)
    return [f"{len(log.src):,}", degree, peer.palette, f"{peer.seconds:.2f}", *log.our_cells(peer.palette)]


def measure(settings: ModelsBenchmark) -> None:
    if not (folder := datasets()):
        print("\nThe colors are not measured: CHROMASTREAM_DATASETS is not set")
        return
    logs = (*TIMED_LOGS, REDDIT) if settings.full else TIMED_LOGS[:3]
    for model in settings.models:
        if model == "edge":
            row, peers = _edge_row, "edges | highest degree | peer: rustworkx | s"
        else:
            row, peers = _expanded_row, "expanded edges | peer: DSATUR | s | vertex model, effort 8, one batch | s"
        print(f"\nPalettes in the {model} model, in batches of {BatchSettings.batch_size:,} unless in one")
        print(f"| log | {peers} | {_OUR_COLUMNS} | lower bound |")
        for name in ENROLMENTS if model == "shared" else logs:
            print_row([name, *row(NumberedLog.read(model, folder / name))])
