"""Families as curves: period against Jacobi constant, the stability index, and Broucke's diagram."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, NullFormatter

from torusweep.atlas.atlas import as_atlas
from torusweep.catalogs.reader import Catalog
from torusweep.catalogs.storage.store import Location
from torusweep.errors import QueryError
from torusweep.plots.colors import scatter_colored
from torusweep.plots.columns import axis_label, color_label, read_column
from torusweep.plots.figures import (
    MAX_TOGETHER,
    add_heading,
    add_legend,
    add_panel_title,
    grid_shape,
    literal,
    new_figure,
    style_axes,
)
from torusweep.plots.members import Members, consecutive_runs, families_heading, select_families
from torusweep.plots.styles import BIFURCATION_SYMBOLS, FAINT, INK, mark_bifurcations
from torusweep.records.family import BIFURCATIONS
from torusweep.records.orbit import ORBITS

# Dark, to stand apart from the colours of the bifurcations.
_FAMILY_COLORS = ("#14508c", "#00996b", "#8a3fb0", "#7a5a1e")
_STABLE_COLOR = "#d5efe3"
# In inches: a shared frame, two of them side by side, a panel, and the room round a grid of panels.
_SINGLE_SIZE = (9.6, 6.6)
_DOUBLE_SIZE = (13, 6.6)
_PANEL_WIDTH = 3.1
_PANEL_HEIGHT = 2.4
_TEXT_WIDTH = 0.4
_TEXT_HEIGHT = 1.2
# In points: a bifurcation's symbol, and a smaller one for a crowded view.
_SYMBOL_SIZE = 6
_SMALL_SYMBOL_SIZE = 4.5
# In points: an orbit's dot. In a family of many, large dots would merge into a thick line.
_DOT_SIZE = 3
_SMALL_DOT_SIZE = 1.1
_MANY_ORBITS = 120
# Each step is subdivided, so that it crosses the same lines on a warped scale as on a linear one.
_SUBDIVISIONS = 16

# The axis of the stability index reaches at least this, with a margin that is a fraction of its logarithm.
_MIN_STABILITY_TOP = 10
_STABILITY_MARGIN = 0.06

# The stable region of Broucke's diagram reaches this |α|. The axes are nearly linear so far, and logarithmic beyond.
_MAX_STABLE_ALPHA = 4.0
# Two corners (α, β) that are always in view, and the limits of the close-up. Both take in the stable region.
_BROUCKE_CORNERS = [(-6, -4), (6, 8)]
_CLOSE_UP_ALPHA = (-5, 5)
_CLOSE_UP_BETA = (-4, 8)
# The points of each line over the stable region, and on each side of it.
_NEAR_POINTS = 81
_FAR_POINTS = 300
# Ticks stand at powers of ten under this exponent. A panel narrower than the width, in inches, has fewer.
_MAX_TICK_EXPONENT = 20
_MAX_TICKS = 10
_MAX_NARROW_TICKS = 5
_NARROW_WIDTH = 4
# A tick this large is written as a power of ten.
_MIN_POWER_TICK = 1000
# The fraction of a turn at which a multiplier lies, the bifurcation there, and that line's dashes and label.
_ROOT_LINES = (
    (0, "tangent", "-", "tangent or fold"),
    (1 / 2, "period-doubling", "-", "period doubling"),
    (1 / 3, "period-m", "--", "period 3"),
    (1 / 4, "period-m", ":", "period 4"),
)

#: Sets a panel's scales, draws what lies behind the families, and returns entries for the legend.
Backdrop = Callable[[Axes], list[Artist]]


def plot_periods(
    catalog: Catalog | Location,
    color: str | None = None,
    x: str = "jacobi",
    y: str = "period",
    where: str | None = None,
) -> Figure:
    """Draw each family as a curve with its bifurcations, by default as period against Jacobi constant.

    Parameters
    ----------
    catalog : Catalog, str or path
        A catalog, or its folder, URL or bundled name.
    color : str, optional
        The column or expression that colours the orbits. With it, any number of families share one frame.
        Without it, up to four do, and more get a panel each.
    x : str, default "jacobi"
        The column or expression along the horizontal axis.
    y : str, default "period"
        The column or expression along the vertical axis.
    where : str, optional
        A condition that the orbits must meet.

    Returns
    -------
    matplotlib.figure.Figure
        The diagram.

    Raises
    ------
    InputError
        If a column is unknown, no orbit is selected, or more than 64 families would need a panel each.

    Examples
    --------
    >>> from torusweep.plots.diagrams import plot_periods
    >>> figure = plot_periods("earth-moon-periodic", y="period_days", where="family == 'dro'")
    >>> figure.axes[0].get_ylabel()
    'period (days)'
    """
    return _Diagram(as_atlas(catalog), x, y, color).plot(where, _no_backdrop)


def plot_stability(
    catalog: Catalog | Location, color: str | None = None, x: str = "period", where: str | None = None
) -> Figure:
    """Draw the stability index along each family, on a logarithmic scale, with the bifurcations.

    Parameters
    ----------
    catalog : Catalog, str or path
        A catalog, or its folder, URL or bundled name.
    color : str, optional
        The column or expression that colours the orbits. With it, any number of families share one frame.
        Without it, up to four do, and more get a panel each.
    x : str, default "period"
        The column or expression along the horizontal axis.
    where : str, optional
        A condition that the orbits must meet.

    Returns
    -------
    matplotlib.figure.Figure
        The diagram.

    Raises
    ------
    InputError
        If a column is unknown, no orbit is selected, or more than 64 families would need a panel each.
    """
    return _Diagram(as_atlas(catalog), x, "stability", color).plot(where, _stability_backdrop)


def plot_broucke(catalog: Catalog | Location, color: str | None = None, where: str | None = None) -> Figure:
    """Draw each family in the plane of Broucke's α and β, where it bifurcates as it crosses a line.

    The axes turn logarithmic away from the stable region. A shared frame has a linear close-up beside it.

    Parameters
    ----------
    catalog : Catalog, str or path
        A catalog, or its folder, URL or bundled name.
    color : str, optional
        The column or expression that colours the orbits. With it, any number of families share one frame.
        Without it, up to four do, and more get a panel each.
    where : str, optional
        A condition that the orbits must meet.

    Returns
    -------
    matplotlib.figure.Figure
        The diagram.

    Raises
    ------
    InputError
        If a column is unknown, no orbit is selected, or more than 64 families would need a panel each.

    References
    ----------
    Broucke (1969).
    """
    diagram = _Diagram(as_atlas(catalog), "broucke_alpha", "broucke_beta", color)
    return diagram.plot(where, _broucke_backdrop, close_up=_broucke_close_up)


def root_line(alpha: np.ndarray, turn: float) -> np.ndarray:
    """Give the β at which exp(2πi·turn) is a multiplier: s = λ + 1/λ solves s² + αs + β - 2 = 0."""
    s = 2 * np.cos(2 * np.pi * turn)
    return 2 - s * s - alpha * s


class _Diagram:
    """Families as curves in two columns of their orbits, which a third may colour."""

    def __init__(self, catalog: Catalog, x: str, y: str, color: str | None) -> None:
        self._catalog = catalog
        self._x = x
        self._y = y
        self._color = color
        self._x_label = axis_label(catalog, ORBITS.name, x)
        self._y_label = axis_label(catalog, ORBITS.name, y)

    def plot(self, where: str | None, backdrop: Backdrop, close_up: Backdrop | None = None) -> Figure:
        """Draw the selected families. `close_up` sets up a second view, if they share a frame."""
        families = select_families(self._catalog, where)
        if self._color or len(families) <= MAX_TOGETHER:
            figure = self._shared_frame(families, [backdrop, close_up] if close_up else [backdrop])
        else:
            figure = self._panel_each(families, backdrop)
        add_heading(figure, families_heading(len(families), self._catalog, where))
        return figure

    def _shared_frame(self, families: list[Members], backdrops: Sequence[Backdrop]) -> Figure:
        figure = new_figure(*(_SINGLE_SIZE if len(backdrops) == 1 else _DOUBLE_SIZE))
        entries: list[Artist] = []
        for place, backdrop in enumerate(backdrops, start=1):
            axes = figure.add_subplot(1, len(backdrops), place)
            style_axes(axes)
            if self._color:
                entries += self._draw_colored(axes, families, self._color)
                entries += self._draw_bifurcations(axes, families, _SMALL_SYMBOL_SIZE)
            else:
                for family, color in zip(families, _FAMILY_COLORS, strict=False):
                    entries.append(self._draw_family(axes, family, color))
                entries += self._draw_bifurcations(axes, families, _SYMBOL_SIZE)
            entries += backdrop(axes)
            axes.set_xlabel(self._x_label, color=INK)
            axes.set_ylabel(self._y_label, color=INK)
        add_legend(figure, entries)
        return figure

    def _panel_each(self, families: list[Members], backdrop: Backdrop) -> Figure:
        rows, columns = grid_shape(len(families), "--where or --color")
        figure = new_figure(_PANEL_WIDTH * columns + _TEXT_WIDTH, _PANEL_HEIGHT * rows + _TEXT_HEIGHT)
        entries: list[Artist] = []
        for index, family in enumerate(families):
            axes = figure.add_subplot(rows, columns, index + 1)
            style_axes(axes)
            self._draw_family(axes, family, _FAMILY_COLORS[0])
            entries += self._draw_bifurcations(axes, [family], _SMALL_SYMBOL_SIZE)
            entries += backdrop(axes)
            add_panel_title(axes, family.name)
            axes.tick_params(labelsize=8)
            is_lowest = index + columns >= len(families)
            if is_lowest:
                axes.set_xlabel(self._x_label, color=INK)
            if index % columns == 0:
                axes.set_ylabel(self._y_label, color=INK)
        add_legend(figure, entries)
        return figure

    def _read(self, table: str, rows: np.ndarray, *others: str) -> list[np.ndarray]:
        """Read x, y and any other columns."""
        return [read_column(self._catalog, table, rows, name) for name in (self._x, self._y, *others)]

    def _draw_curve(self, axes: Axes, family: Members, color: str) -> None:
        xs, ys = (values.astype(float) for values in self._read(ORBITS.name, family.rows))
        for run in consecutive_runs(family.rows):
            fine = np.linspace(run[0], run[-1], _SUBDIVISIONS * (len(run) - 1) + 1)
            fine_xs = np.interp(fine, run, xs[run])
            fine_ys = np.interp(fine, run, ys[run])
            axes.plot(fine_xs, fine_ys, color=color, lw=1.1, zorder=1.8)

    def _draw_family(self, axes: Axes, family: Members, color: str) -> Artist:
        self._draw_curve(axes, family, color)
        xs, ys = self._read(ORBITS.name, family.rows)
        size = _DOT_SIZE if len(xs) < _MANY_ORBITS else _SMALL_DOT_SIZE
        # Matplotlib would leave out a label that begins with an underscore.
        label = f" {literal(family.name)}"
        return axes.plot(xs, ys, "o", color=color, markersize=size, markeredgewidth=0, label=label)[0]

    def _draw_colored(self, axes: Axes, families: list[Members], color: str) -> Sequence[Artist]:
        label = color_label(self._catalog, ORBITS.name, color)
        for family in families:
            self._draw_curve(axes, family, FAINT)
        rows = np.concatenate([family.rows for family in families])
        xs, ys, values = self._read(ORBITS.name, rows, color)
        return scatter_colored(axes, xs, ys, values, label)

    def _draw_bifurcations(self, axes: Axes, families: list[Members], size: float) -> Sequence[Artist]:
        rows = np.concatenate([family.bifurcations for family in families])
        if not len(rows):
            return []
        try:
            xs, ys, kinds = self._read(BIFURCATIONS.name, rows, "kind")
        except QueryError:  # an axis that only orbits have
            return []
        return mark_bifurcations(axes, xs, ys, kinds, size)


def _no_backdrop(axes: Axes) -> list[Artist]:
    return []


def _stability_backdrop(axes: Axes) -> list[Artist]:
    axes.set_yscale("log")
    top = max(axes.dataLim.y1, _MIN_STABILITY_TOP)
    axes.set_ylim(top**-_STABILITY_MARGIN, top ** (1 + _STABILITY_MARGIN))
    axes.yaxis.set_minor_formatter(NullFormatter())
    return [axes.axhline(1, color=_STABLE_COLOR, lw=5, zorder=0, label="stable")]


def _broucke_backdrop(axes: Axes) -> list[Artist]:
    axes.update_datalim(_BROUCKE_CORNERS)
    axes.set_xscale("asinh", linear_width=_MAX_STABLE_ALPHA)
    axes.set_yscale("asinh", linear_width=_MAX_STABLE_ALPHA)
    axes.autoscale_view()
    axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
    is_wide = axes.bbox.width > _NARROW_WIDTH * axes.figure.dpi
    max_ticks = _MAX_TICKS if is_wide else _MAX_NARROW_TICKS
    for axis in (axes.xaxis, axes.yaxis):
        ends = np.array(axis.get_view_interval())
        decades_in_view = np.ptp(np.arcsinh(ends / _MAX_STABLE_ALPHA)) / math.log(10)
        stride = math.ceil(decades_in_view / max_ticks)
        powers = 10 ** np.arange(stride, _MAX_TICK_EXPONENT, stride, dtype=float)
        axis.set_major_locator(FixedLocator(sorted([*-powers, 0, *powers])))
        axis.set_major_formatter(FuncFormatter(_tick_text))
    axes.minorticks_off()
    return _broucke_lines(axes)


def _broucke_close_up(axes: Axes) -> list[Artist]:
    axes.set(xlim=_CLOSE_UP_ALPHA, ylim=_CLOSE_UP_BETA)
    return _broucke_lines(axes)


def _broucke_lines(axes: Axes) -> list[Artist]:
    """Shade the stable region, and draw the lines on which a family bifurcates."""
    near = np.linspace(-_MAX_STABLE_ALPHA, _MAX_STABLE_ALPHA, _NEAR_POINTS)
    far = np.geomspace(_MAX_STABLE_ALPHA, np.abs(axes.get_xlim()).max(), _FAR_POINTS)
    alpha = np.concatenate([-far[::-1], near, far])
    floor = np.maximum(root_line(near, 0), root_line(near, 1 / 2))
    roof = _collision_line(near)
    entries: list[Artist] = [
        axes.fill_between(near, floor, roof, color=_STABLE_COLOR, lw=0, label="stable", zorder=0)
    ]
    for turn, kind, dashes, label in _ROOT_LINES:
        color = BIFURCATION_SYMBOLS[kind].color
        entries += axes.plot(
            alpha, root_line(alpha, turn), dashes, color=color, lw=0.9, label=label, zorder=1
        )
    hopf = BIFURCATION_SYMBOLS["hopf"]
    entries += axes.plot(near, roof, color=hopf.color, lw=0.9, label=hopf.label, zorder=1)
    real_collisions = np.where(abs(alpha) < _MAX_STABLE_ALPHA, np.nan, _collision_line(alpha))
    entries += axes.plot(alpha, real_collisions, color=FAINT, lw=0.9, label="real pairs meet", zorder=1)
    return entries


def _collision_line(alpha: np.ndarray) -> np.ndarray:
    """Give the β at which the two pairs of multipliers coincide."""
    return alpha**2 / 4 + 2


def _tick_text(value: float, _: int) -> str:
    if abs(value) < _MIN_POWER_TICK:
        return f"{value:g}".replace("-", "−")
    sign = "-" if value < 0 else ""
    return f"${sign}10^{{{np.log10(abs(value)):.0f}}}$"
