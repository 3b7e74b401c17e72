"""The surface of a body: a sphere, an ellipsoid or a mesh. `Model.surface` gives it, in the model's unit of length.

Points are rows of three coordinates, from the body's centre and in its own axes, as `Model.body_fixed` gives them.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

# Of the triangles that stand for an ellipsoid: every ten degrees.
_PARALLELS, _MERIDIANS = 19, 37


class Surface(ABC):
    @property
    @abstractmethod
    def inner_radius(self) -> float:
        """Every point nearer to the centre is inside. It is zero for a body so bent that its centre is not."""

    @property
    @abstractmethod
    def outer_radius(self) -> float:
        """Every point further from the centre is outside."""

    @property
    @abstractmethod
    def triangles(self) -> np.ndarray:
        """Corners of shape (faces, 3, 3), anticlockwise from outside. An ellipsoid's are only good for drawing."""

    @abstractmethod
    def clearance(self, points: np.ndarray) -> np.ndarray:
        """How far each point can move in any direction without meeting the surface; negative inside."""

    @abstractmethod
    def normals(self, points: np.ndarray) -> np.ndarray:
        """The outward unit normals at points of the surface."""

    @abstractmethod
    def ground_radius(self, points: np.ndarray) -> np.ndarray:
        """The distance from the centre of the ground beneath each point, on the line between the two.

        For a point inside the body it is that of the surface above. It is NaN where the line meets no ground.
        """

    def altitude(self, points: np.ndarray) -> np.ndarray:
        """The height over the ground of `ground_radius`, or where there is none, the distance from the surface."""
        heights = np.linalg.norm(points, axis=1) - self.ground_radius(points)
        groundless = np.isnan(heights)
        heights[groundless] = self.clearance(points[groundless])
        return heights


class EllipsoidSurface(Surface):
    """With semi-axes along x, y and z. Three equal ones make a sphere."""

    def __init__(self, axes: ArrayLike) -> None:
        self.axes = np.array(axes, float)

    @property
    def inner_radius(self) -> float:
        return float(self.axes.min())

    @property
    def outer_radius(self) -> float:
        return float(self.axes.max())

    @property
    def triangles(self) -> np.ndarray:
        polar, azimuth = np.meshgrid(np.linspace(0, np.pi, _PARALLELS), np.linspace(0, 2 * np.pi, _MERIDIANS))
        ring = np.sin(polar)
        grid = self.axes * np.stack([ring * np.cos(azimuth), ring * np.sin(azimuth), np.cos(polar)], axis=-1)
        southern = np.stack([grid[:-1, :-1], grid[:-1, 1:], grid[1:, 1:]], axis=2)
        northern = np.stack([grid[:-1, :-1], grid[1:, 1:], grid[1:, :-1]], axis=2)
        return np.concatenate([southern, northern]).reshape(-1, 3, 3)

    def clearance(self, points: np.ndarray) -> np.ndarray:
        # Similar ellipsoids are closest together on the shortest axis.
        return (np.linalg.norm(points / self.axes, axis=1) - 1) * self.inner_radius

    def normals(self, points: np.ndarray) -> np.ndarray:
        gradients = points / self.axes**2
        return gradients / np.linalg.norm(gradients, axis=1, keepdims=True)

    def ground_radius(self, points: np.ndarray) -> np.ndarray:
        return np.linalg.norm(points, axis=1) / np.linalg.norm(points / self.axes, axis=1)


class MeshSurface(Surface):
    """A closed mesh, convex or not. Its kernels are imported on first use, so that a model needs no compiler."""

    def __init__(self, corners: np.ndarray) -> None:
        self._corners = np.array(corners, float, order="C")

    @cached_property
    def inner_radius(self) -> float:
        return max(-float(self.clearance(np.zeros((1, 3)))[0]), 0.0)

    @cached_property
    def outer_radius(self) -> float:
        return float(np.linalg.norm(self._corners, axis=2).max())

    @property
    def triangles(self) -> np.ndarray:
        return self._corners

    def _nearest(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        from torusweep.kernels.fields.facets import nearest_faces

        distances = np.empty(len(points))
        faces = np.zeros(len(points), np.int64)
        nearest_faces(np.array(points, float, order="C"), self._corners, distances, faces)
        return distances, faces

    def clearance(self, points: np.ndarray) -> np.ndarray:
        return self._nearest(points)[0]

    def normals(self, points: np.ndarray) -> np.ndarray:
        a, b, c = self._corners[self._nearest(points)[1]].swapaxes(0, 1)
        normals = np.cross(b - a, c - a)
        return normals / np.linalg.norm(normals, axis=1, keepdims=True)

    def ground_radius(self, points: np.ndarray) -> np.ndarray:
        from torusweep.kernels.fields.facets import radial_crossings

        below, above = np.empty((2, len(points)))
        radial_crossings(np.array(points, float, order="C"), self._corners, below, above)
        # Only a point with some of the body above it can be inside.
        inside = np.isfinite(above)
        inside[inside] = self.clearance(points[inside]) < 0
        multiples = np.where(inside, above, np.where(below > 0, below, np.nan))
        return multiples * np.linalg.norm(points, axis=1)
