"""Closed triangular meshes, and the OBJ files that hold them."""

import math
from collections import Counter
from itertools import pairwise

import numpy as np

from torusweep.catalogs.errors import CatalogError
from torusweep.catalogs.files.text import read_text, split_lines
from torusweep.errors import InputError

MAX_FACES = 100_000
MAX_VERTICES = 3 * MAX_FACES


def read_obj(path: str) -> tuple[np.ndarray, np.ndarray]:
    """The vertices, and triangles that count them from zero. A polygon becomes a fan."""
    try:
        lines = split_lines(read_text(path), path)
    except CatalogError as error:
        raise InputError(str(error)) from None
    vertices: list[list[float]] = []
    faces: list[tuple[int, int, int]] = []
    for number, line in enumerate(lines, start=1):
        kind, *words = line.partition("#")[0].lower().split() or [""]
        try:
            if kind == "v":
                vertices.append([float(word) for word in words[:3]])
            corners = [int(word.partition("/")[0]) for word in words] if kind == "f" else []
            if kind in ("v", "f") and (
                len(words) < 3 or 0 in corners or not all(map(math.isfinite, vertices[-1]))
            ):
                raise ValueError
        except (ValueError, IndexError):
            wanted = (
                "three numbers, with decimal points"
                if kind == "v"
                else "three or more vertices, counted from 1"
            )
            raise InputError(f"{path}, line {number}: {kind!r} needs {wanted}, not {line[:80]!r}") from None
        corners = [k - 1 if k > 0 else len(vertices) + k for k in corners]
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


def check_mesh(vertices: np.ndarray, faces: np.ndarray, name: str) -> None:
    """Vertices are numbered from one in the messages, as in the file."""
    if faces.min() < 0 or faces.max() >= len(vertices):
        raise InputError(f"{name} has {len(vertices)} vertices, but a face names another")
    a, b, c = vertices[faces].swapaxes(0, 1)
    if len(flat := np.flatnonzero(~np.cross(b - a, c - a).any(axis=1))):
        raise InputError(f"{name}: the face on vertices {(faces[flat[0]] + 1).tolist()} has no area")
    edges = Counter(
        map(tuple, (np.stack([faces, np.roll(faces, -1, axis=1)], axis=-1).reshape(-1, 2) + 1).tolist())
    )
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
    volumes = np.linalg.det(vertices[faces]) / 6
    return float(volumes.sum()), volumes @ vertices[faces].sum(axis=1) / (4 * volumes.sum() or 1.0)
