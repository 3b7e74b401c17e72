"""The dense matrix of the linearised invariance equation."""

import numpy as np

from torusweep.kernels.cache import kernel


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
