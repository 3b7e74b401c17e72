"""A quantity over the two angles of a torus, with its eclipses."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from torusweep.atlas.atlas import as_atlas
from torusweep.catalogs.reader import Catalog
from torusweep.catalogs.storage.store import Location
from torusweep.plots.columns import axis_label, read_column, selected_rows
from torusweep.plots.figures import add_panel_title, grid_shape, literal, new_figure, style_axes
from torusweep.records.torus_map import MAP_POINTS, MAPS

# Each panel has its own colour bar and a long title, so a grid of three by three fills a page.
_MAX_MAPS = 9
# In inches: the size of a panel, and the room round the grid.
_PANEL_WIDTH = 5
_PANEL_HEIGHT = 3.6
_TEXT_WIDTH = 2
_TEXT_HEIGHT = 1
_ECLIPSE_COLOR = "#e8242e"
_SHADOW = "shadow_secondary + shadow_primary"
# Both angles run from 0 to 2, in units of π.
_IMAGE_STYLE: dict[str, Any] = {
    "origin": "lower",
    "extent": (0, 2, 0, 2),
    "aspect": "auto",
    "interpolation": "nearest",
}


def plot_torus_maps(
    catalog: Catalog | Location, color: str = "altitude_km", where: str | None = None
) -> Figure:
    """Draw a quantity over the two angles of each mapped torus, with any eclipses in red.

    Parameters
    ----------
    catalog : Catalog, str or path
        A catalog, or its folder, URL or bundled name.
    color : str, default "altitude_km"
        The column or expression of the maps' points that is shown.
    where : str, optional
        A condition that the maps must meet.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each of the first nine maps.
    """
    atlas = as_atlas(catalog)
    label = axis_label(atlas, MAP_POINTS.name, color)
    x_label, y_label = (
        f"{literal(atlas.describe(MAP_POINTS.name, angle).long_name)}/π" for angle in ("theta0", "theta1")
    )
    rows = selected_rows(atlas, MAPS.name, where)[:_MAX_MAPS]
    panel_rows, panel_columns = grid_shape(len(rows))
    figure = new_figure(_TEXT_WIDTH + _PANEL_WIDTH * panel_columns, _TEXT_HEIGHT + _PANEL_HEIGHT * panel_rows)
    for place, row in enumerate(rows.tolist(), start=1):
        stored = atlas.row(MAPS.name, row)
        points = atlas.select(MAP_POINTS.name, f"map_id == {row}").rows
        values, shadow = (
            read_column(atlas, MAP_POINTS.name, points, name).reshape(stored["along"], -1).T
            for name in (color, _SHADOW)
        )
        axes = figure.add_subplot(panel_rows, panel_columns, place)
        figure.colorbar(axes.imshow(values, **_IMAGE_STYLE), label=label)
        axes.imshow(np.where(shadow > 0, 1.0, np.nan), cmap=ListedColormap([_ECLIPSE_COLOR]), **_IMAGE_STYLE)
        axes.set(xlabel=x_label, ylabel=y_label)
        add_panel_title(axes, f"Torus {stored['torus_id']}{_eclipse_counts(stored)}")
        style_axes(axes)
    return figure


def _eclipse_counts(row: Mapping[str, Any]) -> str:
    """Word a map's eclipses for its title. Catalogs without a count for each body have only the total."""
    if row["eclipse_patches"] < 0:
        return ""
    if row.get("eclipse_patches_secondary", -1) < 0:
        return f", {row['eclipse_patches']} patches of eclipse"
    smaller = row["eclipse_patches_secondary"]
    larger = row["eclipse_patches_primary"]
    return f", eclipse patches: {smaller} of the smaller body, {larger} of the larger"
