"""Starting a branch, from a periodic orbit's centre modes or from a torus."""

from collections.abc import Callable, Sequence

import numpy as np

from torusweep.errors import ConvergenceError, InputError
from torusweep.numerics.continuation import Continuation, Steps
from torusweep.numerics.fourier import grid_of
from torusweep.orbits.correction import at_perpendicular_crossing, correct
from torusweep.orbits.floquet import CentreMode
from torusweep.orbits.orbit import Orbit
from torusweep.orbits.symmetry import sign_changes
from torusweep.tori.accuracy import Accuracy
from torusweep.tori.geometry import size_of
from torusweep.tori.holds import Hold
from torusweep.tori.solvers.problem import TorusProblem
from torusweep.tori.torus import Torus

_FIRST_NODES = {1: 15, 2: 7}
_SAMPLES = np.arange(16) / 16
# The point behind the start only gives the tangent.
_BEHIND = 1e-5
# An orbit's state is left as the place for the curve, unless the flow is this much faster there than elsewhere.
_HASTY = 4.0


def smoothest(orbit: Orbit) -> Orbit:
    """The same orbit, starting where an invariant curve is smooth: not in a close pass, and on a mirror if it can."""
    states = orbit.states(_SAMPLES)
    pace = np.linalg.norm(orbit.model.flow.field(states), axis=1)
    if pace[0] < _HASTY * pace.min() or orbit.closure > 1e-6:
        return orbit
    moved = at_perpendicular_crossing(correct(orbit.model, states[pace.argmin()], orbit.period, orbit.family))
    calm = np.linalg.norm(orbit.model.flow.field(moved.state)) < _HASTY * pace.min()
    return moved if calm else Orbit(orbit.model, states[pace.argmin()], orbit.period, orbit.family)


def centre_modes(orbit: Orbit, numbers: Sequence[int]) -> list[CentreMode]:
    modes = orbit.centre_modes
    if not modes and orbit.closure > 1e-7:
        raise InputError(
            f"{orbit!r} is not periodic enough to have tori: it closes to {orbit.closure:.0e}; use correct"
        )
    if not modes:
        raise InputError(f"{orbit!r} has no centre mode, so no tori surround it")
    if max(numbers) >= len(modes):
        raise InputError(f"mode must be {' or '.join(map(str, range(len(modes))))} for this orbit")
    return [modes[number] for number in numbers]


def linear_torus(orbit: Orbit, modes: Sequence[CentreMode], sizes: np.ndarray) -> Torus:
    """The torus of the linearised flow, with these root-mean-square sizes in each mode."""
    grid = grid_of((_FIRST_NODES[len(modes)],) * len(modes))
    vectors = np.array([mode.vector for mode in modes]) * np.sqrt(2)
    for signs in sign_changes(orbit.model, orbit.state, -1):
        if np.allclose(signs * orbit.state, orbit.state, rtol=0, atol=1e-9):
            # S conj(v) is an eigenvector for the same multiplier: turn v until the two are equal.
            vectors = vectors * np.exp(-0.5j * np.angle((signs * vectors**2).sum(axis=1)))[:, None]
            break
    curve = orbit.state + ((np.exp(1j * grid.angles) * sizes) @ vectors).real
    return Torus(orbit.model, curve.reshape(1, *grid.shape, -1), orbit.period, [mode.rho for mode in modes])


def leave_orbit(
    orbit: Orbit,
    shares: dict[int, float],
    holds: Callable[[Torus, Torus], Sequence[Hold]],
    accuracy: Accuracy,
    steps: Steps,
) -> Continuation[Torus]:
    """`shares` are the relative sizes of the modes, by number. `holds` gets the torus of no size and a small one."""
    orbit = smoothest(orbit)
    modes, scale = centre_modes(orbit, list(shares)), size_of(orbit.states(_SAMPLES))
    sizes = np.array(list(shares.values())) * scale / np.linalg.norm(list(shares.values()))
    start, behind = (linear_torus(orbit, modes, factor * sizes) for factor in (0.0, -_BEHIND))
    problem = TorusProblem(
        behind, holds(start, behind), accuracy, scale, float(np.abs(orbit.monodromy).max()), steps.hops
    )
    return Continuation(problem, behind, start, steps)


def problem_at(torus: Torus, holds: Sequence[Hold], accuracy: Accuracy, avoid: bool = False) -> TorusProblem:
    if torus.forcing_angles:
        raise InputError(
            "a forced torus starts no branch; continue its unforced parent, and carry each member over"
        )
    return TorusProblem(torus, holds, accuracy, torus.trajectory_size, 1.0, avoid)


def leave_torus(
    torus: Torus, holds: Sequence[Hold], accuracy: Accuracy, steps: Steps, direction: float | np.ndarray
) -> Continuation[Torus]:
    """`direction` is positive to make the curve grow and negative to shrink it, or else a change of frequencies."""
    problem = problem_at(torus, holds, accuracy, steps.hops)
    mesh, z, tangent = problem.linearised(torus, _outward_tangent)
    if not np.isfinite(tangent).all():
        raise ConvergenceError("the equations are singular at the starting torus, so no branch leaves it")
    if isinstance(direction, np.ndarray):
        period, *rho = tangent[mesh.times]
        direction = float((np.append(0.0, rho) - torus.frequencies * period) @ direction)
    behind = mesh.torus(torus.model, z - np.copysign(_BEHIND, direction) * tangent)
    return Continuation(problem, behind, torus, steps)


def _outward_tangent(problem: TorusProblem, z: np.ndarray) -> np.ndarray:
    outwards, curve = np.zeros(len(z)), problem.mesh.curves(z)[0]
    problem.mesh.curves(outwards)[0] = curve - curve.mean(axis=0)
    return problem.tangent(z, outwards)
