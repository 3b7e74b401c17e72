"""Starting a branch, from a periodic orbit's centre modes or from a torus."""

from collections.abc import Callable, Sequence

import numpy as np

from torusweep.errors import InputError
from torusweep.numerics.continuation import Continuation, Steps
from torusweep.numerics.fourier import grid_of
from torusweep.orbits.correction import at_perpendicular_crossing, correct
from torusweep.orbits.floquet import CentreMode
from torusweep.orbits.orbit import Orbit
from torusweep.orbits.symmetry import sign_changes
from torusweep.tori.accuracy import Accuracy
from torusweep.tori.geometry import size_of
from torusweep.tori.holds import HoldEquation
from torusweep.tori.solvers.problem import TorusProblem, problem_at
from torusweep.tori.solvers.tangents import torus_behind
from torusweep.tori.torus import Torus

#: The nodes along each angle of a first, nearly linear torus, by the number of its centre modes.
_FIRST_NODES = {1: 15, 2: 7}
#: The fractions of its period at which an orbit's size and speed are sampled.
_SAMPLES = np.arange(16) / 16
#: The arclength to the point behind the start, which only gives the tangent.
_BEHIND = 1e-5
#: An orbit's state is left as the place for the curve, unless the flow is this much faster there than elsewhere.
_MAX_SPEED_RATIO = 4.0
#: An orbit that closes worse than this is not moved, since correcting it would change it.
_MAX_CLOSURE_TO_MOVE = 1e-6
#: Where an orbit closes worse than this, that is blamed for its lack of centre modes.
_MAX_CLOSURE_FOR_MODES = 1e-7
#: A state is on a mirror if it is within this distance of its image, which allows for the error of an orbit.
_ON_THE_MIRROR = 1e-9


def smoothest(orbit: Orbit) -> Orbit:
    """Start a copy of an orbit where an invariant curve about it is smooth.

    That is away from any close pass, and on a mirror if there is one.
    """
    model = orbit.model
    states = orbit.states(_SAMPLES)
    speeds = np.linalg.norm(model.flow.field(states), axis=1)
    limit = _MAX_SPEED_RATIO * speeds.min()
    if speeds[0] < limit or orbit.closure > _MAX_CLOSURE_TO_MOVE:
        return orbit
    slowest = states[speeds.argmin()]
    on_a_mirror = at_perpendicular_crossing(correct(model, slowest, orbit.period, orbit.family))
    if np.linalg.norm(model.flow.field(on_a_mirror.state)) < limit:
        return on_a_mirror
    return Orbit(model, slowest, orbit.period, orbit.family)


def centre_modes(orbit: Orbit, numbers: Sequence[int]) -> list[CentreMode]:
    """The centre modes of an orbit that have these numbers, or else an `InputError` that says why it lacks one."""
    modes = orbit.centre_modes
    if not modes and orbit.closure > _MAX_CLOSURE_FOR_MODES:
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
        if np.allclose(signs * orbit.state, orbit.state, rtol=0, atol=_ON_THE_MIRROR):
            # S conj(v) is an eigenvector for the same multiplier: turn v until the two are equal.
            vectors = vectors * np.exp(-0.5j * np.angle((signs * vectors**2).sum(axis=1)))[:, None]
            break
    curve = orbit.state + ((np.exp(1j * grid.angles) * sizes) @ vectors).real
    return Torus(orbit.model, curve.reshape(1, *grid.shape, -1), orbit.period, [mode.rho for mode in modes])


def leave_orbit(
    orbit: Orbit,
    shares: dict[int, float],
    holds: Callable[[Torus, Torus], Sequence[HoldEquation]],
    accuracy: Accuracy,
    steps: Steps,
) -> Continuation[Torus]:
    """Start the branch of tori that grows from a periodic orbit.

    `shares` are the relative sizes of the centre modes, by number. `holds` gets the torus of no size and a small one.
    """
    orbit = smoothest(orbit)
    modes = centre_modes(orbit, list(shares))
    scale = size_of(orbit.states(_SAMPLES))
    sizes = np.array(list(shares.values())) * scale / np.linalg.norm(list(shares.values()))
    start = linear_torus(orbit, modes, 0.0 * sizes)
    behind = linear_torus(orbit, modes, -_BEHIND * sizes)
    growth = float(np.abs(orbit.monodromy).max())
    problem = TorusProblem(
        behind, holds(start, behind), accuracy, scale, growth, avoid_resonances=steps.cross_gaps
    )
    return Continuation(problem, behind, start, steps)


def leave_torus(
    torus: Torus,
    holds: Sequence[HoldEquation],
    accuracy: Accuracy,
    steps: Steps,
    direction: float | np.ndarray,
) -> Continuation[Torus]:
    """Start the branch of tori that passes through a torus.

    `direction` is positive to make the curve grow and negative to shrink it, or else a change of frequencies.
    """
    problem = problem_at(torus, holds, accuracy, avoid_resonances=steps.cross_gaps)
    return Continuation(problem, torus_behind(problem, torus, direction, _BEHIND), torus, steps)
