"""One look for all plots. Figures are made without pyplot, so no window system is involved."""

from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

BLUE, ORANGE, GREEN, PURPLE, GRAY = "#2563b8", "#dd6b1f", "#2a9168", "#8358b5", "#667080"
INK = "#1d2430"

_STYLE: Any = {
    "font.size": 10,
    "text.color": INK,
    "text.parse_math": False,
    "axes.edgecolor": "#c4cad4",
    "axes.labelcolor": GRAY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e9ecf1",
    "xtick.color": GRAY,
    "ytick.color": GRAY,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "chromastream",
    "timezone": "UTC",
}


def styled() -> Any:
    """A context, or a decorator, within which figures are both drawn and saved."""
    return matplotlib.rc_context(_STYLE)


def new_axes(width: float, height: float) -> tuple[Figure, Axes]:
    figure = Figure((width, height), layout="constrained")
    return figure, figure.add_subplot()
