"""The charts of a report, each as SVG that can stand inside a page. No text of the user's goes into them."""

import io
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter
from numpy.typing import NDArray

from gpu_worker.batches import Counts
from pipelines.plot_style import BLUE, GRAY, GREEN, ORANGE, PURPLE, new_axes, styled

MAX_POINTS = 600
REGIONS = {"r1": "R1 interior", "r3": "R3 next to the border", "r2": "R2 border, 1-hop ghosts", "r4": "R4 2-hop ghosts"}

_WIDE, _HALF = (10.8, 2.9), (5.2, 2.6)
_MAX_BARS = 150
_YEAR = 365 * 86_400_000_000
# Times nearer to 1970 count from the start of a log, and near the years 1 and 9999 the ticks would leave the calendar.
_DATES = range(3 * _YEAR, 1500 * _YEAR)
_TICK_FORMATS = ["%Y", "%b", "%b %d", "%H:%M", "%H:%M", "%S.%f"]
_CORNER_FORMATS = ["", "%Y", "%Y", "%Y-%m-%d", "%Y-%m-%d", "%Y-%m-%d %H:%M"]


class Timeline:
    """Gathers the batches into at most MAX_POINTS spans of equal width, so a chart's size is the same for any run."""

    def __init__(self, batches: Mapping[str, Counts], by_batch: bool) -> None:
        self._batches = batches
        time = batches["event_time"]
        by_batch = by_batch or time[0] == time[-1]
        position = batches["batch_id"] if by_batch else time
        span = np.arange(len(position))
        if len(position) > MAX_POINTS:
            span = np.ceil((position - position[0]) / (position[-1] - position[0]) * MAX_POINTS).clip(1)
        self._starts = np.flatnonzero(np.diff(span, prepend=-1))
        self._lasts = np.append(self._starts[1:], len(position)) - 1
        ends = position[self._lasts]
        self._dated = not by_batch and int(max(abs(time[0]), abs(time[-1]))) in _DATES
        if by_batch:
            self._x, self._label = ends, "batch"
        elif self._dated:
            self._x, self._label = dates.date2num(ends.astype("datetime64[us]")), "event time (UTC)"
        else:
            self._x, self._label = ends / 1e6, "event time (seconds)"

    @styled()
    def palette(self) -> str:
        figure, axes = new_axes(*_WIDE)
        palette, colors, bound = (self._over_spans(np.maximum, name) for name in ("palette", "colors", "lower_bound"))
        axes.fill_between(self._x, bound, palette, step="post", color=BLUE, alpha=0.13, linewidth=0)
        self._line(axes, palette, BLUE, "palette", width=2.4)
        if (colors != palette).any():
            self._line(axes, colors, PURPLE, "colors in use", width=1)
        self._line(axes, bound, ORANGE, "lower bound")
        return self._finish(figure, axes)

    @styled()
    def overflow(self) -> str:
        figure, axes = new_axes(*_WIDE)
        overflow = self._over_spans(np.maximum, "overflow")
        axes.fill_between(self._x, overflow, step="post", color=ORANGE, alpha=0.13, linewidth=0)
        self._line(axes, overflow, ORANGE, "overflow")
        return self._finish(figure, axes)

    @styled()
    def recolorings(self) -> str:
        figure, axes = new_axes(*_HALF)
        rate = self._over_spans(np.add, "recolored") / np.maximum(self._over_spans(np.add, "events"), 1)
        axes.fill_between(self._x, rate, step="pre", color=PURPLE, alpha=0.2, linewidth=0)
        self._line(axes, rate, PURPLE, "recolorings per event", width=1, steps="steps-pre")
        # A rebuild's burst would flatten all else on a linear scale.
        if rate.max() > 20 * rate.mean():
            axes.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(rate.mean())), linscale=0.5)
            axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        return self._finish(figure, axes, whole=False)

    @styled()
    def graph_size(self, edges: str = "edges", vertices: str = "vertices") -> str:
        """The chart of the columns `edges` and `vertices`, under these labels."""
        figure, axes = new_axes(*_HALF)
        for name, color, label in ("edges", GREEN, edges), ("vertices", GRAY, vertices):
            self._line(axes, self._batches[name][self._lasts], color, label)
        return self._finish(figure, axes)

    def _over_spans(self, combine: np.ufunc, column: str) -> Counts:
        return combine.reduceat(self._batches[column], self._starts)

    def _line(
        self, axes: Axes, y: NDArray[Any], color: str, label: str, width: float = 1.6, steps: str = "steps-post"
    ) -> None:
        marker = "o" if len(y) <= 30 else None
        axes.plot(self._x, y, color=color, label=label, linewidth=width, drawstyle=steps, marker=marker, markersize=4)

    def _finish(self, figure: Figure, axes: Axes, whole: bool = True) -> str:
        if self._dated:
            axes.margins(x=0)
            locator = dates.AutoDateLocator(minticks=3, maxticks=int(1.4 * figure.get_figwidth()))
            formatter = dates.ConciseDateFormatter(locator, formats=_TICK_FORMATS, offset_formats=_CORNER_FORMATS)
            axes.xaxis.set(major_locator=locator, major_formatter=formatter)
        else:
            _count_along(axes.xaxis, whole=self._label == "batch")
        if whole:
            _count_along(axes.yaxis)
        axes.set_xlabel(self._label)
        axes.set_ylim(0, max(axes.get_ylim()[1], 1 if whole else 0))
        _legend_above(axes)
        return _svg(figure)


