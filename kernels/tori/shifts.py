"""Values on an odd, regular grid of an angle, moved along it by Dirichlet's kernel."""

import math

import numpy as np

from torusweep.kernels.cache import inlined, kernel
from torusweep.kernels.lanes import LANES, floats, offset, packs, splat


@inlined
def _weights(count: int, angle: float) -> np.ndarray:
    """What node j gives to node i, at index i - j + count."""
    weights, cells = np.zeros(2 * count + 4), np.rint(angle * count / (2 * math.pi))
    rest = angle / 2 - cells * math.pi / count
    height, at = (
        math.sin(count * rest) / count,
        int((-cells - count // 2) % count) if abs(cells) < 1e15 else 0,
    )
    for k in range(-(count // 2), count // 2 + 1):
        below = math.sin(k * math.pi / count + rest)
        weights[at] = weights[at + count] = (1 - 2 * (k & 1)) * height / below if below else 1.0
        at = at + 1 if at + 1 < count else 0
    return weights


@kernel
def shift_matrix(count: int, angle: float) -> np.ndarray:
    weights, matrix = _weights(count, angle), np.empty((count, count))
    for i in range(count):
        for j in range(count):
            matrix[i, j] = weights[i - j + count]
    return matrix


@kernel
def shift(values: np.ndarray, angle: float) -> np.ndarray:
    """u(θ + angle), with θ along the middle of three axes."""
    outer, count, inner = values.shape
    weights, shifted = _weights(count, angle), np.empty(values.shape)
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
                    near, value = offset(floats(weights), i - j + count), old[j]
                    a, b, c, d = (
                        a + near[0] * value,
                        b + near[1] * value,
                        c + near[2] * value,
                        d + near[3] * value,
                    )
                new[i], new[i + 1], new[i + 2], new[i + 3] = a, b, c, d
            for i in range(count):
                for k in range(used):
                    shifted[sheet, i, first + k] = floats(new)[i * LANES + k] + values[sheet, 0, first + k]
    # The arrays must outlive the pointers to them.
    memory[0] = weights[0]
    return shifted
