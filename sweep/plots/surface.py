"""The tori of a catalog as points in frequency space, or in any two columns."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from torusweep.atlas.atlas import as_atlas
from torusweep.catalogs.reader import Catalog
from torusweep.catalogs.storage.store import Location
from torusweep.errors import InputError
from torusweep.plots.colors import legend_dot, scatter_colored
from torusweep.plots.columns import axis_label, color_label, read_column, selected_rows
from torusweep.plots.figures import add_legend, heading, new_figure, style_axes, typeset
from torusweep.plots.resonances import draw_resonances
from torusweep.plots.styles import INK, MUTED
from torusweep.records.orbit import ORBITS
from torusweep.records.torus import TORI

#: The columns that are shown unless others are chosen.
DEFAULT_X = "omega0"
DEFAULT_Y = "omega1"
DEFAULT_COLOR = "jacobi"

# In inches.
_FIGURE_SIZE = (9.6, 6.6)
# Round the tori, as a fraction of their range.
_MARGIN = 0.04
_PARENT_COLOR = "#c2304a"
# In square points. The dots of the periodic orbits share a total area, and stay smaller than a few tori's.
_TOTAL_PARENT_AREA = 1500
_MIN_PARENT_AREA = 2
_MAX_PARENT_AREA = 9


def file_words(options: Mapping[str, str]) -> list[str]:
    """Name the figure's file for its colour, and for both axes if either was chosen."""
    color = options.get("color", DEFAULT_COLOR)
    if "x" in options or "y" in options:
        return [options.get("x", DEFAULT_X), options.get("y", DEFAULT_Y), color]
    return [color]


def plot_surface(
    catalog: Catalog | Location,
    color: str = DEFAULT_COLOR,
    x: str = DEFAULT_X,
    y: str = DEFAULT_Y,
    where: str | None = None,
) -> Figure:
    """Draw a dot for each torus of a catalog.

    In frequency space, the periodic orbits that the tori grow from are drawn too, and the lowest resonances
    whose labels fit.

    Parameters
    ----------
    catalog : Catalog, str or path
        A catalog, or its folder, URL or bundled name.
    color : str, default "jacobi"
        The column or expression that colours the tori. Values that span decades get a logarithmic scale, and
        text gets a legend.
    x : str, default "omega0"
        The column or expression along the horizontal axis.
    y : str, default "omega1"
        The column or expression along the vertical axis.
    where : str, optional
        A condition that the tori must meet.

    Returns
    -------
    matplotlib.figure.Figure
        The scatter.

    Raises
    ------
    InputError
        If a column is unknown or cannot be an axis, or no torus is selected.

    Examples
    --------
    >>> from torusweep.plots.surface import plot_surface
    >>> plot_surface("l2-quasi-halo", y="perilune_km").axes[0].get_ylabel()
    'periapsis (km)'
    """
    atlas = as_atlas(catalog)
    x_label = axis_label(atlas, TORI.name, x)
    y_label = axis_label(atlas, TORI.name, y)
    key_label = color_label(atlas, TORI.name, color)
    rows = selected_rows(atlas, TORI.name, where, "torus")
    xs, ys, values = (read_column(atlas, TORI.name, rows, name) for name in (x, y, color))
    placed = np.isfinite(xs) & np.isfinite(ys)
    if not placed.any():
        raise InputError(f"no torus has a value for both {x!r} and {y!r}")

    figure = new_figure(*_FIGURE_SIZE)
    axes = figure.add_subplot()
    style_axes(axes)
    entries = scatter_colored(axes, xs[placed], ys[placed], values[placed], key_label)
    axes.margins(_MARGIN)
    axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())  # the tori alone set the view
    axes.set_xlabel(x_label, color=INK)
    axes.set_ylabel(y_label, color=INK)
    if {x, y} == {"omega0", "omega1"}:
        entries += _add_parents(axes, atlas, x, y)
        entries += _add_resonances(axes, {x: xs[placed], y: ys[placed]}, swapped=x == "omega1")
    add_legend(figure, entries)
    count = int(placed.sum())
    noun = "torus" if count == 1 else "tori"
    title = heading(f"{count:,} {noun}", atlas.name, where)
    axes.set_title(title, loc="left", pad=20, color=INK, fontsize=12)
    return figure


def _add_parents(axes: Axes, catalog: Catalog, x: str, y: str) -> list[Line2D]:
    """Draw a torus of zero size for each centre mode of each periodic orbit."""
    needed = ["centre_rho", "period"]
    if ORBITS.name not in catalog.tables or not set(needed) <= catalog.table(ORBITS.name).by_name.keys():
        return []
    orbits = catalog.read(ORBITS.name, catalog.select(ORBITS.name).rows, needed)
    rows, modes = np.nonzero(np.isfinite(orbits["centre_rho"]))
    if not len(rows):
        return []
    periods = orbits["period"][rows]
    frequencies = {"omega0": 2 * np.pi / periods, "omega1": orbits["centre_rho"][rows, modes] / periods}
    area = np.clip(_TOTAL_PARENT_AREA / len(rows), _MIN_PARENT_AREA, _MAX_PARENT_AREA)
    axes.scatter(frequencies[x], frequencies[y], s=area, color=_PARENT_COLOR, linewidths=0, zorder=4)
    return [legend_dot(_PARENT_COLOR, "periodic orbits")]


def _add_resonances(axes: Axes, frequencies: dict[str, np.ndarray], *, swapped: bool) -> list[Line2D]:
    # Few tori turn more than once a period.
    max_ratio = max(1, (frequencies["omega1"] / frequencies["omega0"]).max())
    if not draw_resonances(axes, max_ratio, swapped=swapped):
        return []
    return [Line2D([], [], color=MUTED, lw=0.8, label=typeset("resonances omega0 : omega1"))]
