"""The Pareto fronts of transfers, in Δv and flight time."""

from typing import Any, NamedTuple

from matplotlib.figure import Figure

from torusweep.atlas.atlas import as_atlas
from torusweep.catalogs.reader import Catalog
from torusweep.catalogs.storage.store import Location
from torusweep.plots.columns import axis_label, selected_rows
from torusweep.plots.figures import literal, new_figure, style_axes
from torusweep.plots.members import family_label
from torusweep.plots.styles import INK
from torusweep.records.front import DATED_ROUTE, FRONTS, ROUTES_ON_CIRCLES

# In inches.
_FIGURE_SIZE = (11, 6.2)
# Matplotlib's colours repeat after ten lines, so each ten get another marker.
_COLOR_COUNT = 10
_MARKERS = ("o", "s")
_MAX_FRONTS = _COLOR_COUNT * len(_MARKERS)
_X = "flight_days"
_Y = "dv_mps"


class _Front(NamedTuple):
    """The columns that the rows of one front share. The earliest catalogs have no `arrival_system`."""

    rank: int
    route: str
    departure_family: str
    departure_point: int
    arrival_system: str = ""

    @property
    def is_dated(self) -> bool:
        """Whether the planets are in their true places."""
        return self.route == DATED_ROUTE


def plot_fronts(catalog: Catalog | Location, where: str | None = None) -> Figure:
    """Draw the twenty best Pareto fronts of Δv against flight time, each with its rank.

    Lambert's, which alone has the planets in their true places, is dashed.

    Parameters
    ----------
    catalog : Catalog, str or path
        A catalog, or its folder, URL or bundled name.
    where : str, optional
        A condition that the points of the fronts must meet.

    Returns
    -------
    matplotlib.figure.Figure
        A stepped line for each route and family.
    """
    atlas = as_atlas(catalog)
    keys = [key for key in _Front._fields if key in atlas.table(FRONTS.name).by_name]
    points = atlas.read(FRONTS.name, selected_rows(atlas, FRONTS.name, where), [*keys, _X, _Y])
    front_of_point = [_Front(*values) for values in zip(*(points[key].tolist() for key in keys), strict=True)]
    has_several_targets = len({front.arrival_system for front in front_of_point}) > 1
    best = sorted(set(front_of_point))[:_MAX_FRONTS]
    best.sort(key=lambda front: (front.arrival_system, front.is_dated))

    figure = new_figure(*_FIGURE_SIZE)
    axes = figure.add_subplot()
    style_axes(axes)
    for index, front in enumerate(best):
        own = [each == front for each in front_of_point]
        label = literal(_label(front, with_target=has_several_targets))
        axes.plot(points[_X][own], points[_Y][own], label=label, **_line_style(front, index))
    axes.set(xlabel=axis_label(atlas, FRONTS.name, _X), ylabel=axis_label(atlas, FRONTS.name, _Y))
    axes.set_title(literal(f"Pareto fronts in {atlas.name}"), loc="left", color=INK, fontsize=12)
    figure.legend(loc="outside right center", frameon=False, fontsize=9)
    return figure


def _label(front: _Front, *, with_target: bool) -> str:
    label = f"{front.rank}. {front.route}, {family_label(front.departure_family, front.departure_point)}"
    if with_target:
        label += f" to {front.arrival_system}"
    if front.is_dated:
        label += " (true dates)"
    elif front.route in ROUTES_ON_CIRCLES:
        label += " (on circles)"
    return label


def _line_style(front: _Front, index: int) -> dict[str, Any]:
    style = {"drawstyle": "steps-post", "linewidth": 1, "linestyle": "--" if front.is_dated else "-"}
    if front.route == "hohmann":  # a single point
        return style | {"marker": "*", "markersize": 14}
    return style | {"marker": _MARKERS[index // _COLOR_COUNT], "markersize": 3}
