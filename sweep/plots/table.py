"""Any table as a scatter of three of its columns."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from torusweep.atlas.atlas import as_atlas
from torusweep.catalogs.reader import Catalog
from torusweep.catalogs.storage.store import Location
from torusweep.plots.colors import scatter_colored
from torusweep.plots.columns import axis_label, color_label, model_label, read_column, selected_rows
from torusweep.plots.figures import (
    MAX_TOGETHER,
    add_heading,
    add_legend,
    add_panel_title,
    grid_shape,
    heading,
    new_figure,
    style_axes,
)

# In inches: a figure of one panel, and then the width, the room for text and each row of a figure of several.
_SINGLE_SIZE = (9.6, 6.2)
_GRID_WIDTH = 13
_TEXT_HEIGHT = 1.2
_ROW_HEIGHT = 4


def plot_table(
    catalog: Catalog | Location, table: str, x: str, y: str, color: str, where: str | None = None
) -> Figure:
    """Draw a dot for each row of a table, with a panel for each model if there are a few.

    Parameters
    ----------
    catalog : Catalog, str or path
        A catalog, or its folder, URL or bundled name.
    table : str
        The name of the table.
    x, y : str
        The columns or expressions along the axes.
    color : str
        The column or expression that colours the dots.
    where : str, optional
        A condition that the rows must meet.

    Returns
    -------
    matplotlib.figure.Figure
        The scatter.
    """
    figure, _ = scatter_panels(as_atlas(catalog), table, x, y, color, where)
    return figure


def scatter_panels(
    catalog: Catalog, table: str, x: str, y: str, color: str, where: str | None
) -> tuple[Figure, list[tuple[Axes, np.ndarray]]]:
    """Draw the figure of `plot_table`, and return it with each panel and that panel's rows."""
    x_label = axis_label(catalog, table, x)
    y_label = axis_label(catalog, table, y)
    key_label = color_label(catalog, table, color)
    rows = selected_rows(catalog, table, where)
    groups = _rows_by_model(catalog, table, rows)
    panel_rows, panel_columns = grid_shape(len(groups))
    if len(groups) == 1:
        figure = new_figure(*_SINGLE_SIZE)
    else:
        figure = new_figure(_GRID_WIDTH, _TEXT_HEIGHT + _ROW_HEIGHT * panel_rows)

    entries = []
    panels = []
    for place, (title, own_rows) in enumerate(groups, start=1):
        axes = figure.add_subplot(panel_rows, panel_columns, place)
        style_axes(axes)
        xs, ys, values = (read_column(catalog, table, own_rows, name) for name in (x, y, color))
        entries += scatter_colored(axes, xs, ys, values, key_label)
        axes.set(xlabel=x_label, ylabel=y_label)
        axes.ticklabel_format(useOffset=False)
        axes.locator_params(axis="x", nbins=6)
        add_panel_title(axes, title)
        panels.append((axes, own_rows))
    add_legend(figure, entries)
    add_heading(figure, heading(f"{len(rows):,} {table.replace('_', ' ')}", catalog.name, where))
    return figure, panels


def _rows_by_model(catalog: Catalog, table: str, rows: np.ndarray) -> list[tuple[str, np.ndarray]]:
    """Give the title and the rows of each panel. The rows of one model, or of very many, share a panel."""
    if "model_id" in catalog.table(table).by_name:
        model_ids = read_column(catalog, table, rows, "model_id")
        distinct = np.unique(model_ids).tolist()
        if 1 < len(distinct) <= MAX_TOGETHER:
            return [(model_label(catalog, each), rows[model_ids == each]) for each in distinct]
    return [("", rows)]
