"""What the views in 3-D share: shading, bodies and a frame with equal scales."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d.art3d import Poly3DCollection
from numpy.typing import ArrayLike

from torusweep.models.model import Body, Model
from torusweep.plots.figures import FAINT, INK, MUTED

BODY = "#c9cbce"
_LIGHT = np.array([0.35, -0.55, 0.76])


def quads_of(grid: np.ndarray) -> np.ndarray:
    corners = grid[:-1, :-1], grid[1:, :-1], grid[1:, 1:], grid[:-1, 1:]
    return np.stack(corners, axis=2).reshape(-1, 4, 3)


def shaded(quads: np.ndarray, color: str, alpha: float) -> np.ndarray:
    """Lit from both sides, because the torus's image in space passes through itself."""
    normals = np.cross(quads[:, 2] - quads[:, 0], quads[:, 3] - quads[:, 1])
    light = np.abs(normals @ _LIGHT)[:, None] / np.maximum(np.linalg.norm(normals, axis=1), 1e-300)[:, None]
    rgb = np.array(to_rgb(color)) * (0.5 + 0.6 * light) + 0.22 * light**8
    return np.column_stack([np.clip(rgb, 0, 1), np.full(len(quads), alpha)])


def _sphere(radius: float) -> np.ndarray:
    polar, azimuth = np.meshgrid(np.linspace(0, np.pi, 19), np.linspace(0, 2 * np.pi, 37))
    ring = np.sin(polar)
    return radius * np.stack([ring * np.cos(azimuth), ring * np.sin(azimuth), np.cos(polar)], axis=-1)


def add_sphere(axes: Any, centre: ArrayLike, radius: float) -> None:
    quads = quads_of(np.add(_sphere(radius), centre))
    axes.add_collection3d(
        Poly3DCollection(quads, facecolors=shaded(quads, BODY, 1), linewidths=0, antialiased=False, zorder=3)
    )


def shape_of(model: Model, body: Body, scale: float = 1.0) -> np.ndarray | None:
    """The triangles of an ellipsoid or a mesh about its centre, times `scale`; None for a sphere."""
    return model.surface(body).triangles * scale if body.axes_km else None


def reach_of(radius: float, shape: np.ndarray | None) -> np.ndarray:
    """How far a body extends from its centre along each axis."""
    return np.full(3, np.nan_to_num(radius)) if shape is None else np.abs(shape).max(axis=(0, 1))


def add_body(axes: Any, centre: ArrayLike, radius: float, shape: np.ndarray | None) -> None:
    """To a view in 3-D: the triangles of `shape_of`, or without them a sphere."""
    if shape is None:
        add_sphere(axes, centre, radius)
        return
    triangles = np.add(shape, centre)
    colors = shaded(triangles[:, [0, 1, 2, 2]], BODY, 1)
    axes.add_collection3d(
        Poly3DCollection(
            triangles, facecolors=colors, linewidths=0, antialiased=False, rasterized=True, zorder=3
        )
    )


def add_silhouette(
    axes: Axes, plane: list[int], centre: ArrayLike, radius: float, shape: np.ndarray | None
) -> None:
    """The same body, projected on two of the axes."""
    x, y = np.asarray(centre)[plane]
    if shape is None:
        axes.add_patch(Circle((x, y), radius, facecolor=BODY, edgecolor=MUTED, lw=0.5, zorder=3))
        return
    triangles = list(shape[..., plane] + [x, y])
    # The second layer covers the first but for its rim, which is left as the outline.
    for color, width in ((MUTED, 1.5), (BODY, 0.5)):
        axes.add_collection(
            PolyCollection(triangles, color=color, linewidths=width, rasterized=True, zorder=3)
        )


def frame_space(axes: Any, low: np.ndarray, high: np.ndarray, unit: str) -> None:
    axes.set_proj_type("ortho")
    axes.set_box_aspect(high - low, zoom=0.95)
    axes.view_init(elev=20, azim=-52)
    sides = (high - low) / (high - low).max()
    for name, start, end, side in zip("xyz", low, high, sides, strict=True):
        axis = getattr(axes, f"{name}axis")
        axes.set(**{f"{name}lim": (start, end)})
        getattr(axes, f"set_{name}label")(
            f"{name} ({unit})" if unit else name, color=INK, labelpad=12, fontsize=9
        )
        axis.set_major_locator(MaxNLocator(round(1 + 5 * side)))
        axis.set_pane_color("#f7f9fb")
        axis.line.set_color(FAINT)
    axes.tick_params(colors=MUTED, labelsize=8)
    axes.zaxis.set_tick_params(pad=7)
    axes.zaxis.labelpad = 20
