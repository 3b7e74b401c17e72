"""The tangents to a family of tori, from the GMOS Jacobian, and steps in frequency along them."""

import math
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from torusweep.errors import ConvergenceError
from torusweep.numerics.newton import Solve
from torusweep.numerics.problem import ArclengthConstraint, Termination
from torusweep.tori.accuracy import Accuracy
from torusweep.tori.holds import fixed_rotation
from torusweep.tori.solvers.corrector import correct_torus
from torusweep.tori.solvers.gmos import GMOSSystem
from torusweep.tori.solvers.problem import TorusProblem, problem_at
from torusweep.tori.torus import Torus

#: A smaller change of the period and the rotation angles is rounding, and not worth a Jacobian.
_SAME_TIMES = 1e-13
#: The longest single step, as a fraction of a trajectory's size. Further than this, a tangent predicts too poorly.
_MAX_STEP = 0.08
#: A correction longer than this share of its step may have reached another family. The second number is added, so
#: that a very short step may still correct the error of its start.
_MAX_DRIFT = 0.3
_DRIFT_ALLOWANCE = 1e-5

#: The result of `curve_derivatives` for each living torus, since one torus starts many steps.
_known_derivatives: WeakKeyDictionary[Torus, np.ndarray] = WeakKeyDictionary()


def times_of(frequencies: np.ndarray) -> np.ndarray:
    """The period and the rotation angles of a torus with these frequencies."""
    return 2 * math.pi * np.array([1.0, *frequencies[1:]]) / frequencies[0]


def torus_behind(
    problem: TorusProblem, torus: Torus, direction: float | np.ndarray, arclength: float
) -> Torus:
    """The point on the branch's tangent that is a short `arclength` before a torus.

    `direction` is positive if the curve is to grow and negative if it is to shrink, or else a change of frequencies.
    """

    def outward_tangent(z: np.ndarray) -> np.ndarray:
        curve = problem.mesh.curves(z)[0]
        outwards = np.zeros(len(z))
        problem.mesh.curves(outwards)[0] = curve - curve.mean(axis=0)
        return problem.tangent(z, outwards)

    z, tangent = problem.linearised(torus, outward_tangent)
    if not np.isfinite(tangent).all():
        raise ConvergenceError("the equations are singular at the starting torus, so no branch leaves it")
    if isinstance(direction, np.ndarray):
        period_rate, *rho_rates = tangent[problem.mesh.times]
        # These are the rates of the frequencies, times the period.
        frequency_rates = np.append(0.0, rho_rates) - torus.frequencies * period_rate
        direction = float(frequency_rates @ direction)
    return problem.mesh.torus(torus.model, z - np.copysign(arclength, direction) * tangent)


def curve_derivatives(torus: Torus) -> np.ndarray:
    """The invariant curve's derivatives by the period and each rotation angle, of shape (times, nodes, states)."""
    if torus not in _known_derivatives:
        problem = _at_fixed_rotation(torus, torus.frequencies, Accuracy(nodes=torus.grid.shape))

        def from_the_jacobian(z: np.ndarray) -> np.ndarray:
            system = problem.system(_fixed_period(problem, z), z)
            return _curve_derivatives(system, system.factorise(z))

        _known_derivatives[torus] = problem.linearised(torus, from_the_jacobian)[1]
    return _known_derivatives[torus]


def displaced(torus: Torus, frequencies: np.ndarray) -> Torus:
    """The first-order guess at the neighbour of a torus that has these frequencies."""
    times = times_of(frequencies)
    change = times - times_of(torus.frequencies)
    curve = torus.curve.ravel()
    if np.abs(change).max() > _SAME_TIMES:
        curve = curve + change @ curve_derivatives(torus).reshape(len(change), -1)
    return Torus(torus.model, curve.reshape(1, *torus.grid.shape, -1), times[0], times[1:])


def step_to(
    torus: Torus, frequencies: np.ndarray, accuracy: Accuracy, *, keep_derivatives: bool = False
) -> Torus | Termination:
    """Find the torus of these frequencies by one prediction and its correction. At its own, this refines a torus.

    With `keep_derivatives`, the result's `curve_derivatives` are those of the last Jacobian of the correction. They
    cost little, and are good enough to predict by.
    """
    guess = displaced(torus, frequencies)
    problem = _at_fixed_rotation(torus, frequencies, accuracy)
    problem.adapt(torus)
    step = math.sqrt(((guess.curve - torus.curve) ** 2).sum() / len(torus.curve)) / problem.scale
    if not step < _MAX_STEP:
        return Termination("jump", "the frequencies are too far for one step")
    max_correction = _MAX_DRIFT * step + _DRIFT_ALLOWANCE if step else None
    solution = correct_torus(problem, guess, torus, partial(_fixed_period, problem), max_correction)
    if isinstance(solution, Termination):
        return solution
    if keep_derivatives:
        _known_derivatives[solution.torus] = _curve_derivatives(solution.system, solution.correction.solve)
    return solution.torus


def _at_fixed_rotation(torus: Torus, frequencies: np.ndarray, accuracy: Accuracy) -> TorusProblem:
    """The problem of the tori near one that have the rotation angles of these frequencies."""
    return problem_at(torus, fixed_rotation(times_of(frequencies)[1:]), accuracy)


def _fixed_period(problem: TorusProblem, z: np.ndarray) -> ArclengthConstraint:
    """The constraint that keeps the period of `z`."""
    return ArclengthConstraint(z, problem.period_row())


def _curve_derivatives(system: GMOSSystem, solve: Solve) -> np.ndarray:
    """The curve's derivatives, from a system whose constraint is the period and whose holds are the rotations."""
    mesh = system.mesh
    curves = [mesh.curves(derivative)[0] for derivative in system.level_derivatives(solve)]
    return np.array([mesh.grid.resample(curve, mesh.shape) for curve in curves])
