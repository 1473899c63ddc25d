"""One cell of the engine benchmark's grid, and the plot of all of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from statistics import geometric_mean

from pipelines.plot_style import new_axes, styled


@dataclass(frozen=True)
class Cell:
    device: str
    edges_per_vertex: int
    batch_size: int
    times_as_fast: float


@styled()
def plot(cells: Sequence[Cell], path: str) -> None:
    """A dot for each share of inserts, and a line through their means."""
    figure, axes = new_axes(7, 4)
    ordered = sorted(cells, key=lambda cell: (cell.device, cell.edges_per_vertex, cell.batch_size))
    for (device, density), group in groupby(ordered, lambda cell: (cell.device, cell.edges_per_vertex)):
        series = list(group)
        sizes = sorted({cell.batch_size for cell in series})
        means = [geometric_mean(cell.times_as_fast for cell in series if cell.batch_size == size) for size in sizes]
        (line,) = axes.plot(sizes, means, label=f"{density} edges a vertex, {device.upper()}")
        axes.plot(*zip(*((c.batch_size, c.times_as_fast) for c in series), strict=True), ".", color=line.get_color())
    axes.axhline(1, color="gray", linestyle="--", linewidth=1, label="as fast as coloring again")
    axes.set(xscale="log", yscale="log", xlabel="events in a batch", ylabel="times as fast as Kokkos Kernels")
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.legend()
    figure.savefig(path, dpi=130)
