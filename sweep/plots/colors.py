"""Points coloured by a column: a linear scale, a logarithmic one, or categories."""

from collections import Counter
from collections.abc import Callable

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize, to_rgba_array
from matplotlib.lines import Line2D

from torusweep.plots.figures import FAINT, INK, literal, style_axes

# Okabe and Ito's palette, which colour-blind readers can tell apart, and two more.
CATEGORY_COLORS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#5d3a9b", "#8c6d31")
_LOG_RATIO = 100


def legend_dot(color: str, label: str, size: float = 6) -> Line2D:
    return Line2D(
        [], [], linestyle="", marker="o", markersize=size, markeredgewidth=0, color=color, label=label
    )


def scatter_colored(axes: Axes, x: np.ndarray, y: np.ndarray, values: np.ndarray, label: str) -> list[Line2D]:
    """Draw the points, with a colour bar for numbers. Returns entries for the legend."""
    count = len(x)
    style = {"s": np.clip(22_000 / count, 1.2, 22), "linewidths": 0, "rasterized": count > 5000, "zorder": 2}
    if values.dtype.kind not in "fi":
        colors, entries = _categories(values, label)
        axes.scatter(x, y, c=colors, **style)
        return entries
    known = np.isfinite(values)
    if not known.all():
        axes.scatter(x[~known], y[~known], color=FAINT, **style)
    if known.any():
        norm = color_scale(values[known])
        shown = np.clip(values[known], norm.vmin, None)
        points = axes.scatter(x[known], y[known], c=shown, norm=norm, cmap=colormaps["viridis"], **style)
        below = "min" if (shown > values[known]).any() else "neither"
        bar = axes.figure.colorbar(points, ax=axes, pad=0.015, aspect=32, extend=below)
        bar.set_label(label, color=INK)
        style_axes(bar.ax)
    return [] if known.all() else [legend_dot(FAINT, f"no {label}")]


def line_colors(values: np.ndarray, label: str) -> tuple[np.ndarray, Callable[[list[Axes]], list[Line2D]]]:
    """A colour for each value, and a function that adds any colour bar and returns entries for the legend."""
    if values.dtype.kind not in "fi":
        colors, entries = _categories(values, label)
        return colors, lambda beside: entries
    known = np.isfinite(values)
    scale = ScalarMappable(color_scale(values[known]) if known.any() else Normalize(0, 1), "viridis")
    colors = np.array(scale.to_rgba(np.clip(np.where(known, values, -np.inf), scale.norm.vmin, None)))
    colors[~known] = to_rgba_array(FAINT)

    def add_key(beside: list[Axes]) -> list[Line2D]:
        if known.any():
            bar = beside[0].figure.colorbar(scale, ax=beside, pad=0.015, aspect=32)
            bar.set_label(label, color=INK, fontsize=9)
            style_axes(bar.ax)
        return [] if known.all() else [legend_dot(FAINT, f"no {label}")]

    return colors, add_key


def color_scale(values: np.ndarray) -> Normalize:
    """Logarithmic if the values span decades, and are not merely a plain range that starts near zero."""
    positive = values[values > 0]
    if len(positive) and values.min() >= 0 and values.dtype.kind == "f":
        low, high = positive.min(), positive.max()
        if high > _LOG_RATIO * low and np.quantile(positive, 0.25) < high / 16:
            return LogNorm(low, high)
    return Normalize(values.min(), values.max())


def _categories(values: np.ndarray, label: str) -> tuple[np.ndarray, list[Line2D]]:
    """The commonest values get a colour each, and the rest share grey."""
    counts = Counter(values.tolist())
    named = sorted(value for value, _ in counts.most_common(len(CATEGORY_COLORS)))
    palette = [*CATEGORY_COLORS[: len(named)], FAINT]
    places = {value: place for place, value in enumerate(named)}
    colors = to_rgba_array(palette)[[places.get(value, len(named)) for value in values.tolist()]]
    texts = [f"{label}: {value}" if isinstance(value, bool) else literal(value[:40]) for value in named]
    entries = [
        legend_dot(color, f" {text or '(empty)'}") for color, text in zip(palette, texts, strict=False)
    ]
    if len(counts) > len(named):
        entries.append(legend_dot(FAINT, f"{len(counts) - len(named)} more"))
    return colors, entries
