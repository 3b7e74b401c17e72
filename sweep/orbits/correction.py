"""From a guess to the nearest periodic orbit."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from torusweep.errors import ConvergenceError
from torusweep.kernels import events
from torusweep.models.model import Model
from torusweep.numerics.newton import approach, newton
from torusweep.numerics.problem import ArclengthConstraint
from torusweep.orbits.orbit import Orbit
from torusweep.orbits.shooting import OrbitProblem
from torusweep.orbits.shooting_mesh import ShootingMesh, fractions_of
from torusweep.orbits.symmetry import sign_changes, symmetries_of

_LONGEST_SEARCH = 40.0
# In the relative units of arclength.
_FURTHEST = 0.3
# A corrected orbit that is this near to a symmetry, relative to its size, has it.
_SYMMETRIC = 1e-7
# Near the Kepler limit, rounding leaves an orbit's shape uncertain by up to this over mu.
_KEPLER_ROUNDING = 1e-13


def correct(model: Model, state: ArrayLike, period: float | None = None, family: str = "") -> Orbit:
    """Find the periodic orbit nearest to a guess.

    Parameters
    ----------
    model
        A model with no forcing.
    state
        The guess, at any phase of the orbit, in the model's units.
    period
        A guess at the period. Without one, the state's first close return gives it.
    family
        A label for the orbit. It is not checked.

    Raises
    ------
    ConvergenceError
        If no periodic orbit is near the guess.
    """
    guess = Orbit(model, state, 1.0 if period is None else period).mesh
    if period is None:
        guess = replace(guess, period=_return_time(model, guess.nodes[0]))
    return correct_mesh(meshed(guess), family)


def meshed(mesh: ShootingMesh, start: float = 0.0, tolerance: float = _SYMMETRIC) -> ShootingMesh:
    """The same loop from the fraction `start` on, with calm nodes and the symmetries that they show."""
    quarter = mesh.patch_point_times(start)
    nodes = mesh.at(start + fractions_of(quarter))
    if not np.isfinite(nodes).all():
        raise ConvergenceError("the guess cannot be integrated for a period")
    return ShootingMesh(
        mesh.model, mesh.period, nodes, quarter, symmetries_of(mesh.model, nodes, tolerance=tolerance)
    )


def correct_mesh(guess: ShootingMesh, family: str = "", furthest: float = _FURTHEST) -> Orbit:
    problem = OrbitProblem(guess, family)
    z = problem.vector(Orbit.from_mesh(guess))
    if np.ptp(guess.nodes, axis=0).max() < 1e-12:
        raise ConvergenceError("the guess is an equilibrium, not an orbit")
    start = problem.settled(z)
    plane = ArclengthConstraint(start, problem.weights * problem.null_direction(start))
    result = problem.correct(problem.system(plane, start), start)
    if not result.converged:
        raise ConvergenceError(f"no periodic orbit is near the guess: the gaps stay at {result.residual:.1e}")
    orbit = problem.orbit(result.z)
    shrunk = np.ptp(orbit.mesh.nodes, axis=0).max() < 0.1 * np.ptp(guess.nodes, axis=0).max()
    if shrunk or (result.z - z) ** 2 @ problem.weights > furthest**2:
        raise ConvergenceError("no periodic orbit is near the guess: the correction led far away from it")
    return orbit


def at_energy(orbit: Orbit, jacobi: float) -> Orbit:
    """The neighbour in the same family, and with the same phase, that has this Jacobi constant."""
    mesh = orbit.mesh if orbit.mesh.quarter else meshed(orbit.mesh)
    problem = OrbitProblem(mesh, orbit.family)
    previous = z = problem.vector(Orbit.from_mesh(mesh))
    for attempt in range(8):
        value, gradient = orbit.model.flow.integral(problem.shooting_mesh(z).nodes[0])
        # Newton's method will not move for a residual that it takes for rounding.
        if attempt and abs(value - jacobi) < (1e-14 if attempt < 4 else 1e-11):
            return problem.orbit(z)
        normal = np.pad(gradient, (0, len(z) - len(gradient)))
        system = problem.system(
            ArclengthConstraint(z + normal * (jacobi - value) / (normal @ normal), normal), previous
        )
        if not (result := newton(system, z)).converged and (nearer := approach(system, z)) is not None:
            result = newton(system, nearer)
        if not result.converged or (result.z - previous) ** 2 @ problem.weights > _FURTHEST**2:
            break
        z = result.z
    raise ConvergenceError(f"the family of {orbit!r} has no orbit of Jacobi constant {jacobi} nearby")


def at_perpendicular_crossing(orbit: Orbit) -> Orbit:
    """The corrected orbit, starting on a mirror if it has one, so that its family keeps the symmetry."""
    mesh = orbit.mesh if orbit.mesh.quarter else correct_mesh(meshed(orbit.mesh)).mesh
    flow = mesh.model.flow
    tolerance = _SYMMETRIC
    if mesh.near_kepler:
        tolerance = max(tolerance, _KEPLER_ROUNDING / mesh.model.parameters["mu"])
    found: list[tuple[float, float]] = []
    for signs in () if mesh.crossings() else sign_changes(mesh.model, mesh.nodes[0], -1):
        odd = np.array(signs) < 0
        hits = flow.propagate(
            mesh.nodes, mesh.spans * mesh.period, events=[events.plane(np.eye(len(odd))[odd][0])]
        ).hits
        square = np.abs(hits.states[:, odd]).max(axis=1) < tolerance * np.ptp(mesh.nodes, axis=0).max()
        times = mesh.fractions[hits.trajectory] + hits.time / mesh.period
        found += zip(np.abs(flow.field(hits.states[square])).max(axis=1), times[square], strict=True)
    return (
        correct_mesh(meshed(mesh, min(found)[1], tolerance), orbit.family)
        if found
        else Orbit.from_mesh(mesh, orbit.family)
    )


def _return_time(model: Model, state: np.ndarray) -> float:
    velocity = model.flow.field(state)
    section = events.plane(velocity, velocity @ state, direction=1, stop_after=200)
    hits = model.flow.propagate(state, _LONGEST_SEARCH, events=[section]).hits
    if not len(hits.time):
        raise ConvergenceError(f"the guess does not come back within {_LONGEST_SEARCH:g}; give a period")
    misses = np.linalg.norm(hits.states - state, axis=1)
    return float(hits.time[np.argmax(misses <= 20 * misses.min() + 1e-6)])


correct_loop = correct_mesh
