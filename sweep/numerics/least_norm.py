"""The nearest solution of fewer equations than unknowns, from a guess too rough for Newton's method."""

from collections.abc import Callable
from typing import Any

import numpy as np

_MAX_STEPS, _PATIENCE = 150, 25


def least_norm(
    equations: Callable[[np.ndarray], tuple[np.ndarray, Any]], z: np.ndarray, target: float
) -> tuple[np.ndarray, float]:
    """Levenberg and Marquardt's steps of least norm. `equations` gives the residual and its sparse Jacobian.

    The result is the best point, with its largest residual.
    """
    from scipy.sparse import eye_array
    from scipy.sparse.linalg import spsolve

    (residual, jacobian), damping = equations(z), 1.0
    sizes: list[float] = []
    for _ in range(_MAX_STEPS):
        sizes.append(size := float(np.linalg.norm(residual)))
        if not np.abs(residual).max() > target or (len(sizes) > _PATIENCE and size > 0.8 * sizes[-_PATIENCE]):
            break
        # In proportion to the residual, the damping leaves the convergence quadratic (Fan and Yuan 2005).
        trial = z - jacobian.T @ spsolve(
            (jacobian @ jacobian.T + damping * size * eye_array(len(residual))).tocsc(), residual
        )
        outcome = equations(trial)
        if np.linalg.norm(outcome[0]) < size:
            z, (residual, jacobian), damping = trial, outcome, damping / 3
        else:
            damping *= 8
    return z, float(np.abs(residual).max())
