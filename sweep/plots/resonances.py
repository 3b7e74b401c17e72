"""The lines omega0 : omega1 = p : q, on which a torus breaks into periodic orbits."""

import math
from itertools import product

from matplotlib.axes import Axes

from torusweep.plots.styles import MUTED

#: The greatest p and q. Beyond them, the lines would only crowd a view.
MAX_ORDER = 24
# More lines than this would hide the tori.
_MAX_LINES = 16
# As a fraction of the frame's side. Nearer labels would overlap.
_MIN_LABEL_GAP = 0.032
# A line of very high order has this width, in points, and this opacity. The 1:1 line gains the rest.
_MIN_WIDTH = 0.3
_WIDTH_GAIN = 0.7
_MIN_ALPHA = 0.25
_ALPHA_GAIN = 0.4

#: The least and the greatest value along an axis.
Span = tuple[float, float]


def resonances_in_view(omega0: Span, omega1: Span) -> list[tuple[int, int]]:
    """List the coprime (p, q) whose lines cross a box of frequencies, lowest order first."""
    crossing = []
    for p, q in product(range(1, MAX_ORDER + 1), repeat=2):
        crosses_box = q * omega0[0] < p * omega1[1] and q * omega0[1] > p * omega1[0]
        if crosses_box and math.gcd(p, q) == 1:
            crossing.append((p, q))
    return sorted(crossing, key=lambda pair: (max(pair), min(pair)))


def draw_resonances(axes: Axes, max_ratio: float, *, swapped: bool = False) -> int:
    """Draw the lowest orders whose labels fit along the frame, and count them.

    Lines with omega1/omega0 above `max_ratio` are left out. `swapped` says that omega1 is on the x axis.
    """
    left, right = axes.get_xlim()
    bottom, top = axes.get_ylim()
    spans = [(left, right), (bottom, top)]
    if swapped:
        spans.reverse()
    label_places: list[float] = []
    for p, q in resonances_in_view(*spans):
        if q / p > max_ratio:
            continue
        slope = p / q if swapped else q / p
        at_top = slope * right > top
        end = (top / slope, top) if at_top else (right, slope * right)
        # How far along the frame the label is: over the top, then down the right side.
        place = (end[0] - left) / (right - left) + (top - end[1]) / (top - bottom)
        if all(abs(place - other) >= _MIN_LABEL_GAP for other in label_places):
            label_places.append(place)
            _draw_line(axes, p, q, end, at_top=at_top)
        if len(label_places) == _MAX_LINES:
            break
    return len(label_places)


def _draw_line(axes: Axes, p: int, q: int, end: tuple[float, float], *, at_top: bool) -> None:
    weight = 1 / math.sqrt(max(p, q))
    width = _MIN_WIDTH + _WIDTH_GAIN * weight
    alpha = _MIN_ALPHA + _ALPHA_GAIN * weight
    axes.plot([0, end[0]], [0, end[1]], color=MUTED, lw=width, alpha=alpha, zorder=1)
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
