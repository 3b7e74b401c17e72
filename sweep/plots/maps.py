"""Any table as a map of points: sections, impact sites, families of connections, and the maps of tori."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from torusweep.catalogs.reader import Catalog
from torusweep.errors import InputError
from torusweep.plots.colors import scatter_colored
from torusweep.plots.figures import FAINT, INK, axis_label, literal, new_figure, shortened, style_axes
from torusweep.plots.marks import mark_bifurcations
from torusweep.plots.members import family_label, model_label, read_column, scalar_column
from torusweep.plots.panels import MAX_TOGETHER, add_legend, grid_shape

_COMPONENTS = {f"state[{k}]": name for k, name in enumerate(("x", "y", "z", "vx", "vy", "vz"))} | {
    f"arrival_phases[{k}]": f"θ{k} at arrival (rad)" for k in range(2)
}


def selected_rows(catalog: Catalog, table: str, where: str | None) -> np.ndarray:
    rows = catalog.select(table, where).rows
    if not len(rows):
        raise InputError(
            f"no row of {table} meets {where!r}" if where else f"{catalog.path} holds no {table}"
        )
    return rows


def plot_table(catalog: Catalog, table: str, x: str, y: str, color: str, where: str | None = None) -> Figure:
    """One point a row, and one panel a model if there are a few."""
    return _panels(catalog, table, x, y, color, where)[0]


def _panels(
    catalog: Catalog, table: str, x: str, y: str, color: str, where: str | None
) -> tuple[Figure, list[tuple[Axes, np.ndarray]]]:
    """The figure, and each panel with its rows."""
    columns = {name: scalar_column(catalog, table, name, axis=name in (x, y)) for name in (x, y, color)}
    labels = {name: _COMPONENTS.get(name) or axis_label(column) for name, column in columns.items()}
    rows = selected_rows(catalog, table, where)
    ids = read_column(catalog, table, rows, "model_id")
    models = np.unique(ids).tolist()
    shares = [rows[ids == each] for each in models] if len(models) <= MAX_TOGETHER else [rows]
    shape = grid_shape(len(shares), "--where")
    figure, entries, panels = (
        new_figure(*((9.6, 6.2) if len(shares) == 1 else (13, 1.2 + 4 * shape[0]))),
        [],
        [],
    )
    for k, share in enumerate(shares):
        axes = figure.add_subplot(*shape, k + 1)
        style_axes(axes)
        xs, ys, values = (read_column(catalog, table, share, name) for name in (x, y, color))
        entries += scatter_colored(axes, xs, ys, values, labels[color])
        axes.set(xlabel=labels[x], ylabel=labels[y])
        axes.ticklabel_format(useOffset=False)
        axes.locator_params(axis="x", nbins=6)
        if len(shares) > 1:
            axes.set_title(literal(model_label(catalog, models[k])[2:]), loc="left", color=INK, fontsize=10)
        panels.append((axes, share))
    add_legend(figure, entries)
    title = f"{len(rows):,} {table.replace('_', ' ')} in {catalog.name}" + (f" with {where}" if where else "")
    figure.suptitle(literal(shortened(title)), x=0.02, ha="left", color=INK, fontsize=12)
    return figure, panels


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
    figure, panels = _panels(catalog, "impacts", "longitude_deg", "latitude_deg", color, where)
    for axes, _ in panels:
        axes.set(xlim=(-180, 180), ylim=(-90, 90), xticks=range(-180, 181, 60), yticks=range(-90, 91, 30))
        axes.grid(color=FAINT, linewidth=0.5)
    return figure


def plot_formations(
    catalog: Catalog,
    x: str = "chief_energy",
    y: str = "chief_hz",
    color: str = "chief_node_drift_deg",
    where: str | None = None,
) -> Figure:
    return plot_table(catalog, "formations", x, y, color, where)


def plot_transfers(
    catalog: Catalog,
    x: str = "flight_days",
    y: str = "dv_mps",
    color: str = "route",
    where: str | None = None,
) -> Figure:
    return plot_table(catalog, "transfers", x, y, color, where)


def plot_arrivals(catalog: Catalog, color: str = "flight_days", where: str | None = None) -> Figure:
    """Where on its torus each transfer arrives."""
    return plot_table(catalog, "transfers", "arrival_phases[0]", "arrival_phases[1]", color, where)


def plot_phases(catalog: Catalog, color: str = "dv_mps", where: str | None = "search_id == 0") -> Figure:
    """The cheapest transfer from each point of a torus, or with color="transfers" their number."""
    return plot_table(catalog, "phase_maps", "theta0", "theta1", color, where)


def plot_fronts(catalog: Catalog, where: str | None = None) -> Figure:
    """Each front with its rank. Lambert's, which alone has the planets in their true places, is dashed."""
    stored = {column.name for column in catalog.table("fronts").columns}
    keys = [
        key
        for key in ("rank", "route", "departure_family", "departure_point", "arrival_system")
        if key in stored
    ]
    rows = catalog.read("fronts", selected_rows(catalog, "fronts", where), [*keys, "flight_days", "dv_mps"])
    figure = new_figure(11, 6.2)
    axes = figure.add_subplot()
    style_axes(axes)
    groups = list(zip(*(rows[key].tolist() for key in keys), strict=True))
    has_targets = len(set(rows.get("arrival_system", ()))) > 1
    shown = sorted(sorted(set(groups))[:20], key=lambda group: (group[4:], group[1] == "lambert"))
    for k, group in enumerate(shown):
        rank, route, family, point, *target = group
        own = [each == group for each in groups]
        style: dict[str, Any] = (
            {"marker": "*", "markersize": 14}
            if route == "hohmann"
            else {"marker": "os"[k // 10], "markersize": 3}
        )
        label = f"{rank}. {route}, {family_label(family, point, '')}"
        if has_targets:
            label += f" to {target[0]}"
        if route == "lambert":
            label += " (true dates)"
            style["linestyle"] = "--"
        elif route in ("patched", "direct", "staged", "hohmann"):
            label += " (on circles)"
        axes.plot(
            rows["flight_days"][own],
            rows["dv_mps"][own],
            drawstyle="steps-post",
            linewidth=1,
            label=literal(label),
            **style,
        )
    axes.set(xlabel="flight time (days)", ylabel="total Δv (m/s)")
    axes.set_title(literal(f"Pareto fronts in {catalog.name}"), loc="left", color=INK, fontsize=12)
    figure.legend(loc="outside right center", frameon=False, fontsize=9)
    return figure


def plot_torus_maps(catalog: Catalog, color: str = "altitude_km", where: str | None = None) -> Figure:
    """A panel for each of the first maps that meet `where`, with any eclipses in red."""
    label, rows = (
        axis_label(scalar_column(catalog, "map_points", color, axis=True)),
        selected_rows(catalog, "maps", where)[:9],
    )
    shape = grid_shape(len(rows), "--where")
    figure = new_figure(2 + 5 * shape[1], 1 + 3.6 * shape[0])
    for k, row in enumerate(rows.tolist()):
        own, points = catalog.row("maps", row), catalog.select("map_points", f"map_id == {row}").rows
        values, dark = (
            read_column(catalog, "map_points", points, name).reshape(own["along"], -1).T
            for name in (color, "shadow_secondary + shadow_primary")
        )
        axes = figure.add_subplot(*shape, k + 1)
        style: dict[str, Any] = {
            "origin": "lower",
            "extent": (0, 2, 0, 2),
            "aspect": "auto",
            "interpolation": "nearest",
        }
        figure.colorbar(axes.imshow(values, **style), label=label)
        axes.imshow(np.where(dark > 0, 1.0, np.nan), cmap=ListedColormap(["#e8242e"]), **style)
        axes.set(xlabel="θ0/π", ylabel="θ1/π")
        axes.set_title(f"Torus {own['torus_id']}{_eclipse_counts(own)}", loc="left", color=INK, fontsize=10)
        style_axes(axes)
    return figure


def _eclipse_counts(row: Mapping[str, Any]) -> str:
    """For a title. Catalogs without a count for each body have only the total."""
    if row["eclipse_patches"] < 0:
        return ""
    if row.get("eclipse_patches_secondary", -1) < 0:
        return f", {row['eclipse_patches']} patches of eclipse"
    smaller, larger = row["eclipse_patches_secondary"], row["eclipse_patches_primary"]
    return f", eclipse patches: {smaller} of the smaller body, {larger} of the larger"


def plot_connections(
    catalog: Catalog,
    x: str = "jacobi",
    y: str = "state[1]",
    color: str = "flight_time",
    where: str | None = None,
) -> Figure:
    """With the members of each family joined, and its folds marked."""
    figure, panels = _panels(catalog, "connections", x, y, color, where)
    for axes, rows in panels:
        xs, ys, families, folds = (
            read_column(catalog, "connections", rows, name) for name in (x, y, "connection_family_id", "fold")
        )
        breaks = np.flatnonzero((np.diff(rows) > 1) | (np.diff(families) != 0)) + 1
        for run in np.split(np.arange(len(rows)), breaks):
            if families[run[0]] >= 0:
                axes.plot(xs[run], ys[run], color=FAINT, linewidth=1, zorder=1)
        if entries := mark_bifurcations(axes, xs, ys, np.where(folds, "fold", "")):
            axes.legend(handles=entries, frameon=False)
    return figure
