"""The bifurcation tree: which family grows from which."""

from collections import defaultdict

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from torusweep.atlas.atlas import as_atlas
from torusweep.catalogs.reader import Catalog
from torusweep.catalogs.schema import Rows
from torusweep.catalogs.storage.store import Location
from torusweep.errors import InputError
from torusweep.plots.columns import read_column, selected_rows
from torusweep.plots.figures import add_heading, add_legend, literal, new_figure
from torusweep.plots.members import NAME_COLUMNS, families_heading, family_label, with_model
from torusweep.plots.styles import INK, MUTED, mark_bifurcations
from torusweep.records.family import BIFURCATIONS, FAMILIES

# With more, the figure would be over two metres tall.
_MAX_FAMILIES = 200
_FAMILY_COLOR = "#0072b2"
_GUIDE_COLOR = "#e6eaee"
_CAPTION = "Bifurcations in order along each family, with their periods; then why it ends"
# The row of the parent of a family that has none.
_NO_PARENT = -1

# Along x, in steps from one bifurcation to the next.
_LEFT_EDGE = -0.3
_TAIL_LENGTH = 0.7
_REASON_GAP = 0.12
_REASON_WIDTH = 2
# Above the first family, in lines: room for the periods of its bifurcations.
_TOP_EDGE = -0.8

# In inches.
_STEP_WIDTH = 0.55
_NAMES_WIDTH = 2.2
_MIN_WIDTH = 9.6
_MAX_WIDTH = 60
_LINE_HEIGHT = 0.34
_TEXT_HEIGHT = 1.5


def plot_tree(catalog: Catalog | Location, where: str | None = None) -> Figure:
    """Draw a line for each family, with its bifurcations in order and the families that grow from them.

    Each bifurcation is shown with its period, and each family with the reason why it ends.

    Parameters
    ----------
    catalog : Catalog, str or path
        A catalog, or its folder, URL or bundled name.
    where : str, optional
        A condition on the rows of the table of families. Their ancestors are drawn too.

    Returns
    -------
    matplotlib.figure.Figure
        The tree.

    Raises
    ------
    InputError
        If no family is selected, or more than 200 would be drawn.
    """
    atlas = as_atlas(catalog)
    chosen = selected_rows(atlas, FAMILIES.name, where, "family").tolist()
    every_family = atlas.select(FAMILIES.name).rows
    families = atlas.read(FAMILIES.name, every_family, [*NAME_COLUMNS, "model_id", "end_reason"])
    origins = read_column(atlas, FAMILIES.name, every_family, "parent_id").tolist()
    every_bifurcation = atlas.select(BIFURCATIONS.name).rows
    bifurcations = atlas.read(
        BIFURCATIONS.name, every_bifurcation, ["family_id", "kind", "multiple", "period"]
    )
    parents = [int(bifurcations["family_id"][origin]) if origin >= 0 else _NO_PARENT for origin in origins]
    order = _depth_first(chosen, parents, origins)
    if len(order) > _MAX_FAMILIES:
        raise InputError(
            f"{len(order):,} families are too many for a tree (at most {_MAX_FAMILIES}); use --where"
        )

    figure = new_figure(1, 1)
    axes = figure.add_subplot()
    places: dict[int, tuple[float, int]] = {}
    names = []
    width = 0.0
    for line, row in enumerate(order):
        start, parent_line = places.get(origins[row], (0.0, line))
        own = np.flatnonzero(bifurcations["family_id"] == row).tolist()
        places |= {bifurcation: (start + step, line) for step, bifurcation in enumerate(own, start=1)}
        end = start + len(own) + _TAIL_LENGTH
        width = max(width, end + _REASON_WIDTH)
        axes.plot([start, start], [parent_line, line], color=MUTED, lw=0.7, zorder=1)
        axes.plot([start, end], [line, line], color=_FAMILY_COLOR, lw=1.6, solid_capstyle="butt", zorder=2)
        axes.plot([_LEFT_EDGE, start], [line, line], color=_GUIDE_COLOR, lw=0.6, zorder=0)
        reason = literal(families["end_reason"][row].replace("_", " "))
        axes.text(end + _REASON_GAP, line, reason, color=MUTED, fontsize=8, va="center", style="italic")
        name = family_label(*(families[column][row] for column in NAME_COLUMNS))
        names.append(literal(with_model(name, atlas, families["model_id"][row])))

    entries = _add_bifurcations(axes, bifurcations, places)
    axes.set(xlim=(_LEFT_EDGE, width), ylim=(len(order) - 0.5, _TOP_EDGE), xticks=[])
    axes.set_yticks(range(len(order)), names, fontsize=9, color=INK)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    axes.set_xlabel(_CAPTION, color=MUTED, fontsize=9)
    figure_width = np.clip(_NAMES_WIDTH + _STEP_WIDTH * width, _MIN_WIDTH, _MAX_WIDTH)
    figure.set_size_inches(figure_width, _TEXT_HEIGHT + _LINE_HEIGHT * len(order))
    add_legend(figure, entries)
    add_heading(figure, families_heading(len(chosen), atlas, where))
    return figure


def _add_bifurcations(axes: Axes, bifurcations: Rows, places: dict[int, tuple[float, int]]) -> list[Line2D]:
    """Mark the bifurcations with these rows at these places, each under its period."""
    if not places:
        return []
    x, y = np.array(list(places.values())).T
    entries = mark_bifurcations(axes, x, y, bifurcations["kind"][list(places)], size=7)
    for row, place in places.items():
        text = f"{bifurcations['period'][row]:.4g}"
        multiple = bifurcations["multiple"][row]
        if multiple > 2:  # the symbol tells a lower one
            text += f" ×{multiple}"
        axes.annotate(text, place, (0, 6), textcoords="offset points", ha="center", fontsize=6.5, color=INK)
    return entries


def _depth_first(chosen: list[int], parents: list[int], origins: list[int]) -> list[int]:
    """Order the chosen families and their ancestors. The last to branch off comes first, so that no lines cross."""
    children: dict[int, set[int]] = defaultdict(set)
    for row in chosen:
        while row != _NO_PARENT and row not in children[parents[row]]:
            children[parents[row]].add(row)
            row = parents[row]
    order = []
    waiting = [_NO_PARENT]
    while waiting:
        order.append(waiting.pop())
        waiting += sorted(children[order[-1]], key=lambda row: (origins[row], -row))
    return order[1:]
