"""Values on an odd, regular grid of an angle, moved along it by Dirichlet's kernel."""

import math

import numpy as np

from torusweep.kernels.cache import inlined, kernel
from torusweep.kernels.lanes import LANES, floats, offset, packs, splat

# A shift by more cells than this, or by NaN, has no meaningful index, and must not write outside the array.
_MAX_CELLS = 1e15


@inlined
def _weights(count: int, angle: float) -> np.ndarray:
    """The weight that node j gives to node i, at index i - j + count."""
    weights = np.zeros(2 * count + 4)
    cells = np.rint(angle * count / (2 * math.pi))
    rest = angle / 2 - cells * math.pi / count
    height = math.sin(count * rest) / count
    at = int((-cells - count // 2) % count) if abs(cells) < _MAX_CELLS else 0
    for k in range(-(count // 2), count // 2 + 1):
        below = math.sin(k * math.pi / count + rest)
        weights[at] = weights[at + count] = (1 - 2 * (k & 1)) * height / below if below else 1.0
        at = at + 1 if at + 1 < count else 0
    return weights


@kernel
def shift_matrix(count: int, angle: float) -> np.ndarray:
    """The matrix that takes the values u(θ) at `count` nodes to u(θ + angle)."""
    weights = _weights(count, angle)
    matrix = np.empty((count, count))
    for i in range(count):
        for j in range(count):
            matrix[i, j] = weights[i - j + count]
    return matrix


@kernel
def shift(values: np.ndarray, angle: float) -> np.ndarray:
    """Interpolate u(θ + angle) from the values u(θ), with θ along the middle of three axes."""
    outer, count, inner = values.shape
    weights = _weights(count, angle)
    shifted = np.empty(values.shape)
    memory = np.zeros(LANES * (2 * count + 5))
    old = packs(memory)
    new = offset(old, count)
    for sheet in range(outer):
        for first in range(0, inner, LANES):
            used = min(LANES, inner - first)
            # Measured from the first node, rounding is relative to the curve's own size.
            for j in range(count):
                for k in range(used):
                    floats(old)[j * LANES + k] = values[sheet, j, first + k] - values[sheet, 0, first + k]
            for i in range(0, count, 4):
                a = b = c = d = splat(0.0)
                for j in range(count):
                    near = offset(floats(weights), i - j + count)
                    value = old[j]
                    a += near[0] * value
                    b += near[1] * value
                    c += near[2] * value
                    d += near[3] * value
                new[i], new[i + 1], new[i + 2], new[i + 3] = a, b, c, d
            for i in range(count):
                for k in range(used):
                    shifted[sheet, i, first + k] = floats(new)[i * LANES + k] + values[sheet, 0, first + k]
    # The arrays must outlive the pointers to them.
    memory[0] = weights[0]
    return shifted
