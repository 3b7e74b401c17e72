"""Meshes of ellipsoids."""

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
