"""The colours, weights and symbols that mean the same in every figure and in the explorer."""

from dataclasses import dataclass, replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from torusweep.records.paths import Lines, Role

#: For text, for what is secondary, and for what is missing or in the background.
INK = "#1f2933"
MUTED = "#66727f"
FAINT = "#c9d1d9"


@dataclass(frozen=True)
class Stroke:
    """How a line is drawn. Its `width` is in points on a figure, and in pixels in the explorer."""

    color: str
    width: float
    alpha: float = 1.0


#: The stroke of a single line in each role.
STROKES: dict[Role, Stroke] = {
    "trajectory": Stroke("#3f8fc4", 1.8),
    "torus": Stroke("#3f8fc4", 0.7, 0.55),
    "torus_section": Stroke("#3f8fc4", 0.5, 0.3),
    "invariant_curve": Stroke("#e8741e", 2.0),
    "unstable": Stroke("#d55e00", 1.3),
    "stable": Stroke("#0072b2", 1.3),
    "departure": Stroke("#e69f00", 1.2),
    "arrival": Stroke("#009e73", 1.2),
    "source": Stroke(INK, 1.2),
}
# Many lines together are thin and translucent, so that those behind show through.
_BUNDLE_WIDTH = 0.4
_BUNDLE_ALPHA = 0.5


def stroke_of(lines: Lines) -> Stroke:
    """Choose the stroke of a group of lines, by their role and their number."""
    stroke = STROKES[lines.role]
    is_opaque = stroke.alpha == 1
    if len(lines.states) > 1 and is_opaque:
        return replace(stroke, width=_BUNDLE_WIDTH, alpha=_BUNDLE_ALPHA)
    return stroke


@dataclass(frozen=True)
class Symbol:
    """How a kind of bifurcation is marked. `scale` evens out the apparent sizes of the markers."""

    marker: str
    color: str
    label: str
    scale: float = 1.0
    zorder: int = 4


#: By the kind of bifurcation. Those of period m are many, so they lie under the others.
BIFURCATION_SYMBOLS = {
    "fold": Symbol("D", "#ffffff", "fold", scale=0.85),
    "tangent": Symbol("o", "#d55e00", "tangent"),
    "period-doubling": Symbol("s", "#f0c93a", "period doubling"),
    "period-m": Symbol("^", "#56b4e9", "period-m", zorder=3),
    "hopf": Symbol("*", "#cc79a7", "secondary Hopf", scale=1.7),
}


def mark_bifurcations(
    axes: Axes, x: np.ndarray, y: np.ndarray, kinds: np.ndarray, size: float = 6
) -> list[Line2D]:
    """Mark each point with the symbol of its kind, and return entries for the legend."""
    entries = []
    for kind, symbol in BIFURCATION_SYMBOLS.items():
        chosen = kinds == kind
        if chosen.any():
            entries += axes.plot(
                x[chosen],
                y[chosen],
                linestyle="",
                marker=symbol.marker,
                markersize=size * symbol.scale,
                markerfacecolor=symbol.color,
                markeredgecolor=INK,
                markeredgewidth=0.6,
                label=symbol.label,
                zorder=symbol.zorder,
            )
    return entries
