"""Distances from points to a closed mesh of triangles.

`corners` has the shape (faces, 3, 3), anticlockwise from outside. Each query visits every face, as the mesh's
gravity does, and one step of the integrator evaluates that a dozen times. So no tree of boxes is kept.
"""

import math
from typing import Any

import numpy as np

from torusweep.kernels.cache import inlined, kernel

Vector = tuple[float, float, float]

# A ray that passes a face by this share of its size still meets it, so none slips between two neighbours.
_SEAM = 1e-12


@inlined
def _between(start: Any, end: Any) -> Vector:
    return end[0] - start[0], end[1] - start[1], end[2] - start[2]


@inlined
def _dot(a: Any, b: Any) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def _cross(a: Any, b: Any) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def _corners_from(point: Any, corners: Any, face: int) -> tuple[Vector, Vector, Vector]:
    return (
        _between(point, corners[face, 0]),
        _between(point, corners[face, 1]),
        _between(point, corners[face, 2]),
    )


@inlined
def _squared_distance_to_edge(a: Vector, b: Vector) -> float:
    """The squared distance from the origin to the segment ab."""
    edge = _between(a, b)
    share = min(max(-_dot(a, edge) / _dot(edge, edge), 0.0), 1.0)
    foot = a[0] + share * edge[0], a[1] + share * edge[1], a[2] + share * edge[2]
    return _dot(foot, foot)


@inlined
def _squared_distance_to_face(a: Vector, b: Vector, c: Vector) -> float:
    """The squared distance from the origin to a face: to its plane if the foot lies within it, else to an edge."""
    normal = _cross(_between(a, b), _between(a, c))
    if min(_dot(normal, _cross(a, b)), _dot(normal, _cross(b, c)), _dot(normal, _cross(c, a))) >= 0:
        return _dot(normal, a) ** 2 / _dot(normal, normal)
    return min(
        _squared_distance_to_edge(a, b), _squared_distance_to_edge(b, c), _squared_distance_to_edge(c, a)
    )


@kernel
def nearest_faces(points: np.ndarray, corners: np.ndarray, distances: np.ndarray, faces: np.ndarray) -> None:
    """Fill in each point's distance from the mesh, negative inside it, and the number of the nearest face.

    The faces' solid angles (Van Oosterom and Strackee 1983) add up to 4π inside and to zero outside, whatever
    the shape.
    """
    for k in range(len(points)):
        least = math.inf
        solid_angle = 0.0
        for face in range(len(corners)):
            a, b, c = _corners_from(points[k], corners, face)
            to_a = math.sqrt(_dot(a, a))
            to_b = math.sqrt(_dot(b, b))
            to_c = math.sqrt(_dot(c, c))
            spread = to_a * to_b * to_c + to_a * _dot(b, c) + to_b * _dot(c, a) + to_c * _dot(a, b)
            solid_angle += 2 * math.atan2(_dot(a, _cross(b, c)), spread)
            square = _squared_distance_to_face(a, b, c)
            if square < least:
                least = square
                faces[k] = face
        distances[k] = -math.sqrt(least) if solid_angle > 2 * math.pi else math.sqrt(least)


@kernel
def radial_crossings(points: np.ndarray, corners: np.ndarray, below: np.ndarray, above: np.ndarray) -> None:
    """Fill in where the ray from the origin through each point leaves the solid, next below and next above it.

    Both are multiples of the point's own distance. `below` is 0, and `above` infinite, where there is no such place.
    """
    below[:] = 0.0
    above[:] = math.inf
    for face in range(len(corners)):
        a, b, c = _corners_from((0.0, 0.0, 0.0), corners, face)
        across_a = _cross(b, c)
        across_b = _cross(c, a)
        across_c = _cross(a, b)
        volume = _dot(a, across_a)
        if volume <= 0:
            continue  # Rays enter the solid by this face, or run along it.
        for k in range(len(points)):
            point = points[k, 0], points[k, 1], points[k, 2]
            u = _dot(point, across_a)
            v = _dot(point, across_b)
            w = _dot(point, across_c)
            if min(u, v, w) >= -_SEAM * (u + v + w):
                multiple = volume / (u + v + w)
                if multiple <= 1:
                    below[k] = max(below[k], multiple)
                else:
                    above[k] = min(above[k], multiple)
