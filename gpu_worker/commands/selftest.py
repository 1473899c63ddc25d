"""Colors seeded streams on a GPU and on the CPU, compares the two delta for delta, and says where the time goes."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gpu_worker.batches import ColoredBatches, EdgeChanges
from gpu_worker.commands import exit_status
from gpu_worker.cuda.discovery import count_gpus
from gpu_worker.cuda.gpu import Gpu
from gpu_worker.devices import open_device, usable_cores
from gpu_worker.lvcu import LVCU_OPTIONS, LvcuWorker
from schemas.errors import ChromastreamError, InputError
from schemas.flags import parse_settings
from schemas.settings import setting, whole_number

_ROW = "{:<8}{:<11}{:>10}{:>10}{:>8}{:>8}{:>12}{:>12}{:>15}{:>9}"


@dataclass(frozen=True)
class SelftestSettings:
    events: int = setting(4_000_000, "events in the longest stream", parse=whole_number(1000, 10**9), metavar="N")
    seed: int = setting(1, "seeds the streams", parse=whole_number(0), metavar="N")
    gpu: int = setting(0, "which GPU to test, from 0", parse=whole_number(0), metavar="N")


@dataclass(frozen=True)
class SeededStream:
    """A graph that grows, churns and then thins out."""

    name: str
    events: int
    vertices: int
    batches: int
    skew: float  # 1 draws the ends of an edge evenly, and more makes hubs

    def generate(self, seed: int) -> Iterator[EdgeChanges]:
        random = np.random.default_rng(seed)
        size = -(-self.events // self.batches)
        edges = np.empty((2, size * self.batches), np.int32)
        seen = 0
        for delete_share in np.linspace(0, 1, self.batches) ** 2:
            insert = random.random(size) >= delete_share
            inserts = int(np.count_nonzero(insert))
            edges[:, seen : seen + inserts] = random.random((2, inserts)) ** self.skew * self.vertices
            picks = np.where(insert, seen + np.cumsum(insert) - 1, random.integers(seen + inserts, size=size))
            seen += inserts
            yield EdgeChanges(edges[0, picks], edges[1, picks], insert, np.array([size], np.int64))


def main(argv: Sequence[str] | None = None) -> int:
    return exit_status(lambda: _selftest(parse_settings(SelftestSettings, argv, "selftest", __doc__)))


def _selftest(settings: SelftestSettings) -> None:
    if settings.gpu >= (count := count_gpus()):
        raise InputError(f"there is no GPU {settings.gpu}: this host has {count}, numbered from 0")
    print(f"{Gpu(settings.gpu).name} against {usable_cores()} CPU threads\n")
    print(
        _ROW.format(
            "stream",
            "algorithm",
            "events",
            "deltas",
            "CPU s",
            "CUDA s",
            "CPU / CUDA",
            "kB / batch",
            "waits / batch",
            "on host",
        )
    )
    events = settings.events
    for stream in (
        SeededStream("sparse", events, vertices=events // 4, batches=8, skew=1),
        SeededStream("hubs", events // 4, vertices=events // 16, batches=20, skew=3),
        SeededStream("dense", events // 40, vertices=int(events**0.5) // 4, batches=50, skew=1),
    ):
        for algorithm in LVCU_OPTIONS:
            print(_compare(stream, algorithm, settings), flush=True)
    print("\npassed: CUDA and the CPU agree on every delta")


def _compare(stream: SeededStream, algorithm: str, settings: SelftestSettings) -> str:
    options = LVCU_OPTIONS[algorithm]()
    workers = [LvcuWorker(options, open_device(device, None, settings.gpu)) for device in ("cpu", "cuda")]
    cuda = workers[1].native
    cuda.time_kernels(True)
    seconds = [0.0, 0.0]
    events = deltas = 0
    for batch, changes in enumerate(stream.generate(settings.seed)):
        results = []
        for at, worker in enumerate(workers):
            start = time.perf_counter()
            results.append(worker.color(changes))
            seconds[at] += time.perf_counter() - start
        if difference := _difference(*results):
            raise ChromastreamError(
                f"CUDA differs from the CPU in batch {batch} of the {stream.name} stream, with {algorithm}: "
                f"{difference}. Use --device cpu, and please report this with the output above"
            )
        events += len(changes.src)
        deltas += len(results[0].vertex)
    times = (f"{value:.2f}" for value in (*seconds, seconds[0] / seconds[1]))
    stats = cuda.stats
    costs = (
        f"{stats.bytes / stream.batches / 1000:,.1f}",
        f"{stats.waits / stream.batches:.0f}",
        f"{1 - stats.kernel_seconds / seconds[1]:.0%}",
    )
    return _ROW.format(stream.name, algorithm, f"{events:,}", f"{deltas:,}", *times, *costs)


def _difference(cpu: ColoredBatches, cuda: ColoredBatches) -> str | None:
    for name, expected in vars(cpu).items():
        found = getattr(cuda, name)
        if len(found) != len(expected):
            return f"it has {len(found):,} deltas, not {len(expected):,}"
        if (rows := np.flatnonzero(found != expected)).size:
            return f"{name}[{rows[0]}] is {found[rows[0]]}, not {expected[rows[0]]}"
    return None
