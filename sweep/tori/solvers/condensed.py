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
class CondensedJacobian:
    """The GMOS Jacobian with the shooting points eliminated.

    For a change v of the first curve and s of the scalar unknowns, at the independent nodes θ:

    stms·v(θ - rho/2) - v(θ + rho/2) + columns·s = gaps, and rows·v + corner·s = border.
    """

    reduced: ReducedGrid
    rho: np.ndarray
    stms: np.ndarray
    columns: np.ndarray
    rows: np.ndarray
    corner: np.ndarray


def dense_solver(jacobian: CondensedJacobian) -> CondensedSolve:
    """Factorise the Jacobian as one matrix."""
    reduced = jacobian.reduced
    count, size, _ = jacobian.stms.shape
    signs = reduced.signs if reduced.symmetric else np.zeros(size)
    shift = reduced.grid.shift_matrix(jacobian.rho / 2)
    blocks = jacobian.stms, shift, jacobian.columns, jacobian.rows, jacobian.corner
    matrix = bordered_matrix(*map(np.ascontiguousarray, blocks), reduced.nodes, reduced.mirrors, signs)
    if reduced.symmetric:
        # Node 0 is its own mirror: half of its equations repeat the others, and its odd components are no
        # unknowns. Their empty columns take the directions in which its gap cannot point.
        left = lapack.dgesvd(jacobian.stms[0] - np.diag(signs))[0]
        matrix[:size, count * reduced.odd] = left[:, size // 2 :]
    solve_matrix = lu_solver(matrix)

    def solve(gaps: np.ndarray, border: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        unknowns = solve_matrix(np.concatenate([gaps.ravel(), border]))
        return whole_curve(unknowns, reduced.nodes, reduced.mirrors, signs), unknowns[count * size :]

    return solve
