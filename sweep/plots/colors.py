"""Rows coloured by a column: on a linear scale, on a logarithmic one, or by category."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize, to_rgba_array
from matplotlib.lines import Line2D

from torusweep.plots.figures import literal, style_axes
from torusweep.plots.styles import FAINT, INK

#: The colour map of every column of numbers.
COLOR_MAP = "viridis"

# Okabe and Ito's palette, which colour-blind readers can tell apart, and two more.
_CATEGORY_COLORS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#5d3a9b", "#8c6d31")
# In characters. A longer name of a category would crowd the others out of a legend.
_MAX_CATEGORY_LENGTH = 40
# A logarithmic scale needs two decades of values.
_MIN_LOG_RATIO = 100
# It also needs a quarter of them under a sixteenth of the greatest, which an even spread from zero has not.
_LOW_QUANTILE = 0.25
_LOW_FRACTION = 1 / 16
# In square points. The dots of a scatter share a total area, between a speck and a plain marker each.
_TOTAL_DOT_AREA = 22_000
_MIN_DOT_AREA = 1.2
_MAX_DOT_AREA = 22
# More dots than this are stored as an image, to keep a PDF or an SVG small.
_MAX_VECTOR_DOTS = 5000
# The gap beside a colour bar, as a fraction of the panel, and its height over its width.
_BAR_PADDING = 0.015
_BAR_ASPECT = 32


@dataclass(frozen=True)
class Categories:
    """Text or booleans, of which the commonest values get a colour each and the rest share grey.

    Attributes
    ----------
    named : list
        The values with a colour of their own, sorted.
    other_count : int
        The number of distinct values that share grey.
    indices : ndarray
        For each row, its place in `palette`.
    """

    named: list[str | bool]
    other_count: int
    indices: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray) -> "Categories":
        """Sort the values of a column into categories."""
        counts = Counter(values.tolist())
        named = sorted(value for value, _ in counts.most_common(len(_CATEGORY_COLORS)))
        places = {value: place for place, value in enumerate(named)}
        indices = np.array([places.get(value, len(named)) for value in values.tolist()], int)
        return cls(named, len(counts) - len(named), indices)

    @property
    def palette(self) -> list[str]:
        """The colour of each named value, and then grey."""
        return [*_CATEGORY_COLORS[: len(self.named)], FAINT]

    @property
    def labels(self) -> list[str]:
        """The words for each colour of the palette that is in use."""
        labels = [str(value) or "(empty)" for value in self.named]
        if self.other_count:
            labels.append(f"{self.other_count} more")
        return labels

    @property
    def colors(self) -> np.ndarray:
        """The colour of each row, as RGBA."""
        return to_rgba_array(self.palette)[self.indices]

    def legend_entries(self, column_label: str) -> list[Line2D]:
        """Give a dot for each label. True and False mean nothing alone, so they follow the column's label."""
        texts = [literal(label[:_MAX_CATEGORY_LENGTH]) for label in self.labels]
        if all(isinstance(value, bool) for value in self.named):
            texts = [f"{column_label}: {text}" for text in texts]
        # Matplotlib would leave out a label that begins with an underscore.
        return [legend_dot(color, f" {text}") for color, text in zip(self.palette, texts, strict=False)]


class LineColors:
    """A colour for each of some lines, by its value in a column with this `label`.

    Attributes
    ----------
    colors : ndarray of shape (lines, 4)
        As RGBA.
    legend_entries : list of Line2D
        For the categories, or for the lines that have no value.
    """

    def __init__(self, values: np.ndarray, label: str) -> None:
        self._label = label
        self._scale: ScalarMappable | None = None
        if not is_numeric(values):
            categories = Categories.of(values)
            self.colors = categories.colors
            self.legend_entries = categories.legend_entries(label)
            return
        known = np.isfinite(values)
        self.colors = np.repeat(to_rgba_array(FAINT), len(values), axis=0)
        self.legend_entries = _missing_entries(known, label)
        if known.any():
            norm = color_scale(values[known])
            self._scale = ScalarMappable(norm, COLOR_MAP)
            self.colors[known] = self._scale.to_rgba(np.clip(values[known], norm.vmin, None))

    def add_color_bar(self, beside: list[Axes]) -> None:
        """Put a colour bar beside some panels, if the values are numbers."""
        if self._scale is not None:
            bar = beside[0].figure.colorbar(self._scale, ax=beside, pad=_BAR_PADDING, aspect=_BAR_ASPECT)
            bar.set_label(self._label, color=INK, fontsize=9)
            style_axes(bar.ax)


def is_numeric(values: np.ndarray) -> bool:
    """Tell whether a column's values go on a scale, and not into categories."""
    return values.dtype.kind in "fi"


def color_scale(values: np.ndarray) -> Normalize:
    """Choose a logarithmic scale if the values span decades, and are not a plain range that starts near zero."""
    positive = values[values > 0]
    if len(positive) and values.min() >= 0 and values.dtype.kind == "f":
        low = positive.min()
        high = positive.max()
        if high > _MIN_LOG_RATIO * low and np.quantile(positive, _LOW_QUANTILE) < _LOW_FRACTION * high:
            return LogNorm(low, high)
    return Normalize(values.min(), values.max())


def legend_dot(color: str, label: str, size: float = 6) -> Line2D:
    """Make an entry of a legend that stands for dots."""
    return Line2D(
        [], [], linestyle="", marker="o", markersize=size, markeredgewidth=0, color=color, label=label
    )


def scatter_colored(axes: Axes, x: np.ndarray, y: np.ndarray, values: np.ndarray, label: str) -> list[Line2D]:
    """Draw dots coloured by their values, with a colour bar for numbers, and return entries for the legend."""
    style = {
        "s": np.clip(_TOTAL_DOT_AREA / len(x), _MIN_DOT_AREA, _MAX_DOT_AREA),
        "linewidths": 0,
        "rasterized": len(x) > _MAX_VECTOR_DOTS,
        "zorder": 2,
    }
    if not is_numeric(values):
        categories = Categories.of(values)
        axes.scatter(x, y, c=categories.colors, **style)
        return categories.legend_entries(label)
    known = np.isfinite(values)
    if not known.all():
        axes.scatter(x[~known], y[~known], color=FAINT, **style)
    if known.any():
        norm = color_scale(values[known])
        shown = np.clip(values[known], norm.vmin, None)
        dots = axes.scatter(x[known], y[known], c=shown, norm=norm, cmap=COLOR_MAP, **style)
        extend = "min" if (shown > values[known]).any() else "neither"
        bar = axes.figure.colorbar(dots, ax=axes, pad=_BAR_PADDING, aspect=_BAR_ASPECT, extend=extend)
        bar.set_label(label, color=INK)
        style_axes(bar.ax)
    return _missing_entries(known, label)


def _missing_entries(known: np.ndarray, label: str) -> list[Line2D]:
    return [] if known.all() else [legend_dot(FAINT, f"no {label}")]
