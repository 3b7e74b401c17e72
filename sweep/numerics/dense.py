"""Dense factorisations as `Solve` functions. A singular matrix gives a NaN or infinite step, not an error."""

from functools import partial

import numpy as np
from scipy.linalg import lapack

from torusweep.kernels import lu
from torusweep.numerics.newton import Solve

# Past this, the kernel's factors no longer fit the processor's cache.
_MAX_BY_KERNEL = 800


def lu_solver(matrix: np.ndarray) -> Solve:
    """Factorise a square matrix by LU with pivoting. The matrix may be overwritten."""
    if len(matrix) <= _MAX_BY_KERNEL:
        return partial(lu.substitute, *lu.factorise(matrix))
    # A C-ordered matrix is factorised as its transpose, which saves a copy.
    factors, pivots, _ = lapack.dgetrf(matrix.T, overwrite_a=True)
    return lambda rhs: lapack.dgetrs(factors, pivots, rhs, trans=1)[0]


def least_squares_solver(matrix: np.ndarray) -> Solve:
    """Factorise by QR the matrix of a consistent system with more rows than columns."""
    factors, reflectors, _, _ = lapack.dgeqrf(matrix)
    q = lapack.dorgqr(factors, reflectors)[0]
    r = np.asfortranarray(factors[: len(reflectors)])
    if not r.diagonal().all():
        return lambda rhs: np.full(len(r), np.nan)
    return lambda rhs: lapack.dtrtrs(r, rhs @ q)[0]
