"""Newton's method, keeping one factorisation for as long as Broyden's updates converge quickly with it."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Protocol

import numpy as np

Solve = Callable[[np.ndarray], np.ndarray]

# A guess that needs more work than this is better replaced, as by a shorter step of continuation.
_MAX_ITERATIONS = 24
_MAX_FACTORISATIONS = 5
# A residual costs about a sixth of a Jacobian and its factors. Past this contraction, new ones are cheaper.
_MAX_BROYDEN_RATE = 0.1
# A residual that stays above this fraction of the best, after a few updates, is as small as it will get.
_STAGNATION_RATIO = 0.9
# Damping this many steps, or this heavily, shows that no solution is near.
_MAX_DAMPED_STEPS = 16
_MIN_DAMPING = 0.02
# The damping is divided by this after a step that fails the test of monotonicity.
# A gentler cut needs more trial residuals, and a harsher one takes shorter steps than it could.
_DAMPING_CUT = 3
# A full step that contracts this well is within reach of the undamped method.
_CONVERGENT_RATE = 0.2


class System(Protocol):
    """Equations to solve. A residual that cannot be evaluated is NaN.

    The residual may end with entries that only measure convergence, which the solver then ignores.
    """

    #: The largest residual to aim for, and the largest to accept when rounding allows no better.
    target: float
    acceptable: float

    def residual(self, z: np.ndarray) -> np.ndarray:
        """Evaluate the equations at `z`."""

    def factorise(self, z: np.ndarray) -> Solve:
        """Give a function that applies the inverse of the Jacobian at `z`."""


@dataclass(frozen=True)
class Correction:
    """The outcome of Newton's method: the best point `z`, and the largest entry of its residual."""

    z: np.ndarray
    residual: float
    converged: bool
    #: The size of the second step over the first: a measure of how hard the problem was.
    contraction: float
    #: Applies the inverse of the last Jacobian.
    solve: Solve


def newton(system: System, z: np.ndarray, *, trusting: bool = False) -> Correction:
    """Solve from the guess `z`. Monotonicity tests and updates are those of Deuflhard (2004, section 2.1).

    A caller that measures the error for itself may be `trusting`: a last step that is sure to reach the target
    then goes unchecked, and the residual returned is a forecast.
    """
    best = z
    best_size = np.inf
    last_size = np.inf
    contraction = 0.0
    factorisations = 0
    # Those taken since the last factorisation, from which Broyden's updates are built.
    steps: list[np.ndarray] = []
    solve: Solve = np.zeros_like
    for iteration in range(_MAX_ITERATIONS):
        residual = system.residual(z)
        size = float(np.abs(residual).max())
        # Even a guess that passes takes one step: a small residual may hide a large error.
        on_target = size <= system.target and iteration > 0
        at_rounding = best_size <= system.acceptable and not size < 0.5 * best_size
        # The steps have converged, but there are more equations than they can meet.
        stagnant = len(steps) > 2 and size > _STAGNATION_RATIO * best_size
        if size < best_size:
            best = z
            best_size = size
        if on_target or at_rounding or stagnant or not np.isfinite(size):
            break

        if steps:
            step = -solve(residual)
            for earlier, later in pairwise(steps):
                step += later * (earlier @ step / (earlier @ earlier))
            last_squared = steps[-1] @ steps[-1]
            rate = float(np.sqrt(step @ step / last_squared))
            if iteration == 1:
                contraction = rate if size > system.acceptable else 0.0
            diverges_at_once = not rate < 2 and len(steps) == 1
            if diverges_at_once:
                break
            if rate < _MAX_BROYDEN_RATE or (size <= system.acceptable and rate < 0.5):
                steps.append(step / (1 - steps[-1] @ step / last_squared))
                if trusting:
                    forecast = size * max(rate, size / last_size)
                    if forecast < system.target:
                        return Correction(
                            z + steps[-1], forecast, converged=True, contraction=contraction, solve=solve
                        )
            else:
                steps = []
        if not steps:
            if factorisations == _MAX_FACTORISATIONS:
                break
            solve = system.factorise(z)
            factorisations += 1
            steps = [-solve(residual)]
        if not 0 < steps[-1] @ steps[-1] < np.inf:
            break
        z = z + steps[-1]
        last_size = size
    converged = best_size <= system.acceptable
    return Correction(best, best_size, converged=converged, contraction=contraction, solve=solve)


def approach(system: System, z: np.ndarray) -> np.ndarray | None:
    """Improve a rough guess until `newton` will converge from it, or give None.

    This is the damped Newton method of Deuflhard (2004, section 3.3).
    """
    damping = 0.5
    residual = system.residual(z)
    for _ in range(_MAX_DAMPED_STEPS):
        solve = system.factorise(z)
        step = solve(residual)
        while True:
            trial = z - damping * step
            residual = system.residual(trial)
            rate = float(np.linalg.norm(solve(residual)) / np.linalg.norm(step))
            if rate < 1 - damping / 2:
                break
            damping /= _DAMPING_CUT
            if damping < _MIN_DAMPING:
                return None
        if damping == 1 and rate < _CONVERGENT_RATE:
            return trial
        z = trial
        damping = min(2 * damping, 1.0)
    return None
