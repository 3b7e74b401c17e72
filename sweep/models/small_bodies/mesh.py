"""Closed triangular meshes, and the OBJ files that hold them."""

import math
from collections import Counter
from itertools import pairwise

import numpy as np

from torusweep.catalogs.files.text import read_text, split_lines
from torusweep.errors import InputError

#: Every evaluation of the gravity visits every face, and a catalog holds the whole mesh.
MAX_FACES = 100_000
MAX_VERTICES = 3 * MAX_FACES

_NEEDS = {"v": "three numbers, with decimal points", "f": "three or more vertices, counted from 1"}


def read_obj(path: str) -> tuple[np.ndarray, np.ndarray]:
    """Read the vertices of an OBJ file, and triangles that count them from zero. A polygon becomes a fan."""
    lines = split_lines(read_text(path), path)
    vertices: list[list[float]] = []
    faces: list[tuple[int, int, int]] = []
    for number, line in enumerate(lines, start=1):
        kind, *words = line.partition("#")[0].lower().split() or [""]
        corners = []
        try:
            if kind == "v":
                vertices.append(_coordinates(words))
            elif kind == "f":
                corners = _corners(words, len(vertices))
        except ValueError:
            raise InputError(
                f"{path}, line {number}: {kind!r} needs {_NEEDS[kind]}, not {line[:80]!r}"
            ) from None
        faces += [(corners[0], b, c) for b, c in pairwise(corners[1:])]
        if len(faces) > MAX_FACES:
            raise InputError(f"{path}, line {number}: the mesh is past the limit of {MAX_FACES:,} faces")
        if len(vertices) > MAX_VERTICES or any(abs(k) >= MAX_VERTICES for k in corners):
            raise InputError(
                f"{path}, line {number}: the mesh is past the limit of {MAX_VERTICES:,} vertices"
            )
    if not faces:
        raise InputError(f"{path} has no faces; an OBJ file has lines 'v x y z' and 'f i j k'")
    return np.array(vertices), np.array(faces)


def _coordinates(words: list[str]) -> list[float]:
    """Read the rest of a "v" line, or raise a `ValueError`."""
    coordinates = [float(word) for word in words[:3]]
    if len(coordinates) < 3 or not all(map(math.isfinite, coordinates)):
        raise ValueError
    return coordinates


def _corners(words: list[str], vertices_so_far: int) -> list[int]:
    """Read the rest of an "f" line as indices from zero, or raise a `ValueError`. Negative ones count back."""
    numbers = [int(word.partition("/")[0]) for word in words]
    if len(numbers) < 3 or 0 in numbers or not vertices_so_far:
        raise ValueError
    return [k - 1 if k > 0 else vertices_so_far + k for k in numbers]


def check_mesh(vertices: np.ndarray, faces: np.ndarray, name: str) -> None:
    """Raise an `InputError` unless a mesh is closed and faces outwards.

    Vertices are numbered from one in the messages, as in the file.
    """
    if faces.min() < 0 or faces.max() >= len(vertices):
        raise InputError(f"{name} has {len(vertices)} vertices, but a face names another")
    a, b, c = vertices[faces].swapaxes(0, 1)
    flat = np.flatnonzero(~np.cross(b - a, c - a).any(axis=1))
    if len(flat):
        raise InputError(f"{name}: the face on vertices {(faces[flat[0]] + 1).tolist()} has no area")
    pairs = np.stack([faces, np.roll(faces, -1, axis=1)], axis=-1).reshape(-1, 2) + 1
    edges = Counter(map(tuple, pairs.tolist()))
    for (first, second), count in edges.items():
        if count > 1:
            raise InputError(
                f"{name}: {count} faces run from vertex {first} to {second}, so one of them is inside out or repeated"
            )
    for first, second in edges:
        if (second, first) not in edges:
            raise InputError(
                f"{name} is open: the edge from vertex {first} to {second} has a face on one side only"
            )
    if volume_and_centre(vertices, faces)[0] <= 0:
        raise InputError(
            f"{name} is inside out; list each face's vertices anticlockwise, as seen from outside"
        )


def volume_and_centre(vertices: np.ndarray, faces: np.ndarray) -> tuple[float, np.ndarray]:
    """Find the signed volume of a closed mesh, and its centroid."""
    volumes = np.linalg.det(vertices[faces]) / 6
    return float(volumes.sum()), volumes @ vertices[faces].sum(axis=1) / (4 * volumes.sum() or 1.0)
