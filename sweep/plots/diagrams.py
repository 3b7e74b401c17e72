"""Families as curves: period against Jacobi constant, the stability index, and Broucke's diagram."""

import math
from collections.abc import Callable

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, NullFormatter

from torusweep.catalogs.errors import QueryError
from torusweep.catalogs.reader import Catalog
from torusweep.catalogs.storage.store import Location
from torusweep.plots.colors import scatter_colored
from torusweep.plots.figures import FAINT, INK, axis_label, literal, new_figure, style_axes
from torusweep.plots.marks import MARKS, mark_bifurcations
from torusweep.plots.members import Members, read_column, scalar_column, select_families, stretches
from torusweep.plots.panels import MAX_TOGETHER, add_heading, add_legend, grid_shape

# Dark, to stand apart from the colours of the bifurcations.
_FAMILY_COLORS = ("#14508c", "#00996b", "#8a3fb0", "#7a5a1e")
# Broucke's axes are nearly linear this far, which takes in the stable orbits, and logarithmic beyond.
_LINEAR = 4.0
_STABLE = "#d5efe3"

Backdrop = Callable[[Axes], list[Artist]]


def plot_periods(
    catalog: Catalog | Location,
    color: str | None = None,
    x: str = "jacobi",
    y: str = "period",
    where: str | None = None,
) -> Figure:
    """Each family as a curve with its bifurcations. With `color`, all share one frame."""
    return _diagram(catalog, color, x, y, where, lambda axes: [])


def plot_stability(
    catalog: Catalog | Location, color: str | None = None, x: str = "period", where: str | None = None
) -> Figure:
    """The stability index along each family, with its bifurcations."""
    return _diagram(catalog, color, x, "stability", where, _stability_backdrop)


def plot_broucke(catalog: Catalog | Location, color: str | None = None, where: str | None = None) -> Figure:
    """Each family in the plane of α and β, where it bifurcates as it crosses a line (Broucke 1969)."""
    return _diagram(
        catalog, color, "broucke_alpha", "broucke_beta", where, _broucke_backdrop, _broucke_detail
    )


def root_line(alpha: np.ndarray, turn: float) -> np.ndarray:
    """The β at which exp(2πi·turn) is a multiplier: s = λ + 1/λ solves s² + αs + β - 2 = 0."""
    s = 2 * np.cos(2 * np.pi * turn)
    return 2 - s * s - alpha * s


def _diagram(
    catalog: Catalog | Location,
    color: str | None,
    x: str,
    y: str,
    where: str | None,
    backdrop: Backdrop,
    detail: Backdrop | None = None,
) -> Figure:
    """`detail` sets up a second view, if the families share a frame."""
    opened = catalog if isinstance(catalog, Catalog) else Catalog(catalog)
    across, up = (axis_label(scalar_column(opened, "orbits", name, axis=True)) for name in (x, y))
    families = select_families(opened, where)
    together = bool(color) or len(families) <= MAX_TOGETHER
    if together:
        views = [(families, each) for each in (backdrop, detail) if each]
        rows, columns = 1, len(views)
        figure = new_figure(13 if detail else 9.6, 6.6)
    else:
        views = [([family], backdrop) for family in families]
        rows, columns = grid_shape(len(families), "--where or --color")
        figure = new_figure(3.1 * columns + 0.4, 2.4 * rows + 1.2)
    entries: list[Artist] = []
    for place, (group, finish) in enumerate(views, start=1):
        axes = figure.add_subplot(rows, columns, place)
        style_axes(axes)
        for family, shade in zip(group, [FAINT] * len(group) if color else _FAMILY_COLORS, strict=False):
            curve = _draw_family(axes, opened, family, x, y, shade, dots=not color)
            entries += [curve] * (together and not color)
        if color:
            label = axis_label(scalar_column(opened, "orbits", color))
            members = np.concatenate([family.rows for family in group])
            xs, ys, values = (read_column(opened, "orbits", members, name) for name in (x, y, color))
            entries += scatter_colored(axes, xs, ys, values, label)
        entries += _draw_bifurcations(axes, opened, group, x, y, 6 if together and not color else 4.5)
        entries += finish(axes)
        if together:
            axes.set_xlabel(across, color=INK)
            axes.set_ylabel(up, color=INK)
        else:
            axes.set_title(literal(group[0].name), loc="left", color=INK, fontsize=10)
            axes.tick_params(labelsize=8)
            axes.set_xlabel(across if place > len(families) - columns else "", color=INK)
            axes.set_ylabel(up if place % columns == 1 else "", color=INK)
    add_legend(figure, entries)
    add_heading(figure, len(families), opened.name, where)
    return figure


