"""The nearest solution of fewer equations than unknowns, from a guess too rough for Newton's method."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from scipy.sparse import sparray

# Damped steps from a rough guess are short, so far more are allowed than in Newton's method.
_MAX_STEPS = 150
# The search has stagnated if this many steps leave more than this fraction of the residual.
_STAGNATION_STEPS = 25
_STAGNATION_RATIO = 0.8
# The damping falls after a step that helps, and rises faster after one that does not, so that few are wasted.
_DAMPING_FALL = 3
_DAMPING_RISE = 8


def least_norm(
    equations: Callable[[np.ndarray], tuple[np.ndarray, sparray]], z: np.ndarray, target: float
) -> tuple[np.ndarray, float]:
    """Solve underdetermined equations by Levenberg and Marquardt's steps of least norm.

    `equations` gives the residual and its sparse Jacobian. The result is the best point, with its largest
    residual, which is at most `target` if the search succeeded.
    """
    from scipy.sparse import eye_array
    from scipy.sparse.linalg import spsolve

    residual, jacobian = equations(z)
    damping = 1.0
    sizes: list[float] = []
    for _ in range(_MAX_STEPS):
        size = float(np.linalg.norm(residual))
        sizes.append(size)
        stagnant = len(sizes) > _STAGNATION_STEPS and size > _STAGNATION_RATIO * sizes[-_STAGNATION_STEPS]
        if stagnant or not np.abs(residual).max() > target:
            break
        # In proportion to the residual, the damping leaves the convergence quadratic (Fan and Yuan 2005).
        normal_matrix = jacobian @ jacobian.T + damping * size * eye_array(len(residual))
        trial = z - jacobian.T @ spsolve(normal_matrix.tocsc(), residual)
        trial_residual, trial_jacobian = equations(trial)
        if np.linalg.norm(trial_residual) < size:
            z = trial
            residual = trial_residual
            jacobian = trial_jacobian
            damping /= _DAMPING_FALL
        else:
            damping *= _DAMPING_RISE
    return z, float(np.abs(residual).max())
