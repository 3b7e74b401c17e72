"""The linearised invariance equation of one curve, and its solution by a dense factorisation."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from torusweep.kernels.tori.collocation import bordered_matrix, whole_curve
from torusweep.numerics.dense import lu_solver
from torusweep.tori.symmetry import ReducedGrid

#: From the right-hand sides at the nodes and on the border, to the changes of the curve and of the scalars.
CondensedSolve = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class Condensed:
    """For a curve v and scalars s, at the deciding nodes θ:

    stms·v(θ - rho/2) - v(θ + rho/2) + columns·s = gaps, and rows·v + corner·s = border.
    """

    half: ReducedGrid
    rho: np.ndarray
    stms: np.ndarray
    columns: np.ndarray
    rows: np.ndarray
    corner: np.ndarray


def dense_solver(system: Condensed) -> CondensedSolve:
    half, (count, size, _) = system.half, system.stms.shape
    signs = half.signs if half.symmetric else np.zeros(size)
    blocks = system.stms, half.grid.shift_matrix(system.rho / 2), system.columns, system.rows, system.corner
    matrix = bordered_matrix(*map(np.ascontiguousarray, blocks), half.nodes, half.mirrors, signs)
    if half.symmetric:
        # Node 0 is its own mirror: half of its equations repeat the others, and its odd components are no
        # unknowns. Their empty columns take the directions in which its gap cannot point.
        left = lapack.dgesvd(system.stms[0] - np.diag(signs))[0]
        matrix[:size, count * half.odd] = left[:, size // 2 :]
    solve_matrix = lu_solver(matrix)

    def solve(gaps: np.ndarray, border: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        unknowns = solve_matrix(np.concatenate([gaps.ravel(), border]))
        return whole_curve(unknowns, half.nodes, half.mirrors, signs), unknowns[count * size :]

    return solve
