"""Any table as a map of points: sections, impact sites and families of connections."""

from itertools import groupby

import numpy as np
from matplotlib.figure import Figure

from torusweep.catalogs.reader import Catalog
from torusweep.errors import InputError
from torusweep.plots.colors import scatter_colored
from torusweep.plots.figures import FAINT, INK, axis_label, literal, new_figure, shortened, style_axes
from torusweep.plots.marks import mark_bifurcations
from torusweep.plots.members import read_column, scalar_column
from torusweep.plots.panels import add_legend

_COMPONENTS = {f"state[{k}]": name for k, name in enumerate(("x", "y", "z", "vx", "vy", "vz"))}


def selected_rows(catalog: Catalog, table: str, where: str | None) -> np.ndarray:
    rows = catalog.select(table, where).rows
    if not len(rows):
        raise InputError(
            f"no row of {table} meets {where!r}" if where else f"{catalog.path} holds no {table}"
        )
    return rows


def plot_table(catalog: Catalog, table: str, x: str, y: str, color: str, where: str | None = None) -> Figure:
    """One point a row."""
    columns = {name: scalar_column(catalog, table, name, axis=name in (x, y)) for name in (x, y, color)}
    labels = {name: _COMPONENTS.get(name) or axis_label(column) for name, column in columns.items()}
    rows = selected_rows(catalog, table, where)
    xs, ys, values = (read_column(catalog, table, rows, name) for name in (x, y, color))
    figure = new_figure(9.6, 6.2)
    axes = figure.add_subplot()
    style_axes(axes)
    add_legend(figure, scatter_colored(axes, xs, ys, values, labels[color]))
    axes.set_xlabel(labels[x], color=INK)
    axes.set_ylabel(labels[y], color=INK)
    axes.ticklabel_format(useOffset=False)
    title = f"{len(rows):,} {table.replace('_', ' ')} in {catalog.name}" + (f" with {where}" if where else "")
    axes.set_title(literal(shortened(title)), loc="left", color=INK, fontsize=12)
    return figure


def plot_section(
    catalog: Catalog,
    x: str = "state[1]",
    y: str = "state[4]",
    color: str = "manifold",
    where: str | None = None,
) -> Figure:
    """A Poincaré map."""
    return plot_table(catalog, "crossings", x, y, color, where)


def plot_impacts(catalog: Catalog, color: str = "angle_deg", where: str | None = None) -> Figure:
    figure = plot_table(catalog, "impacts", "longitude_deg", "latitude_deg", color, where)
    axes = figure.axes[0]
    axes.set(xlim=(-180, 180), ylim=(-90, 90), xticks=range(-180, 181, 60), yticks=range(-90, 91, 30))
    axes.set_aspect("equal")
    axes.grid(color=FAINT, linewidth=0.5)
    figure.set_figheight(5.0)
    return figure


def plot_connections(
    catalog: Catalog,
    x: str = "jacobi",
    y: str = "state[1]",
    color: str = "flight_time",
    where: str | None = None,
) -> Figure:
    """With the members of each family joined, and its folds marked."""
    figure = plot_table(catalog, "connections", x, y, color, where)
    rows, axes = selected_rows(catalog, "connections", where), figure.axes[0]
    xs, ys, families, folds = (
        read_column(catalog, "connections", rows, name) for name in (x, y, "connection_family_id", "fold")
    )
    # Within one run of rows, the row less its place is constant.
    for (family, _), run in groupby(range(len(rows)), lambda k: (families[k], rows[k] - k)):
        if family >= 0:
            places = list(run)
            axes.plot(xs[places], ys[places], color=FAINT, linewidth=1, zorder=1)
    if entries := mark_bifurcations(axes, xs, ys, np.where(folds, "fold", "")):
        axes.legend(handles=entries, frameon=False)
    return figure
