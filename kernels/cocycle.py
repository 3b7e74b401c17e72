"""Products of matrices along the orbit of a rotation: v(θ + rho) = A(θ) v(θ).

Functions of θ are tables on a regular grid that is fine enough for local interpolation.
"""

import math

import numpy as np

from torusweep.kernels.cache import inlined, kernel


@inlined
def _interpolate(table: np.ndarray, turns: float, out: np.ndarray) -> None:
    """Lagrange's polynomial through the six nearest rows, at the angle 2π·turns."""
    count = len(table)
    position = (turns - math.floor(turns)) * count
    cell = int(position)
    x = position - cell
    a, b, c, d, e, f = x + 2, x + 1, x, x - 1, x - 2, x - 3
    ab, cd, ef = a * b, c * d, e * f
    weights = (
        -b * cd * ef / 120, a * cd * ef / 24, -ab * d * ef / 12,
        ab * c * ef / 12, -ab * cd * f / 24, ab * cd * e / 120,
    )  # fmt: skip
    for k in range(len(out)):
        out[k] = 0.0
    for offset in range(6):
        row = cell + offset - 2
        row += count if row < 0 else (-count if row >= count else 0)
        for k in range(len(out)):
            out[k] += weights[offset] * table[row, k]


@inlined
def _orthonormalise(vectors: np.ndarray) -> None:
    for i in range(len(vectors)):
        for j in range(i + 1):
            dot = 0.0
            for k in range(vectors.shape[1]):
                dot += vectors[i, k] * vectors[j, k]
            scale = 1 / math.sqrt(dot) if i == j else dot
            for k in range(vectors.shape[1]):
                vectors[i, k] = vectors[i, k] * scale if i == j else vectors[i, k] - scale * vectors[j, k]


@kernel
def transport(excluded: np.ndarray, frames: np.ndarray) -> None:
    """Carry `frames[0]` once round the grid, orthonormal and at right angles to the `excluded` vectors.

    `frames` has one more entry than the grid, for the frame that comes back to the start.
    """
    count, fixed, size = excluded.shape
    vectors = np.empty((fixed + frames.shape[1], size))
    for node in range(count + 1):
        for k in range(size):
            for i in range(fixed):
                vectors[i, k] = excluded[node % count, i, k]
            for i in range(frames.shape[1]):
                vectors[fixed + i, k] = frames[max(node - 1, 0), i, k]
        _orthonormalise(vectors)
        for k in range(size):
            for i in range(frames.shape[1]):
                frames[node, i, k] = vectors[fixed + i, k]


@kernel
def resample(table: np.ndarray, turns: np.ndarray, out: np.ndarray) -> None:
    for row in range(len(turns)):
        _interpolate(table, turns[row], out[row])


@kernel
def iterate_plane(
    table: np.ndarray, turn: float, ends: np.ndarray, weights: np.ndarray, out: np.ndarray
) -> None:
    """Apply a 2×2 cocycle once for each weight, along the orbits that end at `ends`, in turns.

    A row of `table` is the matrix, then the continuous angle of its polar factor. A row of `out` gets the last
    unit vector, and the weighted means of the logarithmic growth and of the angle turned.
    """
    a = np.empty(5)
    for row in range(len(ends)):
        x, y, growth, rotation = 0.8, 0.6, 0.0, 0.0
        for step in range(len(weights)):
            _interpolate(table, ends[row] - (len(weights) - step) * turn, a)
            u, v = a[0] * x + a[1] * y, a[2] * x + a[3] * y
            length = math.sqrt(u * u + v * v)
            if weights[step]:
                excess = math.atan2(x * v - y * u, x * u + y * v) - a[4]
                growth += weights[step] * math.log(length)
                rotation += weights[step] * (a[4] + excess - 2 * math.pi * np.rint(excess / (2 * math.pi)))
            x, y = u / length, v / length
        out[row, 0], out[row, 1], out[row, 2], out[row, 3] = x, y, growth, rotation
