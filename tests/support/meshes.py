"""Meshes of ellipsoids, and bodies made of blocks, whose gravity and geometry have closed forms."""

from itertools import product

import numpy as np
from scipy.spatial import ConvexHull


def ellipsoid_mesh(axes, count):
    """Vertices on a Fibonacci spiral, and outward faces."""
    k = np.arange(count) + 0.5
    z, longitude = 1 - 2 * k / count, np.pi * (1 + 5**0.5) * k
    points = np.column_stack(
        [np.sqrt(1 - z**2) * np.cos(longitude), np.sqrt(1 - z**2) * np.sin(longitude), z]
    )
    faces = ConvexHull(points).simplices
    return points * axes, np.where(np.linalg.det(points[faces])[:, None] > 0, faces, faces[:, ::-1])


def obj_text(vertices, faces):
    lines = [f"v {x} {y} {z}" for x, y, z in vertices] + [f"f {a} {b} {c}" for a, b, c in faces + 1]
    return "\n".join(lines) + "\n"


class Blocks:
    """Equal boxes of these `sides` in km, at whole-numbered `cells`. Positions are from the centre of mass."""

    def __init__(self, cells, sides):
        self.cells = np.array(cells)
        self.sides = np.array(sides, float)
        self.centres = (self.cells - self.cells.mean(axis=0)) * self.sides

    def mesh(self):
        """The `vertices` and `faces` of a polyhedron: two triangles for each side of a box that is not covered."""
        taken = set(map(tuple, self.cells))
        triangles = []
        for cell, axis, side in product(self.cells, range(3), (0, 1)):
            out, u, v = np.roll(np.eye(3, dtype=int), -axis, axis=0)
            if tuple(cell + (2 * side - 1) * out) not in taken:
                square = cell + side * out + np.array([0 * u, u, u + v, v])[:: 2 * side - 1]
                triangles += [square[[0, 1, 2]], square[[0, 2, 3]]]
        vertices, faces = np.unique(np.concatenate(triangles), axis=0, return_inverse=True)
        return {"vertices": vertices * self.sides, "faces": faces.reshape(-1, 3)}

    def excess(self, points):
        """How far each point is beyond each box, along each axis."""
        return np.abs(np.asarray(points)[..., None, :] - self.centres) - self.sides / 2

    def height(self, points):
        """Zero on the surface, and negative inside."""
        return self.excess(points).max(axis=-1).min(axis=-1)

    def normal(self, point):
        """The axis across the face on which a point lies."""
        excess = self.excess(point)
        return np.eye(3)[excess[excess.max(axis=1).argmin()].argmax()]

    def gravity(self, point):
        """For a GM of one, by the formula for a right prism (Nagy, Papp and Benedek 2000)."""
        signs = np.array(list(product((-1, 1), repeat=3)))
        x = self.centres[:, None] + signs * self.sides / 2 - point
        y, z = np.roll(x, -1, axis=-1), np.roll(x, -2, axis=-1)
        r = np.linalg.norm(x, axis=-1, keepdims=True)
        terms = y * np.log(z + r) + z * np.log(y + r) - np.abs(x) * np.arctan2(y * z, np.abs(x) * r)
        return -(signs.prod(axis=1)[:, None] * terms).sum(axis=(0, 1)) / (len(self.cells) * self.sides.prod())


#: About the size of Kleopatra.
BRICK = Blocks([(0, 0, 0)], (200, 66, 54))
#: So bent that its centre of mass is outside it.
HORSESHOE = Blocks(
    [(0, 0, 0), (1, 0, 0), (2, 0, 0), (3, 0, 0), (0, 1, 0), (3, 1, 0), (0, 2, 0), (3, 2, 0)], (45, 33, 54)
)
#: Two unequal lobes and a neck, with no plane of symmetry.
BILOBED = Blocks(
    [*product((0, 1), (0, 1), (0, 1)), (2, 0, 0), (3, 0, 0), *product((4, 5), (-1, 0), (0,)), (5, 0, 1)],
    (36, 32, 36),
)
KLEOPATRA = {"gm_km3_s2": 0.31, "rate_rad_s": 2 * np.pi / (5.385 * 3600)}
