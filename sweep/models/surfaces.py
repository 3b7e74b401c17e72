"""The surface of a body: a sphere, an ellipsoid or a mesh. `Model.surface` gives it, in the model's unit of length.

Points are rows of three coordinates, from the body's centre and in its own axes, as `Model.body_fixed` gives them.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

# The triangles that stand for an ellipsoid have their corners every ten degrees.
_PARALLELS = 19
_MERIDIANS = 37


class Surface(ABC):
    """The surface of a body, in the model's unit of length, from the body's centre and in its own axes."""

    @property
    @abstractmethod
    def inner_radius(self) -> float:
        """The nondimensional radius within which all is inside the body: zero if its centre is outside it."""

    @property
    @abstractmethod
    def outer_radius(self) -> float:
        """The nondimensional radius beyond which all is outside the body."""

    @property
    @abstractmethod
    def triangles(self) -> np.ndarray:
        """Corners of shape (faces, 3, 3), anticlockwise from outside. An ellipsoid's are only good for drawing."""

    @abstractmethod
    def clearance(self, points: np.ndarray) -> np.ndarray:
        """Find how far each point can move in any direction without meeting the surface.

        Parameters
        ----------
        points : ndarray, shape (n, 3)
            Nondimensional positions from the body's centre, in its own axes.

        Returns
        -------
        ndarray, shape (n,)
            Nondimensional distances, negative inside.
        """

    @abstractmethod
    def normals(self, points: np.ndarray) -> np.ndarray:
        """Find the outward unit normals at points of the surface.

        Parameters
        ----------
        points : ndarray, shape (n, 3)
            Nondimensional positions from the body's centre, in its own axes.

        Returns
        -------
        ndarray, shape (n, 3)
        """

    @abstractmethod
    def ground_radius(self, points: np.ndarray) -> np.ndarray:
        """Find the distance from the centre to the ground beneath each point, on the line between the two.

        Parameters
        ----------
        points : ndarray, shape (n, 3)
            Nondimensional positions from the body's centre, in its own axes.

        Returns
        -------
        ndarray, shape (n,)
            Nondimensional distances. For a point inside the body it is that of the surface above. It is NaN where
            the line meets no ground.
        """

    def altitude(self, points: np.ndarray) -> np.ndarray:
        """Find the height over the ground of `ground_radius`, or where there is none, the distance from the surface.

        Parameters
        ----------
        points : ndarray, shape (n, 3)
            Nondimensional positions from the body's centre, in its own axes.

        Returns
        -------
        ndarray, shape (n,)
            Nondimensional heights, negative inside.
        """
        heights = np.linalg.norm(points, axis=1) - self.ground_radius(points)
        groundless = np.isnan(heights)
        heights[groundless] = self.clearance(points[groundless])
        return heights


class EllipsoidSurface(Surface):
    """An ellipsoid with its semi-axes along x, y and z. Three equal ones make a sphere."""

    def __init__(self, axes: ArrayLike) -> None:
        self.axes = np.array(axes, float)

    @property
    def inner_radius(self) -> float:
        """The shortest semi-axis."""
        return float(self.axes.min())

    @property
    def outer_radius(self) -> float:
        """The longest semi-axis."""
        return float(self.axes.max())

    @property
    def triangles(self) -> np.ndarray:
        """Triangles that are near enough to the surface for drawing."""
        polar, azimuth = np.meshgrid(np.linspace(0, np.pi, _PARALLELS), np.linspace(0, 2 * np.pi, _MERIDIANS))
        ring = np.sin(polar)
        grid = self.axes * np.stack([ring * np.cos(azimuth), ring * np.sin(azimuth), np.cos(polar)], axis=-1)
        southern = np.stack([grid[:-1, :-1], grid[:-1, 1:], grid[1:, 1:]], axis=2)
        northern = np.stack([grid[:-1, :-1], grid[1:, 1:], grid[1:, :-1]], axis=2)
        return np.concatenate([southern, northern]).reshape(-1, 3, 3)

    def clearance(self, points: np.ndarray) -> np.ndarray:
        """Find a lower bound on each point's distance from the surface, negative inside."""
        # Similar ellipsoids are closest together on the shortest axis.
        return (np.linalg.norm(points / self.axes, axis=1) - 1) * self.inner_radius

    def normals(self, points: np.ndarray) -> np.ndarray:
        """Find the outward unit normals at points of the surface."""
        gradients = points / self.axes**2
        return gradients / np.linalg.norm(gradients, axis=1, keepdims=True)

    def ground_radius(self, points: np.ndarray) -> np.ndarray:
        """Find the radius of the surface in the direction of each point."""
        return np.linalg.norm(points, axis=1) / np.linalg.norm(points / self.axes, axis=1)


class MeshSurface(Surface):
    """A closed mesh, convex or not. Its kernels are imported on first use, so that a model needs no compiler."""

    def __init__(self, corners: np.ndarray) -> None:
        self._corners = np.array(corners, float, order="C")

    @cached_property
    def inner_radius(self) -> float:
        """The distance from the centre to the nearest face, or zero if the centre is outside."""
        return max(-float(self.clearance(np.zeros((1, 3)))[0]), 0.0)

    @cached_property
    def outer_radius(self) -> float:
        """The distance of the farthest vertex."""
        return float(np.linalg.norm(self._corners, axis=2).max())

    @property
    def triangles(self) -> np.ndarray:
        """The corners of the faces."""
        return self._corners

    def _nearest(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        from torusweep.kernels.fields.facets import nearest_faces

        distances = np.empty(len(points))
        faces = np.zeros(len(points), np.int64)
        nearest_faces(np.array(points, float, order="C"), self._corners, distances, faces)
        return distances, faces

    def clearance(self, points: np.ndarray) -> np.ndarray:
        """Find each point's distance from the nearest face, negative inside."""
        return self._nearest(points)[0]

    def normals(self, points: np.ndarray) -> np.ndarray:
        """Find the outward unit normal of the face nearest to each point."""
        a, b, c = self._corners[self._nearest(points)[1]].swapaxes(0, 1)
        normals = np.cross(b - a, c - a)
        return normals / np.linalg.norm(normals, axis=1, keepdims=True)

    def ground_radius(self, points: np.ndarray) -> np.ndarray:
        """Find the radius of the ground beneath each point: see `Surface.ground_radius`."""
        from torusweep.kernels.fields.facets import radial_crossings

        below, above = np.empty((2, len(points)))
        radial_crossings(np.array(points, float, order="C"), self._corners, below, above)
        # Only a point with some of the body above it can be inside.
        inside = np.isfinite(above)
        inside[inside] = self.clearance(points[inside]) < 0
        multiples = np.where(inside, above, np.where(below > 0, below, np.nan))
        return multiples * np.linalg.norm(points, axis=1)
