"""Starting a branch, from a periodic orbit's centre mode or from a torus."""

from collections.abc import Callable, Sequence
from numbers import Integral

import numpy as np

from torusweep.errors import ConvergenceError, InputError
from torusweep.numerics.continuation import Continuation, Steps
from torusweep.numerics.fourier import grid_of
from torusweep.numerics.newton import newton
from torusweep.numerics.problem import Again, Plane, Refusal
from torusweep.orbits.floquet import CentreMode
from torusweep.orbits.orbit import Orbit
from torusweep.orbits.symmetry import sign_changes
from torusweep.tori.accuracy import Accuracy
from torusweep.tori.holds import FrequencyPlane, Hold
from torusweep.tori.problem import TorusProblem
from torusweep.tori.torus import Torus

_FIRST_NODES = 15
_SAMPLES = 16
# The point behind the start only gives the tangent.
_BEHIND = 1e-5


def centre_mode(orbit: Orbit, mode: int) -> CentreMode:
    modes = orbit.centre_modes
    if not modes and orbit.closure > 1e-7:
        raise InputError(
            f"{orbit!r} is not periodic enough to have tori: it closes to {orbit.closure:.0e}; use correct"
        )
    if not modes:
        raise InputError(f"{orbit!r} has no centre mode, so no tori surround it")
    if not isinstance(mode, Integral) or not 0 <= mode < len(modes):
        raise InputError(
            f"mode must be {' or '.join(map(str, range(len(modes))))} for this orbit, not {mode!r}"
        )
    return modes[mode]


def linear_torus(orbit: Orbit, modes: Sequence[CentreMode], sizes: Sequence[float]) -> Torus:
    """The torus of the linearised flow, with these root-mean-square sizes in each mode."""
    grid = grid_of((_FIRST_NODES,) * len(modes))
    vectors = np.array([mode.vector for mode in modes]) * np.sqrt(2)
    for signs in sign_changes(orbit.model, orbit.state, -1):
        if np.allclose(signs * orbit.state, orbit.state, rtol=0, atol=1e-9):
            # S conj(v) is an eigenvector for the same multiplier: turn v until the two are equal.
            vectors = vectors * np.exp(-0.5j * np.angle((signs * vectors**2).sum(axis=1)))[:, None]
            break
    curve = orbit.state + ((np.exp(1j * grid.angles) * sizes) @ vectors).real
    return Torus(orbit.model, curve.reshape(1, *grid.shape, -1), orbit.period, [mode.rho for mode in modes])


def size_of(loop: np.ndarray) -> float:
    """The root-mean-square distance of states from their mean."""
    return float(np.sqrt(loop.var(axis=0).sum()))


def leave_orbit(
    orbit: Orbit, mode: int, holds: Callable[[Torus], Sequence[Hold]], accuracy: Accuracy, steps: Steps
) -> Continuation[Torus]:
    """`holds` is given the torus of no size."""
    modes, scale = [centre_mode(orbit, mode)], size_of(orbit.trajectory(_SAMPLES)[:-1])
    start, behind = (linear_torus(orbit, modes, [size * scale]) for size in (0.0, -_BEHIND))
    growth = float(np.abs(orbit.monodromy).max())
    return Continuation(
        TorusProblem(behind, holds(start), accuracy, scale, growth, steps.hops), behind, start, steps
    )


def _problem_at(torus: Torus, holds: Sequence[Hold], accuracy: Accuracy, avoid: bool) -> TorusProblem:
    scale = size_of(torus.flowed(np.zeros((_SAMPLES, len(torus.rho))), np.arange(_SAMPLES) / _SAMPLES))
    return TorusProblem(torus, holds, accuracy, scale, 1.0, avoid)


def refine(torus: Torus, accuracy: Accuracy) -> Torus | Refusal:
    """The torus with the same frequencies, corrected to this accuracy."""
    times = np.append(torus.period, torus.rho)
    rows = np.eye(len(times))
    problem = _problem_at(torus, list(map(FrequencyPlane, rows[1:], times[1:])), accuracy, False)
    verdict: Torus | Again[Torus] | Refusal = Again(torus)
    while isinstance(verdict, Again):
        z = problem.vector(verdict.draft)
        result = newton(problem.system(Plane(z, problem.times_row(rows[0])), z), z)
        if not result.converged:
            return Refusal(
                "no_convergence", f"Newton's method stopped at a residual of {result.residual:.1e}"
            )
        verdict = problem.review(result.z, torus)
    return verdict


def leave_torus(
    torus: Torus, holds: Sequence[Hold], accuracy: Accuracy, steps: Steps, direction: float | np.ndarray
) -> Continuation[Torus]:
    """`direction` is positive to make the curve grow and negative to shrink it, or else a change of frequencies."""
    problem = _problem_at(torus, holds, accuracy, steps.hops)
    mesh, z = problem.mesh, problem.vector(torus)
    outwards = np.zeros(mesh.length)
    mesh.curves(outwards)[0] = mesh.curves(z)[0] - torus.curve.mean(axis=0)
    tangent = problem.tangent(z, outwards)
    if not np.isfinite(tangent).all():
        raise ConvergenceError("the equations are singular at the starting torus, so no branch leaves it")
    if isinstance(direction, np.ndarray):
        period, *rho = tangent[mesh.times]
        direction = float((np.append(0.0, rho) - torus.frequencies * period) @ direction)
    behind = mesh.torus(torus.model, z - np.copysign(_BEHIND, direction) * tangent)
    return Continuation(problem, behind, torus, steps)
