"""Products of matrices along the orbit of a rotation: v(θ + rho) = A(θ) v(θ).

Functions of θ are tables on a regular grid that is fine enough for local interpolation.
"""

import math

import numpy as np

from torusweep.kernels.cache import inlined, kernel
from torusweep.kernels.lanes import LANES, floats, offset, packs, splat, sqrt

# A unit vector along neither axis, from which `iterate_plane` starts.
_FIRST_VECTOR = (0.8, 0.6)


@inlined
def _lagrange(count: int, turns: float) -> tuple[int, tuple[float, ...]]:
    """The first of the six rows nearest to the angle 2π·turns, and their weights in Lagrange's polynomial."""
    position = (turns - math.floor(turns)) * count
    cell = int(position)
    x = position - cell
    a = x + 2
    b = x + 1
    c = x
    d = x - 1
    e = x - 2
    f = x - 3
    ab = a * b
    cd = c * d
    ef = e * f
    return cell - 2, (
        -b * cd * ef / 120, a * cd * ef / 24, -ab * d * ef / 12,
        ab * c * ef / 12, -ab * cd * f / 24, ab * cd * e / 120,
    )  # fmt: skip


@inlined
def _interpolate(table: np.ndarray, turns: float, out: np.ndarray) -> None:
    count = len(table)
    first, weights = _lagrange(count, turns)
    for k in range(len(out)):
        out[k] = 0.0
    for index in range(6):
        row = first + index
        if row < 0:
            row += count
        elif row >= count:
            row -= count
        for k in range(len(out)):
            out[k] += weights[index] * table[row, k]


@kernel
def interpolated(table: np.ndarray, turns: np.ndarray) -> np.ndarray:
    """The table's rows at the angles 2π·turns."""
    rows = np.empty((len(turns), table.shape[1]))
    for index in range(len(turns)):
        _interpolate(table, turns[index], rows[index])
    return rows


@kernel
def interpolation_error(table: np.ndarray, columns: int) -> float:
    """The worst error of interpolating a table's first `columns`, from sixth differences, over their size."""
    count = len(table)
    worst = largest = 0.0
    for row in range(count):
        for k in range(columns):
            # Negative rows are those at the table's end, as the angle goes round.
            outer = table[row, k] + table[row - 6, k] - 6 * (table[row - 1, k] + table[row - 5, k])
            difference = outer + 15 * (table[row - 2, k] + table[row - 4, k]) - 20 * table[row - 3, k]
            worst = max(worst, abs(difference))
            largest = max(largest, abs(table[row, k]))
    return 5 / 1024 * worst / largest


@inlined
def _spanned(tangents: np.ndarray, form: np.ndarray) -> np.ndarray:
    """At each node, an orthonormal basis of the `tangents` and their conjugates, by Gram and Schmidt."""
    count, angles, size = tangents.shape
    bases = np.empty((count, 2 * angles, size))
    memory = np.zeros(LANES * (2 * angles * size + 1))
    vectors = packs(memory)
    for first in range(0, count, LANES):
        used = min(LANES, count - first)
        for lane in range(used):
            for k in range(angles * size):
                floats(vectors)[k * LANES + lane] = floats(tangents)[(first + lane) * angles * size + k]
        for i in range(angles):
            for k in range(size):
                total = splat(0.0)
                for j in range(size):
                    total += vectors[i * size + j] * form[j, k]
                vectors[(angles + i) * size + k] = total
        for i in range(2 * angles):
            for j in range(i + 1):
                own = offset(vectors, i * size)
                other = offset(vectors, j * size)
                dot = splat(0.0)
                for k in range(size):
                    dot += own[k] * other[k]
                scale = 1 / sqrt(dot) if i == j else dot
                for k in range(size):
                    own[k] = own[k] * scale if i == j else own[k] - scale * other[k]
        for lane in range(used):
            for k in range(2 * angles * size):
                floats(bases)[(first + lane) * 2 * angles * size + k] = floats(vectors)[k * LANES + lane]
    # The array must outlive the pointers to it.
    memory[0] = 0.0
    return bases


@inlined
def _project(bases: np.ndarray, node: int, vectors: np.ndarray) -> None:
    """Make two vectors orthonormal, and normal to the basis at a node."""
    size = vectors.shape[1]
    for i in range(bases.shape[1]):
        a = b = 0.0
        for k in range(size):
            a += vectors[0, k] * bases[node, i, k]
            b += vectors[1, k] * bases[node, i, k]
        for k in range(size):
            vectors[0, k] -= a * bases[node, i, k]
            vectors[1, k] -= b * bases[node, i, k]
    aa = ab = bb = 0.0
    for k in range(size):
        aa += vectors[0, k] ** 2
        ab += vectors[0, k] * vectors[1, k]
        bb += vectors[1, k] ** 2
    first = 1 / math.sqrt(aa)
    second = 1 / math.sqrt(bb - ab * ab / aa)
    share = ab / aa
    for k in range(size):
        vectors[1, k] = second * (vectors[1, k] - share * vectors[0, k])
        vectors[0, k] = first * vectors[0, k]


