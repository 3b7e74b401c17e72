"""The orbits of families in space, to scale beside the bodies."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from mpl_toolkits.mplot3d.art3d import Line3DCollection

from torusweep.atlas.atlas import Atlas
from torusweep.catalogs.reader import Catalog
from torusweep.catalogs.storage.store import Location
from torusweep.models.model import Body, Model
from torusweep.models.three_body import ThreeBody
from torusweep.plots.colors import line_colors
from torusweep.plots.figures import INK, axis_label, literal, new_figure, style_axes
from torusweep.plots.members import Members, read_column, scalar_column, select_families
from torusweep.plots.panels import MAX_TOGETHER, add_heading, add_legend, grid_shape
from torusweep.plots.space import add_body, add_silhouette, frame_space, reach_of, shape_of

_ORBITS_IN_A_SCENE, _ORBITS_IN_A_PANEL = 48, 12
_SHARPEST_TURN, _HALVINGS = 0.08, 14


@dataclass(frozen=True)
class _Scene:
    model: Model
    curves: list[np.ndarray]
    colors: np.ndarray
    bodies: list[Body]
    points: dict[str, np.ndarray]
    low: np.ndarray
    high: np.ndarray
    planar: bool


@rc_context({"grid.color": "#dfe5eb", "grid.linewidth": 0.6})
def plot_families(catalog: Catalog | Location, color: str = "jacobi", where: str | None = None) -> Figure:
    """A sample of each family's orbits in the rotating frame. A few families share a scene; more get a panel each."""
    atlas = (
        catalog
        if isinstance(catalog, Atlas)
        else Atlas(catalog.path if isinstance(catalog, Catalog) else catalog)
    )
    label = axis_label(scalar_column(atlas, "orbits", color))
    families = select_families(atlas, where)
    together = len(families) <= MAX_TOGETHER and len({family.model_id for family in families}) == 1
    rows, columns = (1, 1) if together else grid_shape(len(families), "--where")
    drawn = [
        _sample(family, _ORBITS_IN_A_SCENE // len(families) if together else _ORBITS_IN_A_PANEL)
        for family in families
    ]
    figure = new_figure(11, 7.2) if together else new_figure(3.8 * columns, 2.8 * rows + 0.9)
    values = [read_column(atlas, "orbits", sample, color) for sample in drawn]
    colors, add_key = line_colors(np.concatenate(values), label)

    if together:
        _draw_views(figure, _scene(atlas, families[0].model_id, np.concatenate(drawn), colors))
        entries = add_key(figure.axes)
    else:
        entries = []
        shares = np.split(colors, np.cumsum([len(sample) for sample in drawn])[:-1])
        for k, (family, share) in enumerate(zip(families, shares, strict=True)):
            if values[k].dtype.kind == "f":  # on one scale for all, most families would be of one colour
                share, add_key = line_colors(values[k], label)
            scene = _scene(atlas, family.model_id, drawn[k], share)
            axes = figure.add_subplot(rows, columns, k + 1)
            _draw_projection(
                axes, scene, 0, 1 if scene.planar else 2
            )  # from the side, north and south differ
            axes.set_title(literal(family.name), loc="left", color=INK, fontsize=10)
            entries += add_key([axes])
    add_legend(figure, entries)
    add_heading(figure, len(families), atlas.name, where)
    return figure


def outline(model: Model, state: np.ndarray, period: float) -> np.ndarray:
    """Positions over one period. Steps are halved where the path turns, or a close pass would be cut short."""
    times = np.linspace(0, period, 33)
    flow, half = model.unforced.flow, model.size // 2
    states = flow.propagate(np.tile(model.from_six_state(state), (len(times), 1)), times).states
    for _ in range(_HALVINGS):
        headings = states[:, half:] / np.maximum(
            np.linalg.norm(states[:, half:], axis=1, keepdims=True), 1e-300
        )
        sharp = np.flatnonzero(np.linalg.norm(np.diff(headings, axis=0), axis=1) > _SHARPEST_TURN)
        if not len(sharp):
            break
        halves = np.diff(times)[sharp] / 2
        states = np.insert(states, sharp + 1, flow.propagate(states[sharp], halves).states, axis=0)
        times = np.insert(times, sharp + 1, times[sharp] + halves)
    return model.to_six_state(states)[:, :3]


def _sample(family: Members, most: int) -> np.ndarray:
    return family.rows[np.unique(np.linspace(0, len(family.rows) - 1, most).round().astype(int))]


def _scene(atlas: Atlas, model_id: int, rows: np.ndarray, colors: np.ndarray) -> _Scene:
    model, orbits = atlas.model(model_id), atlas.read("orbits", rows, ["state", "period"])
    curves = [outline(model, *orbit) for orbit in zip(orbits["state"], orbits["period"], strict=True)]
    positions = np.concatenate(curves)
    low, high = np.nanmin(positions, axis=0), np.nanmax(positions, axis=0)
    size = (high - low).max()

    def distance(position: Any) -> float:
        return float(np.abs(position - np.clip(position, low, high)).max())

    nearest = min((distance(body.xyz) for body in model.bodies), default=0.0)
    bodies = [body for body in model.bodies if distance(body.xyz) <= max(nearest, 0.25 * size)]
    equilibria = (
        {f"L{k}": model.libration_point(k) for k in range(1, 6)} if isinstance(model, ThreeBody) else {}
    )
    points = {name: position for name, position in equilibria.items() if distance(position) < 0.15 * size}
    rims = [np.add(body.xyz, side * _reach(model, body)) for body in bodies for side in (-1, 1)]
    corners = np.array([low, high, *rims, *points.values()])
    middle, sides = (corners.min(axis=0) + corners.max(axis=0)) / 2, np.ptp(corners, axis=0)
    half = np.maximum(0.54 * sides, 0.15 * sides.max())
    return _Scene(
        model, curves, colors, bodies, points, middle - half, middle + half, high[2] - low[2] < 1e-9 * size
    )


def _radius(model: Model, body: Body) -> float:
    radius = body.radius_km / model.length_km
    return radius if math.isfinite(radius) else 0.0


def _reach(model: Model, body: Body) -> np.ndarray:
    return reach_of(_radius(model, body), shape_of(model, body))


def _draw_views(figure: Figure, scene: _Scene) -> None:
    if scene.planar:
        _draw_projection(figure.add_subplot(), scene, 0, 1)
        return
    cells = figure.add_gridspec(3, 2, width_ratios=(2.5, 1))
    space: Any = figure.add_subplot(cells[:, 0], projection="3d", computed_zorder=False)
    space.add_collection3d(Line3DCollection(scene.curves, colors=scene.colors, linewidths=0.8))
    for body in scene.bodies:
        add_body(space, body.xyz, _radius(scene.model, body), shape_of(scene.model, body))
    _mark(space, scene, [0, 1, 2])
    frame_space(space, scene.low, scene.high, "")
    for row, plane in enumerate([(0, 1), (0, 2), (1, 2)]):
        _draw_projection(figure.add_subplot(cells[row, 1]), scene, *plane)


def _draw_projection(axes: Any, scene: _Scene, across: int, up: int) -> None:
    plane = [across, up]
    axes.add_collection(
        LineCollection([curve[:, plane] for curve in scene.curves], colors=scene.colors, linewidths=0.7)
    )
    for body in scene.bodies:
        add_silhouette(axes, plane, body.xyz, _radius(scene.model, body), shape_of(scene.model, body))
    _mark(axes, scene, plane)
    axes.update_datalim([scene.low[plane], scene.high[plane]])
    axes.margins(0)
    axes.set_aspect("equal", adjustable="datalim")
    axes.locator_params(nbins=5)
    axes.set_xlabel("xyz"[across], color=INK, fontsize=9, labelpad=1)
    axes.set_ylabel("xyz"[up], color=INK, fontsize=9, labelpad=1)
    style_axes(axes)
    axes.tick_params(labelsize=8)


def _mark(axes: Any, scene: _Scene, shown: list[int]) -> None:
    """Name the bodies, and then each libration point that is in the plane and clear of other names."""
    size = (scene.high - scene.low)[shown].max()
    style = {"color": INK, "fontsize": 8, "ha": "center", "zorder": 5}
    style["path_effects"] = [withStroke(linewidth=2, foreground="w")]
    named: list[np.ndarray] = []
    places = [(body.name, body.xyz, _reach(scene.model, body)[shown[-1]], "o") for body in scene.bodies]
    for name, position, radius, marker in [*places, *((n, p, 0.0, "+") for n, p in scene.points.items())]:
        place = np.array(position)[shown]
        off_plane = np.delete(np.array(position), shown).any() and 0 in shown
        if off_plane or any(np.linalg.norm(place - other) < 0.11 * size for other in named):
            continue
        named.append(place)
        if radius < size / 80:
            axes.plot(
                *place[:, None], marker=marker, markersize=5 if marker == "+" else 2.5, color=INK, zorder=4
            )
        side = 1 if marker == "o" else -1
        beside = place + np.eye(len(shown))[-1] * side * (radius + 0.025 * size)
        axes.text(*beside, literal(name), va="bottom" if side > 0 else "top", **style)
