"""The one renderer of things in space: in 3-D and in projections, to scale beside the bodies."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d import Axes3D
from mpl_toolkits.mplot3d.art3d import Line3DCollection

from torusweep.errors import InputError
from torusweep.measures import labelled
from torusweep.models.model import Model
from torusweep.plots.figures import add_heading, add_legend, fitted, literal, new_figure, style_axes
from torusweep.plots.solids import DisplayFrame, Solid, add_shaded_faces, grid_faces
from torusweep.plots.styles import FAINT, INK, MUTED, STROKES, Stroke, stroke_of
from torusweep.records.paths import Drawing

#: The width and height of a figure of one scene, in inches.
SCENE_SIZE = (11, 7.2)
#: The indices of the coordinates in each projection.
XY_PLANE = [0, 1]
XZ_PLANE = [0, 2]
YZ_PLANE = [1, 2]
#: The most ticks up the side of a projection that has a figure's whole height, and of one that shares it.
LARGE_PANEL_TICKS = 7
_SMALL_PANEL_TICKS = 5

# These are fractions of the longest side of the box round what is drawn.
# A body or a libration point this near the box is brought into view, since it costs little room.
_MAX_BODY_DISTANCE = 0.25
_MAX_POINT_DISTANCE = 0.15
# A thinner box than this holds nothing but rounding errors in z.
_MAX_PLANAR_THICKNESS = 1e-9
# A flat scene still gets a box with room for its ticks.
_MIN_SIDE = 0.3
# Names nearer each other than this would overlap, so the later one is left out.
_MIN_NAME_SPACING = 0.11
# Between a name and what it names.
_NAME_GAP = 0.025
# A smaller body than this could be overlooked, so it gets a dot too.
_MIN_VISIBLE_RADIUS = 1 / 80

# Each side of the box is this much longer than what it holds.
_BOX_MARGIN = 1.08
# Projections are smaller than the view in 3-D, and so their lines are thinner.
_PROJECTED_WIDTH = 0.8
# Of a surface's grid, every fourth curve is drawn in 3-D, and every eighth line across them in projection.
_CURVE_STRIDE = 4
_CROSS_LINE_STRIDE = 8
_CURVE_STROKE = Stroke("#12395a", 0.4, 0.45)
_CROSS_LINE_STROKE = Stroke(STROKES["torus"].color, 0.4, 0.7)
# The near and far sides of a projected surface overlap, so each is fainter than in 3-D.
_PROJECTED_SURFACE_ALPHA = 0.25
_GRID_STROKE = Stroke("#dfe5eb", 0.6)
_PANE_COLOR = "#f7f9fb"
# The view in 3-D is this much wider than the projections, and fills this much of its panel.
_SPACE_WIDTH_RATIO = 2.5
_SPACE_ZOOM = 0.95
# As a fraction of the figure's width. The layout leaves no room for the z label of a view in 3-D that is wide.
_SPACE_GAP = 0.1


@dataclass(frozen=True)
class Curves:
    """Lines that are drawn with one weight.

    Attributes
    ----------
    states : sequence of ndarray of shape (samples, 3 or 6)
        Positions or states in the model's frame, nondimensional.
    colors : str or ndarray of shape (lines, 4)
        One colour for all, or RGBA for each.
    width : float
        In points.
    alpha : float
        The opacity.
    """

    states: Sequence[np.ndarray]
    colors: str | np.ndarray
    width: float
    alpha: float = 1.0

    @classmethod
    def stroked(cls, states: np.ndarray, stroke: Stroke) -> "Curves":
        """Draw the lines of an array, of shape (lines, samples, 3 or 6), with one stroke."""
        return cls(list(states), stroke.color, stroke.width, stroke.alpha)


class Scene:
    """Lines and perhaps a surface, with the bodies and libration points near them.

    Parameters
    ----------
    model : Model
        The model, whose bodies and libration points are shown.
    curves : sequence of Curves
        The lines, from back to front.
    surface : ndarray of shape (m, n, 3), optional
        A grid of positions in the model's frame, nondimensional, which is shaded.
    about_secondary : bool, default True
        Whether to measure from the smaller body, in km if the model has them, and always show that body.
        Otherwise the coordinates are the model's own, and the nearest body is always shown.

    Attributes
    ----------
    is_planar : bool
        Whether all that is drawn lies at one z.
    """

    def __init__(
        self,
        model: Model,
        curves: Sequence[Curves],
        surface: np.ndarray | None = None,
        *,
        about_secondary: bool = True,
    ) -> None:
        frame = DisplayFrame.at_secondary(model) if about_secondary else DisplayFrame.of_model()
        self._units = frame.units
        self._curves = [(group, [frame.positions(line) for line in group.states]) for group in curves]
        self._surface = None if surface is None else frame.positions(surface)

        box = _Box.around(self._drawn_positions())
        self.is_planar = bool(box.sides[2] < _MAX_PLANAR_THICKNESS * box.size)
        self._solids = _solids_in_view(model, frame, box, about_secondary=about_secondary)
        rims = [solid.centre + side * solid.half_extents for solid in self._solids for side in (-1, 1)]
        box = box.including(rims)
        points = {name: frame.positions(position) for name, position in model.lagrange_points.items()}
        self._points = {
            name: position
            for name, position in points.items()
            if box.distance_to(position) < _MAX_POINT_DISTANCE * box.size
        }
        self._box = box.including(list(self._points.values())).padded()

    def _drawn_positions(self) -> np.ndarray:
        pieces = [line for _, lines in self._curves for line in lines]
        if self._surface is not None:
            pieces += list(self._surface)
        if not any(np.isfinite(piece).all(axis=1).any() for piece in pieces):
            raise InputError("there is no trajectory to draw")
        return np.concatenate(pieces)

    def draw_views(self, figure: Figure) -> None:
        """Fill a figure with a view in 3-D and three projections, all with equal scales on their axes."""
        grid = figure.add_gridspec(3, 2, width_ratios=(_SPACE_WIDTH_RATIO, 1), wspace=_SPACE_GAP)
        self._add_space(figure, grid[:, 0])
        for row, plane in enumerate([XY_PLANE, XZ_PLANE, YZ_PLANE]):
            self.draw_projection(figure.add_subplot(grid[row, 1]), plane)

    def draw_planar_views(self, figure: Figure) -> None:
        """Fill a figure with a view in 3-D and the view from above, which is all that a planar scene needs."""
        grid = figure.add_gridspec(1, 2, wspace=_SPACE_GAP)
        self._add_space(figure, grid[0, 0])
        self.draw_projection(figure.add_subplot(grid[0, 1]), XY_PLANE, max_ticks=LARGE_PANEL_TICKS)

    def draw_projection(self, axes: Axes, plane: list[int], max_ticks: int = _SMALL_PANEL_TICKS) -> None:
        """Fill a panel with the projection on the two coordinates with these indices."""
        if self._surface is not None:
            _project_surface(axes, self._surface, plane)
        for group, lines in self._curves:
            projected = [line[:, plane] for line in lines]
            width = _PROJECTED_WIDTH * group.width
            axes.add_collection(
                LineCollection(projected, colors=group.colors, linewidths=width, alpha=group.alpha)
            )
        for solid in self._solids:
            solid.draw_silhouette(axes, plane)
        self._add_names(axes, plane)
        axes.update_datalim([self._box.low[plane], self._box.high[plane]])
        axes.margins(0)
        axes.set_aspect("equal", adjustable="datalim")
        # The labels along x are wide, and so there is one fewer.
        axes.locator_params(axis="x", nbins=max_ticks - 1)
        axes.locator_params(axis="y", nbins=max_ticks)
        axes.set_xlabel(self._axis_label(plane[0]), color=INK, fontsize=9, labelpad=1)
        axes.set_ylabel(self._axis_label(plane[1]), color=INK, fontsize=9, labelpad=1)
        style_axes(axes)
        axes.tick_params(labelsize=8)

    def _add_space(self, figure: Figure, place: SubplotSpec) -> None:
        # The grid of a view in 3-D takes its style only from the settings in force when it is made.
        with rc_context({"grid.color": _GRID_STROKE.color, "grid.linewidth": _GRID_STROKE.width}):
            self._draw_space(figure.add_subplot(place, projection="3d", computed_zorder=False))

    def _draw_space(self, axes: Axes3D) -> None:
        if self._surface is not None:
            _shade_surface(axes, self._surface)
        for group, lines in self._curves:
            collection = Line3DCollection(
                lines, colors=group.colors, linewidths=group.width, alpha=group.alpha
            )
            axes.add_collection(collection, autolim=False)
        for solid in self._solids:
            solid.draw(axes)
        self._add_names(axes, [0, 1, 2])

        box = self._box
        axes.set_proj_type("ortho")
        axes.set_box_aspect(box.sides, zoom=_SPACE_ZOOM)
        axes.view_init(elev=20, azim=-52)
        x_limits, y_limits, z_limits = zip(box.low, box.high, strict=True)
        axes.set(xlim=x_limits, ylim=y_limits, zlim=z_limits)
        axes.set_xlabel(self._axis_label(0), color=INK, fontsize=9, labelpad=12)
        axes.set_ylabel(self._axis_label(1), color=INK, fontsize=9, labelpad=12)
        axes.set_zlabel(self._axis_label(2), color=INK, fontsize=9, labelpad=20)
        for axis, side in zip((axes.xaxis, axes.yaxis, axes.zaxis), box.sides, strict=True):
            axis.set_major_locator(MaxNLocator(round(1 + 5 * side / box.size)))
            axis.set_pane_color(_PANE_COLOR)
            axis.line.set_color(FAINT)
        axes.tick_params(colors=MUTED, labelsize=8)
        axes.zaxis.set_tick_params(pad=7)

    def _axis_label(self, coordinate: int) -> str:
        return labelled("xyz"[coordinate], self._units)

    def _add_names(self, axes: Axes | Axes3D, shown: list[int]) -> None:
        """Name the bodies, and then each libration point that is in the plane and clear of other names."""
        size = self._box.sides[shown].max()
        named: list[np.ndarray] = []

        def has_room(position: np.ndarray) -> bool:
            # Seen along x, the bodies and the collinear points coincide, and none of them is out of place.
            is_off_plane = 0 in shown and np.delete(position, shown).any()
            distances = [np.linalg.norm(position[shown] - other) for other in named]
            return not is_off_plane and min(distances, default=np.inf) >= _MIN_NAME_SPACING * size

        for solid in self._solids:
            if has_room(solid.centre):
                place = solid.centre[shown]
                height = solid.half_extents[shown[-1]]
                if height < _MIN_VISIBLE_RADIUS * size:
                    axes.plot(*place[:, None], marker="o", markersize=2.5, color=INK, zorder=4)
                _add_name(axes, solid.name, place, height + _NAME_GAP * size)
                named.append(place)
        for name, position in self._points.items():
            if has_room(position):
                place = position[shown]
                axes.plot(*place[:, None], marker="+", markersize=5, color=INK, zorder=4)
                _add_name(axes, name, place, -_NAME_GAP * size)
                named.append(place)


def plot_drawing(drawing: Drawing) -> Figure:
    """Draw the lines of a result beside the smaller body, with its title and a legend.

    Parameters
    ----------
    drawing : Drawing
        What a record gives for one of its rows.

    Returns
    -------
    matplotlib.figure.Figure
        A view in 3-D and three projections, or only the one from above if the lines are planar.
    """
    groups = [(lines, stroke_of(lines)) for lines in drawing.lines if len(lines.states)]
    figure = new_figure(*SCENE_SIZE)
    scene = Scene(drawing.model, [Curves.stroked(lines.states, stroke) for lines, stroke in groups])
    if scene.is_planar:
        scene.draw_planar_views(figure)
    else:
        scene.draw_views(figure)
    add_heading(figure, fitted(drawing.title))
    entries = [
        Line2D([], [], color=stroke.color, label=literal(lines.label))
        for lines, stroke in groups
        if lines.label
    ]
    add_legend(figure, entries)
    return figure


@dataclass(frozen=True)
class _Box:
    """A box along the axes, by two opposite corners."""

    low: np.ndarray
    high: np.ndarray

    @classmethod
    def around(cls, positions: np.ndarray) -> "_Box":
        return cls(np.nanmin(positions, axis=0), np.nanmax(positions, axis=0))

    @property
    def sides(self) -> np.ndarray:
        return self.high - self.low

    @property
    def size(self) -> float:
        return float(self.sides.max())

    def distance_to(self, position: np.ndarray) -> float:
        return float(np.abs(position - np.clip(position, self.low, self.high)).max())

    def including(self, positions: Sequence[np.ndarray]) -> "_Box":
        return _Box.around(np.array([self.low, self.high, *positions]))

    def padded(self) -> "_Box":
        middle = (self.low + self.high) / 2
        sides = np.maximum(_BOX_MARGIN * self.sides, _MIN_SIDE * self.size)
        return _Box(middle - sides / 2, middle + sides / 2)


def _solids_in_view(model: Model, frame: DisplayFrame, box: _Box, *, about_secondary: bool) -> list[Solid]:
    """Give the bodies near the box, and the smaller body or else the nearest one however far it is."""
    distances = {body: box.distance_to(frame.positions(body.xyz)) for body in model.bodies}
    limit = _MAX_BODY_DISTANCE * box.size
    if not about_secondary:
        limit = max(limit, min(distances.values(), default=0.0))
    bodies = [body for body, distance in distances.items() if distance <= limit]
    if about_secondary and all(body.name != model.secondary.name for body in bodies):
        bodies.insert(0, model.secondary)
    return [Solid.of(model, body, frame) for body in bodies]


def _shade_surface(axes: Axes3D, grid: np.ndarray) -> None:
    stroke = STROKES["torus"]
    add_shaded_faces(axes, grid_faces(grid), stroke.color, stroke.alpha)
    for curve in grid[::_CURVE_STRIDE]:
        _add_line(axes, curve, _CURVE_STROKE)


def _project_surface(axes: Axes, grid: np.ndarray, plane: list[int]) -> None:
    faces = PolyCollection(
        list(grid_faces(grid)[..., plane]),
        facecolors=STROKES["torus"].color,
        alpha=_PROJECTED_SURFACE_ALPHA,
        linewidths=0,
        antialiased=False,
        rasterized=True,
    )
    axes.add_collection(faces)
    for line in grid.swapaxes(0, 1)[::_CROSS_LINE_STRIDE]:
        _add_line(axes, line[:, plane], _CROSS_LINE_STROKE)


def _add_line(axes: Axes | Axes3D, positions: np.ndarray, stroke: Stroke) -> None:
    axes.plot(*positions.T, color=stroke.color, lw=stroke.width, alpha=stroke.alpha)


def _add_name(axes: Axes | Axes3D, name: str, place: np.ndarray, rise: float) -> None:
    """Write a name above a place, or below it if `rise` is negative."""
    coordinates_and_text: list[Any] = [*place[:-1], place[-1] + rise, literal(name)]
    axes.text(
        *coordinates_and_text,
        ha="center",
        va="bottom" if rise > 0 else "top",
        color=INK,
        fontsize=8,
        zorder=5,
        path_effects=[withStroke(linewidth=2, foreground="w")],
    )
