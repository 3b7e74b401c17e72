"""A sampled cut of a manifold, as small flat pieces."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Patches:
    """Segments or parallelograms: each is its centre, plus or minus up to half of each of its edges.

    Attributes
    ----------
    centres : ndarray of shape (n, components)
        The centre of each patch.
    edges : ndarray of shape (n, dimension, components)
        One edge for a cut of an orbit's manifold, and two for that of a torus.
    points : ndarray of shape (n, 3)
        The manifold's point at each centre.
    widths : ndarray of shape (n, dimension)
        How much the point's phase and angle change along the edges.
    """

    centres: np.ndarray
    edges: np.ndarray
    points: np.ndarray
    widths: np.ndarray

    def __len__(self) -> int:
        return len(self.centres)

    @property
    def dimension(self) -> int:
        """The number of edges of each patch."""
        return self.edges.shape[1]

    @property
    def radii(self) -> np.ndarray:
        """The radius of a sphere that holds each patch."""
        return np.sqrt((self.edges**2).sum(axis=-1)).sum(axis=-1) / 2

    def points_at(self, rows: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """Return the manifold's points at `offsets` from the centres of these rows, as fractions of the edges."""
        points = self.points[rows]
        points[:, 1 : 1 + offsets.shape[1]] += offsets * self.widths[rows]
        return points

    def in_position(self) -> "Patches":
        """Return the same patches without their velocities."""
        return Patches(self.centres[:, :3], self.edges[..., :3], self.points, self.widths)
