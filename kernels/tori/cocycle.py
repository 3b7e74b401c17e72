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
def normal_frames(tangents: np.ndarray, form: np.ndarray, frames: np.ndarray) -> None:
    """Two orthonormal vectors at each node, at right angles to the `tangents` and to their conjugates.

    `frames[0]` holds a guess. It is carried round the curve without turning, and then turned steadily so as
    to close, by the number of whole turns that keeps it nearest to constant.
    """
    count, angles, size = tangents.shape
    vectors = np.zeros((2 * angles + 2, size))
    for node in range(count + 1):
        for k in range(size):
            for i in range(angles):
                vectors[i, k], vectors[angles + i, k] = tangents[node % count, i, k], 0.0
                for j in range(size):
                    vectors[angles + i, k] += tangents[node % count, i, j] * form[j, k]
            for i in range(2):
                vectors[2 * angles + i, k] = frames[max(node - 1, 0), i, k]
        _orthonormalise(vectors)
        for k in range(size * (node < count)):
            frames[node, 0, k], frames[node, 1, k] = vectors[-2, k], vectors[-1, k]
    overlap = 0j
    for k in range(size):
        overlap += complex(vectors[-2, k], vectors[-1, k]) * complex(frames[0, 0, k], -frames[0, 1, k])
    steadiest, most = 1 + 0j, -1.0
    for turns in range(-2, 3):
        angle = (math.atan2(overlap.imag, overlap.real) + 2 * math.pi * turns) / count
        twist, steadiness = complex(math.cos(angle), -math.sin(angle)), 0.0
        for k in range(size):
            mean = 0j
            for node in range(count - 1, -1, -1):
                mean = mean * twist + complex(frames[node, 0, k], frames[node, 1, k])
            steadiness += mean.real**2 + mean.imag**2
        if steadiness > most:
            steadiest, most = twist, steadiness
    twist = 1 + 0j
    for node in range(count):
        for k in range(size):
            turned = twist * complex(frames[node, 0, k], frames[node, 1, k])
            frames[node, 0, k], frames[node, 1, k] = turned.real, turned.imag
        twist *= steadiest


@kernel
def reduce_to_plane(stms: np.ndarray, frames: np.ndarray, turn: float, table: np.ndarray) -> None:
    """The table for `iterate_plane`: each of the `stms`, from its frame to the frame a `turn` further on."""
    count, size, _ = stms.shape
    ahead, angle = np.empty(2 * size), 0.0
    for node in range(count):
        _interpolate(frames, node / count + turn, ahead)
        for entry in range(4):
            total = 0.0
            for a in range(size):
                for b in range(size):
                    total += (
                        ahead[entry // 2 * size + a] * stms[node, a, b] * frames[node, entry % 2 * size + b]
                    )
            table[node, entry] = total
        change = math.atan2(table[node, 2] - table[node, 1], table[node, 0] + table[node, 3]) - angle
        angle = table[node, 4] = angle + change - 2 * math.pi * np.rint(change / (2 * math.pi))


@kernel
def dominant(table: np.ndarray, turn: float, iterations: int, out: np.ndarray) -> None:
    """At each node of the grid of `out`, the unit vector that the last `iterations` matrices stretch most.

    A row of `table` is a matrix. Each vector takes the sign of the one before it.
    """
    count, size = out.shape
    matrix, vector, image = np.empty(size * size), np.empty(size), np.empty((1, size))
    for node in range(count):
        for k in range(size):
            vector[k] = math.sin((k + 1.0) ** 2)
        for step in range(iterations):
            _interpolate(table, node / count - (iterations - step) * turn, matrix)
            for a in range(size):
                image[0, a] = 0.0
                for b in range(size):
                    image[0, a] += matrix[a * size + b] * vector[b]
            _orthonormalise(image)
            for k in range(size):
                vector[k] = image[0, k]
        agreement = 0.0
        for k in range(size * (node > 0)):
            agreement += vector[k] * out[node - 1, k]
        for k in range(size):
            out[node, k] = vector[k] if agreement >= 0 else -vector[k]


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
