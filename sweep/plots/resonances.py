"""The lines omega0 : omega1 = p : q, on which a torus breaks into periodic orbits."""

import math

from matplotlib.axes import Axes

from torusweep.plots.figures import MUTED

MAX_ORDER = 24
_MAX_LINES = 16
_LABEL_GAP = 0.032  # as a fraction of the frame's side

Span = tuple[float, float]


def resonances_in_view(omega0: Span, omega1: Span) -> list[tuple[int, int]]:
    """The coprime (p, q) whose lines cross a box of frequencies, lowest order first."""
    pairs = [(p, q) for p in range(1, MAX_ORDER + 1) for q in range(1, MAX_ORDER + 1) if math.gcd(p, q) == 1]
    crossing = [(p, q) for p, q in pairs if q * omega0[0] < p * omega1[1] and q * omega0[1] > p * omega1[0]]
    return sorted(crossing, key=lambda pair: (max(pair), min(pair)))


def draw_resonances(axes: Axes, steepest: float, swapped: bool = False) -> int:
    """Draw the lowest orders whose labels fit along the frame, and count them.

    Lines with omega1/omega0 above `steepest` are left out. `swapped` says that omega1 is on the x axis.
    """
    (left, right), (bottom, top) = spans = axes.get_xlim(), axes.get_ylim()
    labelled: list[float] = []
    for p, q in resonances_in_view(*(spans[::-1] if swapped else spans)):
        if q / p > steepest:
            continue
        slope = p / q if swapped else q / p
        at_top = slope * right > top
        end = (top / slope, top) if at_top else (right, slope * right)
        # How far along the frame the label is: over the top, then down the right side.
        place = (end[0] - left) / (right - left) + (top - end[1]) / (top - bottom)
        if len(labelled) == _MAX_LINES or any(abs(place - other) < _LABEL_GAP for other in labelled):
            continue
        labelled.append(place)
        weight = 1 / math.sqrt(max(p, q))
        axes.plot(
            [0, end[0]], [0, end[1]], color=MUTED, lw=0.3 + 0.7 * weight, alpha=0.25 + 0.4 * weight, zorder=1
        )
        axes.annotate(
            f"{p}:{q}",
            end,
            xytext=(0, 3) if at_top else (3, 0),
            textcoords="offset points",
            ha="center" if at_top else "left",
            va="bottom" if at_top else "center",
            fontsize=8,
            color=MUTED,
            annotation_clip=False,
        )
    return len(labelled)
