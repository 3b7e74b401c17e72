"""The tori of a catalog as points in frequency space, or in any two columns."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from torusweep.catalogs.reader import Catalog
from torusweep.catalogs.storage.store import Location
from torusweep.errors import InputError
from torusweep.plots.colors import legend_dot, scatter_colored
from torusweep.plots.figures import INK, MUTED, axis_label, literal, new_figure, shortened, style_axes
from torusweep.plots.members import read_column, scalar_column
from torusweep.plots.resonances import draw_resonances

_PARENT_COLOR = "#c2304a"


def plot_surface(
    catalog: Catalog | Location,
    color: str = "jacobi",
    x: str = "omega0",
    y: str = "omega1",
    where: str | None = None,
) -> Figure:
    """One point a torus. In frequency space, the resonance lines and the parent orbits are drawn too."""
    opened = catalog if isinstance(catalog, Catalog) else Catalog(catalog)
    columns = {name: scalar_column(opened, "tori", name, axis=name in (x, y)) for name in (x, y, color)}
    rows = opened.select("tori", where).rows
    if not len(rows):
        raise InputError(f"no torus meets {where!r}" if where else f"{opened.path} holds no tori")
    xs, ys, values = (read_column(opened, "tori", rows, name) for name in (x, y, color))
    placed = np.isfinite(xs) & np.isfinite(ys)
    if not placed.any():
        raise InputError(f"no torus has a value for both {x!r} and {y!r}")

    figure = new_figure(9.6, 6.6)
    axes = figure.add_subplot()
    style_axes(axes)
    entries = scatter_colored(axes, xs[placed], ys[placed], values[placed], axis_label(columns[color]))
    axes.margins(0.04)
    axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())  # the tori alone set the view
    axes.set_xlabel(axis_label(columns[x]), color=INK)
    axes.set_ylabel(axis_label(columns[y]), color=INK)

    if {x, y} == {"omega0", "omega1"}:
        parents = parent_frequencies(opened)
        if len(parents["omega0"]):
            size = np.clip(1500 / len(parents[x]), 2, 9)
            axes.scatter(parents[x], parents[y], s=size, color=_PARENT_COLOR, linewidths=0, zorder=4)
            entries.append(legend_dot(_PARENT_COLOR, "periodic orbits", size=4))
        omega0, omega1 = (xs, ys) if x == "omega0" else (ys, xs)
        steepest = max(1, (omega1 / omega0)[placed].max())  # few tori turn more than once a period
        if draw_resonances(axes, steepest, swapped=x == "omega1"):
            entries.append(Line2D([], [], color=MUTED, lw=0.8, label=r"resonances $\omega_0:\omega_1$"))
    if entries:
        figure.legend(
            handles=entries, loc="outside lower center", ncols=min(len(entries), 6), frameon=False, fontsize=9
        )
    count = int(placed.sum())
    title = f"{count:,} {'torus' if count == 1 else 'tori'} in {opened.name}"
    title += f" with {where}" if where else ""
    axes.set_title(literal(shortened(title)), loc="left", pad=20, color=INK, fontsize=12)
    return figure


def parent_frequencies(catalog: Catalog) -> dict[str, np.ndarray]:
    """The frequencies of a torus of zero size, for each centre mode of each periodic orbit."""
    if (
        "orbits" not in catalog.tables
        or not {"centre_rho", "period"} <= catalog.table("orbits").by_name.keys()
    ):
        return {"omega0": np.empty(0), "omega1": np.empty(0)}
    orbits = catalog.read("orbits", catalog.select("orbits").rows, ["centre_rho", "period"])
    row, mode = np.nonzero(np.isfinite(orbits["centre_rho"]))
    period = orbits["period"][row]
    return {"omega0": 2 * np.pi / period, "omega1": orbits["centre_rho"][row, mode] / period}
