"""The residual of the invariance equation, and the matrices of its linearisation."""

import numpy as np

from torusweep.kernels.cache import kernel
from torusweep.kernels.lanes import LANES, floats, offset, packs, splat


@kernel
def defects(
    images: np.ndarray,
    targets: np.ndarray,
    held: np.ndarray,
    normals: np.ndarray,
    offsets: np.ndarray,
    stms: np.ndarray,
    form: np.ndarray,
) -> np.ndarray:
    """Assemble the residual in one vector.

    It holds the gaps between `images` and `targets`, the values `held`, each plane's normal·offset, and
    gap·form·stm for as many gaps as there are `stms`.
    """
    count, size = images.shape
    out = np.zeros(images.size + len(held) + len(normals) + len(stms) * size)
    at = images.size
    for node in range(count):
        for k in range(size):
            out[node * size + k] = images[node, k] - targets[node, k]
    for value in held:
        out[at] = value
        at += 1
    for plane in range(len(normals)):
        total = 0.0
        for k in range(normals.shape[1]):
            total += normals[plane, k] * offsets[plane, k]
        out[at] = total
        at += 1
    for node in range(len(stms)):
        for a in range(size):
            conjugate = 0.0
            for k in range(size):
                conjugate += out[node * size + k] * form[k, a]
            for b in range(size):
                out[at + node * size + b] += conjugate * stms[node, a, b]
    return out


@kernel
def bordered_matrix(
    stms: np.ndarray,
    ahead: np.ndarray,
    columns: np.ndarray,
    rows: np.ndarray,
    corner: np.ndarray,
    nodes: np.ndarray,
    mirrors: np.ndarray,
    signs: np.ndarray,
) -> np.ndarray:
    """The matrix of stms·v(θ - rho/2) - v(θ + rho/2), with its border. The matrix `ahead` shifts by rho/2.

    Rows run over nodes and then components, and columns over components and then nodes. The value at a
    mirror node is `signs` times that at its node.
    """
    count, size, _ = stms.shape
    body = count * size
    matrix = np.empty((body + len(corner), body + len(corner)))
    for edge in range(len(corner)):
        for j in range(count):
            for a in range(size):
                matrix[j * size + a, body + edge] = columns[j, a, edge]
                matrix[body + edge, a * count + j] = (
                    rows[edge, nodes[j], a] + signs[a] * rows[edge, mirrors[j], a]
                )
        for k in range(len(corner)):
            matrix[body + edge, body + k] = corner[edge, k]
    start = np.empty((size, count))
    finish = np.empty((size, count))
    for j in range(count):
        for k in range(count):
            for b in range(size):
                start[b, k] = ahead[nodes[k], nodes[j]] + signs[b] * ahead[mirrors[k], nodes[j]]
                finish[b, k] = ahead[nodes[j], nodes[k]] + signs[b] * ahead[nodes[j], mirrors[k]]
        for a in range(size):
            for b in range(size):
                block = matrix[j * size + a, b * count :]
                entry = stms[j, a, b]
                own = 1.0 if a == b else 0.0
                for k in range(count):
                    block[k] = entry * start[b, k] - own * finish[b, k]
    return matrix


@kernel
def whole_curve(
    unknowns: np.ndarray, nodes: np.ndarray, mirrors: np.ndarray, signs: np.ndarray
) -> np.ndarray:
    """Unfold a curve from unknowns that are laid out as the columns of `bordered_matrix`.

    At node 0, its own mirror, the even part doubles and the odd part goes.
    """
    curve = np.zeros((max(nodes.max(), mirrors.max()) + 1, len(signs)))
    for j in range(len(nodes)):
        for a in range(len(signs)):
            curve[nodes[j], a] += unknowns[a * len(nodes) + j]
            curve[mirrors[j], a] += signs[a] * unknowns[a * len(nodes) + j]
    return curve


@kernel
def inverses(matrices: np.ndarray) -> np.ndarray:
    """Invert a stack of matrices up to `LANES` wide, by Gauss-Jordan elimination. A singular one gives inf or NaN."""
    count, size, _ = matrices.shape
    out = np.empty((count, size, size))
    memory = np.empty(LANES * (2 * size + 1))
    left = packs(memory)
    right = offset(left, size)
    entries = floats(left)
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
            upper = left[pivot] * scale
            lower = right[pivot] * scale
            left[pivot] = left[top]
            right[pivot] = right[top]
            for row in range(size):
                ratio = entries[row * LANES + top]
                left[row] -= ratio * upper
                right[row] -= ratio * lower
            left[top] = upper
            right[top] = lower
        for row in range(size):
            for column in range(size):
                out[index, row, column] = floats(right)[row * LANES + column]
    # The array must outlive the pointers to it.
    memory[0] = 0.0
    return out
