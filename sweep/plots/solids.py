"""Shaded surfaces for the views in space: spheres, ellipsoids and meshes, in 3-D and in silhouette."""

import math
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.patches import Circle
from mpl_toolkits.mplot3d import Axes3D
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from torusweep.measures import NONDIMENSIONAL
from torusweep.models.model import Body, Model
from torusweep.numerics.floats import TINY
from torusweep.plots.styles import MUTED

_BODY_COLOR = "#c9cbce"
# Bodies lie over the lines, because a large torus wraps round its body and would hide it.
_BODY_ZORDER = 3
# The lines of a sphere's grid, 10° apart.
_PARALLELS = 19
_MERIDIANS = 37
# In points. The second layer of a silhouette covers the first but for its rim, which is left as the outline.
_SILHOUETTE_LAYERS = ((MUTED, 1.5), (_BODY_COLOR, 0.5))

# Phong's model of shading, with the light above the viewer's shoulder.
_LIGHT_DIRECTION = np.array([0.35, -0.55, 0.76])
_AMBIENT = 0.5
_DIFFUSE = 0.6
_SPECULAR = 0.22
_SHININESS = 8


@dataclass(frozen=True)
class DisplayFrame:
    """The origin and the unit in which positions are shown. The axes are those of the model.

    Attributes
    ----------
    origin : ndarray of shape (3,)
        In the model's frame, nondimensional.
    scale : float
        The model's unit of length, in `units`.
    units : str
        "km", or "1" for nondimensional.
    """

    origin: np.ndarray
    scale: float = 1.0
    units: str = NONDIMENSIONAL

    @classmethod
    def of_model(cls) -> "DisplayFrame":
        """Keep the model's own origin and unit."""
        return cls(np.zeros(3))

    @classmethod
    def at_secondary(cls, model: Model) -> "DisplayFrame":
        """Measure from the centre of the smaller body, in kilometres where the model has them."""
        if model.has_length:
            return cls(model.secondary.xyz, model.length_km, "km")
        return cls(model.secondary.xyz)

    def positions(self, states: np.ndarray) -> np.ndarray:
        """Convert the model's positions, or its six-component states, to positions in this frame."""
        return (states[..., :3] - self.origin) * self.scale


@dataclass(frozen=True)
class Solid:
    """A body in a `DisplayFrame`.

    Attributes
    ----------
    name : str
        The body's name.
    centre : ndarray of shape (3,)
        Its position.
    radius : float
        Its mean radius, or zero where that is not known.
    triangles : ndarray of shape (faces, 3, 3) or None
        The faces of an ellipsoid or a mesh, about its centre. None for a sphere.
    """

    name: str
    centre: np.ndarray
    radius: float
    triangles: np.ndarray | None

    @classmethod
    def of(cls, model: Model, body: Body, frame: DisplayFrame) -> "Solid":
        """Place one of a model's bodies in a frame."""
        radius = body.radius_km * (frame.scale / model.length_km)
        triangles = model.surface(body).triangles * frame.scale if body.axes_km else None
        return cls(body.name, frame.positions(body.xyz), radius if math.isfinite(radius) else 0.0, triangles)

    @property
    def half_extents(self) -> np.ndarray:
        """How far it extends from its centre along each axis."""
        if self.triangles is None:
            return np.full(3, self.radius)
        return np.abs(self.triangles).max(axis=(0, 1))

    def draw(self, axes: Axes3D) -> None:
        """Add it to a view in 3-D."""
        faces = grid_faces(_sphere(self.radius)) if self.triangles is None else self.triangles
        add_shaded_faces(axes, faces + self.centre, _BODY_COLOR, zorder=_BODY_ZORDER)

    def draw_silhouette(self, axes: Axes, plane: list[int]) -> None:
        """Add it to a projection on the two coordinates with these indices."""
        x, y = self.centre[plane]
        if self.triangles is None:
            axes.add_patch(
                Circle(
                    (x, y), self.radius, facecolor=_BODY_COLOR, edgecolor=MUTED, lw=0.5, zorder=_BODY_ZORDER
                )
            )
            return
        triangles = list(self.triangles[..., plane] + [x, y])
        for color, width in _SILHOUETTE_LAYERS:
            axes.add_collection(
                PolyCollection(triangles, color=color, linewidths=width, rasterized=True, zorder=_BODY_ZORDER)
            )


def grid_faces(grid: np.ndarray) -> np.ndarray:
    """Turn a grid of positions, of shape (m, n, 3), into quadrilaterals, of shape (faces, 4, 3)."""
    corners = [grid[:-1, :-1], grid[1:, :-1], grid[1:, 1:], grid[:-1, 1:]]
    return np.stack(corners, axis=2).reshape(-1, 4, 3)


def add_shaded_faces(
    axes: Axes3D, faces: np.ndarray, color: str, alpha: float = 1.0, zorder: int = 1
) -> None:
    """Add triangles or quadrilaterals to a view in 3-D.

    They are lit from both sides, because a torus's image in space passes through itself.
    """
    normals = np.cross(faces[:, 2] - faces[:, 0], faces[:, -1] - faces[:, 1])
    lengths = np.maximum(np.linalg.norm(normals, axis=1), TINY)
    light = (np.abs(normals @ _LIGHT_DIRECTION) / lengths)[:, None]
    rgb = np.array(to_rgb(color)) * (_AMBIENT + _DIFFUSE * light) + _SPECULAR * light**_SHININESS
    colors = np.column_stack([np.clip(rgb, 0, 1), np.full(len(faces), alpha)])
    axes.add_collection3d(
        Poly3DCollection(
            faces, facecolors=colors, linewidths=0, antialiased=False, rasterized=True, zorder=zorder
        )
    )


def _sphere(radius: float) -> np.ndarray:
    polar, azimuth = np.meshgrid(np.linspace(0, np.pi, _PARALLELS), np.linspace(0, 2 * np.pi, _MERIDIANS))
    ring = np.sin(polar)
    return radius * np.stack([ring * np.cos(azimuth), ring * np.sin(azimuth), np.cos(polar)], axis=-1)