@styled()
def class_sizes(sizes: Mapping[int, int], colored: str = "vertices") -> str:
    figure, axes = new_axes(_HALF[0], 3.6)
    colors, counts = np.array(list(sizes)), np.array(list(sizes.values()))
    width = -(-(colors.max() + 1) // _MAX_BARS)
    heights = np.bincount(colors // width, counts)
    axes.bar(np.arange(len(heights)) * width, heights, 0.85 * width, color=BLUE)
    _count_along(axes.xaxis)
    _count_along(axes.yaxis)
    if counts.max() > 100 * counts.min():
        axes.set(yscale="log", ylim=(0.6, None))
        axes.yaxis.set(major_formatter=StrMethodFormatter("{x:,.0f}"))
        axes.minorticks_off()
    axes.set(xlabel="color" if width == 1 else f"colors, {width} to a bar", ylabel=colored)
    axes.xaxis.grid(False)
    return _svg(figure)


@styled()
def regions(partitions: Sequence[Mapping[str, int]]) -> str:
    figure, axes = new_axes(*_WIDE)
    below = np.zeros(len(partitions))
    for (key, label), color in zip(REGIONS.items(), (BLUE, GREEN, ORANGE, GRAY), strict=True):
        counts = [stats.get(key, 0) for stats in partitions]
        axes.bar(range(len(partitions)), counts, 0.7, bottom=below, color=color, label=label)
        below += counts
    axes.xaxis.set_major_locator(MaxNLocator(16, integer=True))
    _count_along(axes.yaxis)
    axes.set(xlabel="partition", ylabel="vertices", xlim=(-0.6, len(partitions) - 0.4))
    axes.xaxis.grid(False)
    _legend_above(axes)
    return _svg(figure)


def _count_along(axis: Axis, whole: bool = True) -> None:
    locator = MaxNLocator(6, integer=whole, steps=[1, 2, 5, 10], min_n_ticks=1)
    axis.set(major_locator=locator, major_formatter=StrMethodFormatter("{x:,.12g}"))


def _legend_above(axes: Axes) -> None:
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, borderpad=0)


def _svg(figure: Figure) -> str:
    text = io.StringIO()
    figure.savefig(text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    # Each chart numbers its groups from 1, and a page may hold an id only once.
    return re.sub(r'<g id="[^"]*"', "<g", text.getvalue()[text.getvalue().index("<svg") :])