def _draw_family(
    axes: Axes, catalog: Catalog, family: Members, x: str, y: str, color: str, dots: bool
) -> Artist:
    xs, ys = (read_column(catalog, "orbits", family.rows, name).astype(float) for name in (x, y))
    for places in stretches(family.rows):
        # Subdivided, so that a step crosses the same lines on a warped scale as on a linear one.
        fine = np.linspace(places[0], places[-1], 16 * len(places) - 15)
        axes.plot(
            *(np.interp(fine, places, values[places]) for values in (xs, ys)), color=color, lw=1.1, zorder=1.8
        )
    size = 0 if not dots else 3 if len(xs) < 120 else 1.1
    return axes.plot(
        xs, ys, "o", color=color, markersize=size, markeredgewidth=0, label=f" {literal(family.name)}"
    )[0]


def _draw_bifurcations(
    axes: Axes, catalog: Catalog, families: list[Members], x: str, y: str, size: float
) -> list[Artist]:
    rows = np.concatenate([family.bifurcations for family in families])
    if not len(rows):
        return []
    try:
        xs, ys, kinds = (read_column(catalog, "bifurcations", rows, name) for name in (x, y, "kind"))
    except QueryError:  # an axis that only orbits have
        return []
    return [*mark_bifurcations(axes, xs, ys, kinds, size)]


def _stability_backdrop(axes: Axes) -> list[Artist]:
    axes.set_yscale("log")
    top = max(axes.dataLim.y1, 10)
    axes.set_ylim(top**-0.06, top**1.06)
    axes.yaxis.set_minor_formatter(NullFormatter())
    return [axes.axhline(1, color=_STABLE, lw=5, zorder=0, label="stable")]


def _broucke_backdrop(axes: Axes) -> list[Artist]:
    axes.update_datalim([(-6, -4), (6, 8)])
    axes.set_xscale("asinh", linear_width=_LINEAR)
    axes.set_yscale("asinh", linear_width=_LINEAR)
    axes.autoscale_view()
    axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
    most = 10 if axes.bbox.width > 4 * axes.figure.dpi else 5
    for axis in (axes.xaxis, axes.yaxis):
        ends = np.array(axis.get_view_interval())
        stride = math.ceil(np.ptp(np.arcsinh(ends / _LINEAR)) / math.log(10) / most)
        decades = 10.0 ** np.arange(stride, 20, stride)
        ticks = np.concatenate([-decades, [0], decades])
        axis.set_major_locator(FixedLocator(sorted(ticks)))
        axis.set_major_formatter(FuncFormatter(_short_number))
    axes.minorticks_off()
    return _broucke_lines(axes)


def _broucke_detail(axes: Axes) -> list[Artist]:
    axes.set(xlim=(-5, 5), ylim=(-4, 8))
    return _broucke_lines(axes)


def _broucke_lines(axes: Axes) -> list[Artist]:
    far = np.geomspace(4, np.abs(axes.get_xlim()).max(), 300)
    near = np.linspace(-4, 4, 81)
    alpha = np.concatenate([-far[::-1], near, far])
    floor, roof = np.maximum(root_line(near, 0), root_line(near, 1 / 2)), near**2 / 4 + 2
    entries: list[Artist] = [
        axes.fill_between(near, floor, roof, color=_STABLE, lw=0, label="stable", zorder=0)
    ]
    for turn, kind, dashes, label in (
        (0, "tangent", "-", "tangent or fold"),
        (1 / 2, "period-doubling", "-", "period doubling"),
        (1 / 3, "period-m", "--", "period 3"),
        (1 / 4, "period-m", ":", "period 4"),
    ):
        entries += axes.plot(
            alpha, root_line(alpha, turn), dashes, color=MARKS[kind][1], lw=0.9, label=label, zorder=1
        )
    entries += axes.plot(near, roof, color=MARKS["hopf"][1], lw=0.9, label="secondary Hopf", zorder=1)
    return entries + axes.plot(
        alpha,
        np.where(abs(alpha) < 4, np.nan, alpha**2 / 4 + 2),
        color=FAINT,
        lw=0.9,
        label="real pairs meet",
        zorder=1,
    )


def _short_number(value: float, _: int) -> str:
    if abs(value) < 1000:
        return f"{value:g}".replace("-", "−")
    return f"${'-' * bool(value < 0)}10^{{{np.log10(abs(value)):.0f}}}$"
