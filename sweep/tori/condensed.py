"""The linearised invariance equation of one curve, and its solution by a dense factorisation."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from torusweep.kernels.tori.collocation import fill_blocks
from torusweep.numerics.dense import lu_solver
from torusweep.tori.symmetry import Half

#: From the right-hand sides at the nodes and on the border, to the changes of the curve and of the scalars.
CondensedSolve = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class Condensed:
    """For a curve v and scalars s, at the deciding nodes θ:

    stms·v(θ - rho/2) - v(θ + rho/2) + columns·s = gaps, and rows·v + corner·s = border.
    """

    half: Half
    rho: np.ndarray
    stms: np.ndarray
    columns: np.ndarray
    rows: np.ndarray
    corner: np.ndarray


def dense_solver(system: Condensed) -> CondensedSolve:
    half, (count, size, _) = system.half, system.stms.shape
    body = count * size
    matrix = np.empty((body + len(system.corner),) * 2)
    ahead, signs = half.grid.shift_matrix(system.rho / 2), half.signs * np.ones(size)
    fill_blocks(np.ascontiguousarray(system.stms), ahead, half.nodes, half.mirrors, signs, matrix)
    if half.symmetric:
        # Node 0 is its own mirror: half of its equations repeat the others, and its odd components are no
        # unknowns. Their empty columns take the directions in which its gap cannot point.
        left = lapack.dgesvd(np.eye(size) - system.stms[0] * signs)[0]
        matrix[:size, count * np.flatnonzero(signs < 0)] = left[:, size // 2 :]
    matrix[:body, body:] = system.columns.reshape(body, -1)
    matrix[body:, :body] = half.fold(system.rows).swapaxes(1, 2).reshape(-1, body)
    matrix[body:, body:] = system.corner
    solve_matrix = lu_solver(matrix)

    def solve(gaps: np.ndarray, border: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        unknowns = solve_matrix(np.concatenate([gaps.ravel(), border]))
        return half.unfold(unknowns[:body].reshape(size, count).T), unknowns[body:]

    return solve
