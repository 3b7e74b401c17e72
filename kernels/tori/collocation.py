"""The matrices of the linearised invariance equation."""

import numpy as np

from torusweep.kernels.cache import kernel
from torusweep.kernels.lanes import LANES, floats, offset, packs, splat


@kernel
def fill_blocks(
    stms: np.ndarray,
    ahead: np.ndarray,
    nodes: np.ndarray,
    mirrors: np.ndarray,
    signs: np.ndarray,
    matrix: np.ndarray,
) -> None:
    """stms·v(θ - rho/2) - v(θ + rho/2), where the matrix `ahead` shifts by rho/2.

    Rows run over nodes and then components, and columns over components and then nodes. The value at a
    mirror node is `signs` times that at its node.
    """
    count, size, _ = stms.shape
    start, finish = np.empty((size, count)), np.empty((size, count))
    for j in range(count):
        for k in range(count):
            for b in range(size):
                start[b, k] = ahead[nodes[k], nodes[j]] + signs[b] * ahead[mirrors[k], nodes[j]]
                finish[b, k] = ahead[nodes[j], nodes[k]] + signs[b] * ahead[nodes[j], mirrors[k]]
        for a in range(size):
            for b in range(size):
                block, entry, own = matrix[j * size + a, b * count :], stms[j, a, b], 1.0 * (a == b)
                for k in range(count):
                    block[k] = entry * start[b, k] - own * finish[b, k]


@kernel
def inverses(matrices: np.ndarray) -> np.ndarray:
    """Of a stack of matrices up to `LANES` wide, by Gauss and Jordan's elimination. A singular one's is not finite."""
    count, size, _ = matrices.shape
    out, memory = np.empty((count, size, size)), np.empty(LANES * (2 * size + 1))
    left = packs(memory)
    right, entries = offset(left, size), floats(left)
    for index in range(count):
        for row in range(size):
            left[row] = right[row] = splat(0.0)
            floats(right)[row * LANES + row] = 1.0
            for column in range(size):
                entries[row * LANES + column] = matrices[index, row, column]
        for top in range(size):
            pivot = top
            for row in range(top + 1, size):
                if abs(entries[row * LANES + top]) > abs(entries[pivot * LANES + top]):
                    pivot = row
            scale = 1 / entries[pivot * LANES + top]
            upper, lower = left[pivot] * scale, right[pivot] * scale
            left[pivot], right[pivot] = left[top], right[top]
            for row in range(size):
                ratio = entries[row * LANES + top]
                left[row], right[row] = left[row] - ratio * upper, right[row] - ratio * lower
            left[top], right[top] = upper, lower
        for row in range(size):
            for column in range(size):
                out[index, row, column] = floats(right)[row * LANES + column]
    # The array must outlive the pointers to it.
    memory[0] = 0.0
    return out
