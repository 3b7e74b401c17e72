"""Newton's method, keeping one factorisation for as long as Broyden's updates converge quickly with it."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Protocol

import numpy as np

Solve = Callable[[np.ndarray], np.ndarray]

_MAX_ITERATIONS = 24
_MAX_FACTORISATIONS = 5
_MAX_DAMPED_STEPS, _LEAST_DAMPING = 16, 0.02
# A residual costs about a sixth of a Jacobian and its factors. Past this contraction, new ones are cheaper.
_SLOW = 0.1


class System(Protocol):
    """Equations to solve. A residual that cannot be evaluated is NaN.

    The residual may end with entries that only measure convergence, which the solver then ignores.
    """

    #: The largest residual to aim for, and the largest to accept when rounding allows no better.
    target: float
    acceptable: float

    def residual(self, z: np.ndarray) -> np.ndarray: ...

    def factorise(self, z: np.ndarray) -> Solve:
        """A function that applies the inverse of the Jacobian at `z`."""


@dataclass(frozen=True)
class Correction:
    """`contraction` is the size of the second step over the first: a measure of how hard the problem was."""

    z: np.ndarray
    residual: float
    converged: bool
    contraction: float
    solve: Solve


def newton(system: System, z: np.ndarray, trusting: bool = False) -> Correction:
    """Solve from the guess `z`. Monotonicity tests and updates are those of Deuflhard (2004, section 2.1).

    A caller that measures the error for itself may be `trusting`: a last step that is sure to reach the target
    then goes unchecked, and the residual returned is a forecast.
    """
    best, best_size, last_size = z, np.inf, np.inf
    contraction, factorisations = 0.0, 0
    steps: list[np.ndarray] = []
    solve: Solve = np.zeros_like
    for iteration in range(_MAX_ITERATIONS):
        residual = system.residual(z)
        size = float(np.abs(residual).max())
        at_the_floor = best_size <= system.acceptable and not size < 0.5 * best_size
        # The steps have converged, but there are more equations than they can meet.
        stuck = len(steps) > 2 and size > 0.9 * best_size
        if size < best_size:
            best, best_size = z, size
        # Even a guess that passes takes one step: a small residual may hide a large error.
        if (size <= system.target and iteration) or at_the_floor or stuck or not np.isfinite(size):
            break
        if steps:
            step = -solve(residual)
            for earlier, later in pairwise(steps):
                step += later * (earlier @ step / (earlier @ earlier))
            last = steps[-1] @ steps[-1]
            rate = float(np.sqrt(step @ step / last))
            if iteration == 1:
                contraction = rate if size > system.acceptable else 0.0
            if not rate < 2 and len(steps) == 1:
                break
            if rate < _SLOW or (size <= system.acceptable and rate < 0.5):
                steps.append(step / (1 - steps[-1] @ step / last))
                if trusting and (forecast := size * max(rate, size / last_size)) < system.target:
                    return Correction(z + steps[-1], forecast, True, contraction, solve)
            else:
                steps = []
        if not steps:
            if factorisations == _MAX_FACTORISATIONS:
                break
            solve, factorisations = system.factorise(z), factorisations + 1
            steps = [-solve(residual)]
        if not 0 < steps[-1] @ steps[-1] < np.inf:
            break
        z, last_size = z + steps[-1], size
    return Correction(best, best_size, best_size <= system.acceptable, contraction, solve)


def approach(system: System, z: np.ndarray) -> np.ndarray | None:
    """From a rough guess to one from which `newton` will converge, by damped steps (Deuflhard 2004, section 3.3)."""
    damping, residual = 0.5, system.residual(z)
    for _ in range(_MAX_DAMPED_STEPS):
        solve = system.factorise(z)
        step = solve(residual)
        while True:
            trial = z - damping * step
            residual = system.residual(trial)
            rate = float(np.linalg.norm(solve(residual)) / np.linalg.norm(step))
            if rate < 1 - damping / 2:
                break
            if (damping := damping / 3) < _LEAST_DAMPING:
                return None
        if damping == 1 and rate < 0.2:
            return trial
        z, damping = trial, min(2 * damping, 1.0)
    return None