@kernel
def normal_frames(tangents: np.ndarray, form: np.ndarray, frames: np.ndarray) -> None:
    """Two orthonormal vectors at each node, at right angles to the `tangents` and to their conjugates.

    `frames[0]` holds a guess. It is carried round the curve without turning, and then turned steadily so as
    to close, by the number of whole turns that keeps it nearest to constant.
    """
    count, _, size = tangents.shape
    bases = _spanned(tangents, form)
    vectors = frames[0].copy()
    for node in range(count + 1):
        _project(bases, node % count, vectors)
        if node < count:
            for k in range(size):
                frames[node, 0, k] = vectors[0, k]
                frames[node, 1, k] = vectors[1, k]
    overlap = 0j
    for k in range(size):
        overlap += complex(vectors[0, k], vectors[1, k]) * complex(frames[0, 0, k], -frames[0, 1, k])
    steadiest = 1 + 0j
    best_steadiness = -1.0
    for turns in range(-2, 3):
        angle = (math.atan2(overlap.imag, overlap.real) + 2 * math.pi * turns) / count
        twist = complex(math.cos(angle), -math.sin(angle))
        steadiness = 0.0
        means = np.zeros(size, np.complex128)
        for node in range(count - 1, -1, -1):
            for k in range(size):
                means[k] = means[k] * twist + complex(frames[node, 0, k], frames[node, 1, k])
        for mean in means:
            steadiness += mean.real**2 + mean.imag**2
        if steadiness > best_steadiness:
            steadiest = twist
            best_steadiness = steadiness
    twist = 1 + 0j
    for node in range(count):
        for k in range(size):
            turned = twist * complex(frames[node, 0, k], frames[node, 1, k])
            frames[node, 0, k] = turned.real
            frames[node, 1, k] = turned.imag
        twist *= steadiest


@kernel
def reduce_to_plane(stms: np.ndarray, frames: np.ndarray, turn: float, table: np.ndarray) -> None:
    """The table for `iterate_plane`: each of the `stms`, from its frame to the frame a `turn` further on."""
    count, size, _ = stms.shape
    ahead = np.empty(2 * size)
    angle = 0.0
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
def dominant(table: np.ndarray, turn: float, iterations: int, count: int) -> np.ndarray:
    """At each of `count` nodes, the unit vector that the last `iterations` matrices of `table` stretch most.

    The table's length is a multiple of `count`, so all nodes share their weights, and the loops over them are
    vector code. Each vector takes the sign of the one before it.
    """
    rows, size, _ = table.shape
    finer = rows // count
    # Twice round the curve, for each entry and each place in a cell.
    repeated = np.empty((size, size, finer, 2 * count))
    for row in range(rows):
        node, place = divmod(row, finer)
        for a in range(size):
            for b in range(size):
                repeated[a, b, place, node] = repeated[a, b, place, count + node] = table[row, a, b]
    vectors = np.empty((size, count))
    images = np.empty((size + 1, count))
    at = np.empty(6, np.int64)
    for k in range(size):
        for node in range(count):
            vectors[k, node] = math.sin((k + 1.0) ** 2)
    for step in range(iterations):
        first, (w0, w1, w2, w3, w4, w5) = _lagrange(rows, (step - iterations) * turn)
        for k in range(6):
            node, place = divmod((first + k) % rows, finer)
            at[k] = place * 2 * count + node
        images.fill(0.0)
        for a in range(size):
            image = images[a]
            squares = images[size]
            for b in range(size):
                entries = offset(floats(repeated), (a * size + b) * 2 * rows)
                vector = vectors[b]
                p = offset(entries, at[0])
                q = offset(entries, at[1])
                r = offset(entries, at[2])
                s = offset(entries, at[3])
                t = offset(entries, at[4])
                u = offset(entries, at[5])
                for j in range(count):
                    image[j] += (
                        w0 * p[j] + w1 * q[j] + w2 * r[j] + w3 * s[j] + w4 * t[j] + w5 * u[j]
                    ) * vector[j]
            for j in range(count):
                squares[j] += image[j] * image[j]
        for j in range(count):
            images[size, j] = 1 / math.sqrt(images[size, j])
        for a in range(size):
            for j in range(count):
                vectors[a, j] = images[a, j] * images[size, j]
    # The array must outlive the pointers to it.
    repeated[0, 0, 0, 0] = 0.0
    out = np.empty((count, size))
    for node in range(count):
        agreement = 0.0
        if node > 0:
            for k in range(size):
                agreement += vectors[k, node] * out[node - 1, k]
        for k in range(size):
            out[node, k] = vectors[k, node] if agreement >= 0 else -vectors[k, node]
    return out


@kernel
def iterate_plane(
    table: np.ndarray, turn: float, ends: np.ndarray, weights: np.ndarray, out: np.ndarray
) -> None:
    """Apply a 2×2 cocycle once for each weight, along the orbits that end at `ends`, in turns.

    A row of `table` is the matrix, then the continuous angle of its polar factor. A row of `out` gets the
    weighted means of the logarithmic growth and of the angle turned.
    """
    a = np.empty(5)
    for row in range(len(ends)):
        x, y = _FIRST_VECTOR
        growth = rotation = 0.0
        for step in range(len(weights)):
            _interpolate(table, ends[row] - (len(weights) - step) * turn, a)
            u = a[0] * x + a[1] * y
            v = a[2] * x + a[3] * y
            length = math.sqrt(u * u + v * v)
            if weights[step]:
                excess = math.atan2(x * v - y * u, x * u + y * v) - a[4]
                growth += weights[step] * math.log(length)
                rotation += weights[step] * (a[4] + excess - 2 * math.pi * np.rint(excess / (2 * math.pi)))
            x = u / length
            y = v / length
        out[row, 0] = growth
        out[row, 1] = rotation
