"""One torus in space beside the smaller body, to scale."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from torusweep.models.three_body import ThreeBody
from torusweep.plots.figures import INK, MUTED, literal, new_figure, style_axes
from torusweep.plots.space import add_body, add_silhouette, frame_space, quads_of, reach_of, shaded, shape_of

if TYPE_CHECKING:
    from torusweep.tori.torus import Torus

_SAMPLED_TIMES, _DRAWN_TIMES, _AROUND = 1024, 128, 64
SURFACE, CURVE = "#3f8fc4", "#e8741e"


@dataclass(frozen=True)
class _Scene:
    """Positions from the smaller body, in `unit`. `radius` is NaN where the body's size is unknown."""

    grid: np.ndarray  # time × phase × 3, closed both ways
    body: str
    radius: float
    shape: np.ndarray | None
    points: dict[str, np.ndarray]
    unit: str
    low: np.ndarray
    high: np.ndarray


@rc_context({"grid.color": "#dfe5eb", "grid.linewidth": 0.6})
def plot_torus(torus: Torus, name: str = "Torus") -> Figure:
    """A view in 3-D and three projections, in the rotating frame, with equal scales on all axes."""
    scene = _scene(torus)
    figure = new_figure(11, 7.2)
    cells = figure.add_gridspec(3, 2, width_ratios=(2.5, 1))
    _draw_space(figure.add_subplot(cells[:, 0], projection="3d", computed_zorder=False), scene)
    for row, plane in enumerate([(0, 1), (0, 2), (1, 2)]):
        _draw_projection(figure.add_subplot(cells[row, 1]), scene, *plane)
    numbers = rf"$\omega_0$ = {torus.omega0:.6f},  $\omega_1$ = {torus.omega1:.6f},  "
    numbers += f"Jacobi constant {torus.jacobi:.6f}"
    figure.suptitle(f"{literal(name)}:  {numbers}", x=0.02, ha="left", color=INK, fontsize=12)
    caption = (
        "Rotating frame, origin at the centre of the smaller body. The orange line is the invariant curve."
    )
    figure.supxlabel(caption, x=0.02, ha="left", color=MUTED, fontsize=9)
    return figure


def _scene(torus: Torus) -> _Scene:
    model, body = torus.model, torus.model.secondary
    in_km = math.isfinite(model.length_km)
    scale, centre = model.length_km if in_km else 1.0, body.xyz
    grid = thinned((model.to_six_state(torus.surface(_SAMPLED_TIMES, _AROUND))[..., :3] - centre) * scale)
    grid = np.concatenate([grid, grid[:, :1]], axis=1)
    radius = body.radius_km if in_km else math.nan
    shape = shape_of(model, body, scale)
    reach = reach_of(radius, shape)
    low, high = np.minimum(grid.min((0, 1)), -reach), np.maximum(grid.max((0, 1)), reach)

    size, points = (high - low).max(), {}
    equilibria = map(model.libration_point, range(1, 6)) if isinstance(model, ThreeBody) else ()
    for k, equilibrium in enumerate(equilibria, start=1):
        position = (equilibrium - centre) * scale
        if np.all((position > low - 0.15 * size) & (position < high + 0.15 * size)):
            points[f"L{k}"] = position
    low, high = np.min([low, *points.values()], axis=0), np.max([high, *points.values()], axis=0)
    half = np.maximum(0.54 * (high - low), 0.2 * size)  # a flat torus still gets a box
    middle = (low + high) / 2
    unit = "km" if in_km else "nondimensional"
    return _Scene(grid, literal(body.name), radius, shape, points, unit, middle - half, middle + half)


def thinned(grid: np.ndarray) -> np.ndarray:
    """Curves spaced by distance and by turning, since equal times would cut the corner at periapsis."""
    steps = np.diff(grid, axis=0)
    lengths = np.linalg.norm(steps, axis=-1, keepdims=True)
    turns = np.linalg.norm(np.diff(steps / np.maximum(lengths, 1e-300), axis=0), axis=-1).mean(axis=1)
    weights = lengths.mean((1, 2)) / lengths.mean((1, 2)).sum() + np.append(turns, 0) / turns.sum()
    progress = np.append(0, np.cumsum(weights))
    return grid[np.unique(np.searchsorted(progress, np.linspace(0, progress[-1], _DRAWN_TIMES + 1)))]


def _draw_space(axes: Any, scene: _Scene) -> None:
    quads = quads_of(scene.grid)
    colors = shaded(quads, SURFACE, 0.55)
    axes.add_collection3d(
        Poly3DCollection(quads, facecolors=colors, linewidths=0, antialiased=False, rasterized=True)
    )
    for curve in scene.grid[:: _DRAWN_TIMES // 32]:
        axes.plot(*curve.T, color="#12395a", lw=0.4, alpha=0.45)
    axes.plot(*scene.grid[0].T, color=CURVE, lw=1.8)
    if math.isfinite(scene.radius):  # on top, because a large torus wraps round the body and would hide it
        add_body(axes, (0, 0, 0), scene.radius, scene.shape)
    _mark(axes, scene, [0, 1, 2])
    frame_space(axes, scene.low, scene.high, scene.unit)


def _draw_projection(axes: Axes, scene: _Scene, across: int, up: int) -> None:
    plane = [across, up]
    outline = list(quads_of(scene.grid)[..., plane])
    axes.add_collection(
        PolyCollection(
            outline, facecolors=SURFACE, alpha=0.25, linewidths=0, antialiased=False, rasterized=True
        )
    )
    axes.plot(*scene.grid[:, ::8, plane].transpose(2, 0, 1), color=SURFACE, lw=0.4, alpha=0.7)
    axes.plot(*scene.grid[0][:, plane].T, color=CURVE, lw=1.2)
    if math.isfinite(scene.radius):
        add_silhouette(axes, plane, (0, 0, 0), scene.radius, scene.shape)
    _mark(axes, scene, plane)
    axes.update_datalim([scene.low[plane], scene.high[plane]])
    axes.set_aspect("equal", adjustable="datalim")
    axes.locator_params(nbins=4)
    axes.set_xlabel(f"{'xyz'[across]} ({scene.unit})", color=INK, fontsize=9, labelpad=1)
    axes.set_ylabel(f"{'xyz'[up]} ({scene.unit})", color=INK, fontsize=9, labelpad=1)
    style_axes(axes)
    axes.tick_params(labelsize=8)


def _mark(axes: Any, scene: _Scene, shown: list[int]) -> None:
    """Name the body and the libration points, leaving out those that the body hides."""
    size = (scene.high - scene.low).max()
    if not scene.radius > size / 300:  # too small to see, or of unknown size
        axes.plot(*np.zeros((len(shown), 1)), marker="o", markersize=3, color=MUTED, zorder=4)
    beside = np.zeros(len(shown))
    beside[-1] = reach_of(scene.radius, scene.shape)[shown[-1]] + 0.015 * size
    style = {
        "color": INK,
        "fontsize": 9,
        "zorder": 5,
        "path_effects": [withStroke(linewidth=2, foreground="w")],
    }
    axes.text(*beside, scene.body, ha="center", va="bottom", **style)
    for name, position in scene.points.items():
        if position[shown].any():
            axes.plot(*position[shown, None], marker="+", markersize=6, color=INK, zorder=4)
            axes.text(*position[shown], f"  {name}", va="center", **style)
