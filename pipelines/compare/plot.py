"""The plot of `compare`: colors against recolorings."""

import math
from collections.abc import Sequence
from itertools import cycle
from typing import BinaryIO

from matplotlib import colormaps
from matplotlib.ticker import LogLocator, NullLocator, StrMethodFormatter

from pipelines.compare.trial import Trial, best_trade_offs
from pipelines.plot_style import GRAY, INK, new_axes, styled


@styled()
def draw_trade_off(trials: Sequence[Trial], title: str, file: BinaryIO, file_format: str) -> None:
    """Draws the trials, which have all finished, into a file."""
    figure, axes = new_axes(9, max(5, 1.5 + len(trials) / 4))
    # Hollow shapes, so that algorithms with the same figures can all be seen.
    for trial, marker, color in zip(trials, cycle("os^DvP<X>"), cycle(colormaps["tab10"](range(10))), strict=False):
        point = trial.recolorings_per_event, trial.mean_palette
        axes.plot(*point, marker, color=color, fillstyle="none", markersize=9, mew=2, label=trial.algorithm)
    x, y = zip(
        *sorted((best.recolorings_per_event, best.mean_palette) for best in best_trade_offs(trials)), strict=True
    )
    axes.plot(x, y, "o-", color="#ffe08a", markersize=20, linewidth=3, zorder=1, label="best trade-offs")
    bound = max(trial.mean_lower_bound for trial in trials)
    axes.axhline(bound, color=GRAY, linestyle="--", linewidth=1, zorder=1, label="mean lower bound")

    rates = [trial.recolorings_per_event for trial in trials]
    if 0 < 10 * min(rates) < max(rates):
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if max(rates) < 2000 * min(rates) else (1,)))
    elif (minimum := min(filter(None, rates), default=0)) < max(rates) / 10:
        axes.set_xscale("symlog", linthresh=10 ** math.floor(math.log10(minimum)))
    if max(trial.mean_palette for trial in trials) > 4 * bound > 0:
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 1.5, 2, 3, 5, 7)))
    for axis in axes.xaxis, axes.yaxis:
        axis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axis.set_minor_locator(NullLocator())
    axes.margins(0.08)
    axes.set(xlabel="recolorings per event", ylabel="mean palette")
    axes.set_title(title, loc="left", color=INK)
    figure.legend(loc="outside right center", labelspacing=1)
    figure.savefig(file, format=file_format, dpi=130)
