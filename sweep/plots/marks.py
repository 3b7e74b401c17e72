"""One symbol for each kind of bifurcation, the same in every figure."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from torusweep.plots.figures import INK

#: Marker, colour and name.
MARKS = {
    "fold": ("D", "#ffffff", "fold"),
    "tangent": ("o", "#d55e00", "tangent"),
    "period-doubling": ("s", "#f0c93a", "period doubling"),
    "period-m": ("^", "#56b4e9", "period-m"),
    "hopf": ("*", "#cc79a7", "secondary Hopf"),
}


def mark_bifurcations(
    axes: Axes, x: np.ndarray, y: np.ndarray, kinds: np.ndarray, size: float = 6
) -> list[Line2D]:
    """Returns entries for the legend."""
    entries = []
    for kind, (marker, color, label) in MARKS.items():
        if (chosen := kinds == kind).any():
            entries += axes.plot(
                x[chosen],
                y[chosen],
                linestyle="",
                marker=marker,
                markersize=size * {"*": 1.7, "D": 0.85}.get(marker, 1),
                markerfacecolor=color,
                markeredgecolor=INK,
                markeredgewidth=0.6,
                label=label,
                zorder=3 if kind == "period-m" else 4,
            )
    return entries
