"""Differential correction: from a guess to the nearest periodic orbit."""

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
from torusweep.orbits.symmetry import SYMMETRY_TOLERANCE, sign_changes, symmetries_of

# A guess without a period is followed for this long, about six turns of the frame, or for this many returns.
_MAX_RETURN_TIME = 40.0
_MAX_RETURNS = 200
# A later revolution may return nearer by chance. So the first return counts that is within this factor of the
# nearest, or within this distance.
_RETURN_FACTOR = 20
_CLOSE_RETURN = 1e-6
# In the relative units of arclength. A longer correction has found some other orbit than the one meant.
_MAX_CORRECTION = 0.3
# An orbit that shrinks to less than this much of the guess is falling onto an equilibrium.
_MIN_SIZE_RATIO = 0.1
# Nodes that differ by less than this rounding are at rest.
_MIN_EXTENT = 1e-12
# Near the Kepler limit, rounding leaves an orbit's shape uncertain by up to this over mu.
_KEPLER_ROUNDING = 1e-13
# The error allowed in the Jacobi constant after 1, 2, ... corrections. It aims at rounding, and then settles for
# what a sensitive orbit can give.
_JACOBI_TOLERANCES = (1e-14, 1e-14, 1e-14, 1e-11, 1e-11, 1e-11, 1e-11)


def correct(model: Model, state: ArrayLike, period: float | None = None, family: str = "") -> Orbit:
    """Find the periodic orbit nearest to a guess, by multiple shooting.

    Neither the period nor the Jacobi constant is held: the correction is at right angles to the family.

    Parameters
    ----------
    model : Model
        A model with no forcing, such as a `CR3BP`.
    state : array_like of shape (6,) or (4,)
        The guess, at any phase of the orbit, nondimensional.
    period : float, optional
        A guess at the period, nondimensional. Without one, the state's first close return gives it.
    family : str, default ""
        A label for the orbit. It is not checked.

    Returns
    -------
    Orbit
        The corrected orbit, with any symmetry that the guess has.

    Raises
    ------
    InputError
        If the model is forced, or the state or the period is not valid.
    ConvergenceError
        If no periodic orbit is near the guess.

    Examples
    --------
    >>> import torusweep as ts
    >>> model = ts.CR3BP.named("earth-moon")
    >>> halo = ts.correct(model, [1.1737, 0, -0.0788, 0, -0.1839, 0])
    >>> round(halo.period, 3), halo.closure < 1e-10
    (3.363, True)
    """
    guess = Orbit(model, state, 1.0 if period is None else period).mesh
    if period is None:
        guess = replace(guess, period=_return_time(model, guess.nodes[0]))
    return correct_mesh(_remeshed(guess), family)


def correct_mesh(guess: ShootingMesh, family: str = "", max_correction: float = _MAX_CORRECTION) -> Orbit:
    """Find the periodic orbit nearest to a mesh, within `max_correction` of it in relative arclength."""
    problem = OrbitProblem(guess, family)
    z = problem.vector(Orbit.from_mesh(guess))
    if guess.extent < _MIN_EXTENT:
        raise ConvergenceError("the guess is an equilibrium, not an orbit")
    start = problem.prepare_guess(z)
    constraint = ArclengthConstraint(start, problem.weights * problem.null_direction(start))
    result = problem.correct(problem.system(constraint, start), start)
    if not result.converged:
        raise ConvergenceError(f"no periodic orbit is near the guess: the gaps stay at {result.residual:.1e}")
    orbit = problem.orbit(result.z)
    shrunk = orbit.mesh.extent < _MIN_SIZE_RATIO * guess.extent
    if shrunk or (result.z - z) ** 2 @ problem.weights > max_correction**2:
        raise ConvergenceError("no periodic orbit is near the guess: the correction led far away from it")
    return orbit


def at_energy(orbit: Orbit, jacobi: float) -> Orbit:
    """Find the neighbour in the same family, and with the same phase, that has this Jacobi constant."""
    mesh = orbit.mesh if orbit.mesh.quarter else _remeshed(orbit.mesh)
    problem = OrbitProblem(mesh, orbit.family)
    start = problem.vector(Orbit.from_mesh(mesh))
    z = start
    value, gradient = orbit.model.flow.integral(problem.shooting_mesh(z).nodes[0])
    for tolerance in _JACOBI_TOLERANCES:
        normal = np.pad(gradient, (0, len(z) - len(gradient)))
        constraint = ArclengthConstraint(z + normal * (jacobi - value) / (normal @ normal), normal)
        system = problem.system(constraint, start)
        result = newton(system, z)
        if not result.converged:
            nearer = approach(system, z)
            if nearer is not None:
                result = newton(system, nearer)
        if not result.converged or (result.z - start) ** 2 @ problem.weights > _MAX_CORRECTION**2:
            break
        z = result.z
        value, gradient = orbit.model.flow.integral(problem.shooting_mesh(z).nodes[0])
        if abs(value - jacobi) < tolerance:
            return problem.orbit(z)
    raise ConvergenceError(f"the family of {orbit!r} has no orbit of Jacobi constant {jacobi} nearby")


def at_perpendicular_crossing(orbit: Orbit) -> Orbit:
    """Correct an orbit, and start it on a mirror if it has one, so that its family keeps the symmetry."""
    mesh = orbit.mesh if orbit.mesh.quarter else correct_mesh(_remeshed(orbit.mesh)).mesh
    if mesh.crossings():
        return Orbit.from_mesh(mesh, orbit.family)
    tolerance = SYMMETRY_TOLERANCE
    if mesh.near_kepler:
        tolerance = max(tolerance, _KEPLER_ROUNDING / mesh.model.mass_ratio)
    crossings = _perpendicular_crossings(mesh, tolerance)
    if not crossings:
        return Orbit.from_mesh(mesh, orbit.family)
    _, slowest = min(crossings)
    return correct_mesh(_remeshed(mesh, slowest, tolerance), orbit.family)


def _perpendicular_crossings(mesh: ShootingMesh, tolerance: float) -> list[tuple[float, float]]:
    """List the orbit's crossings of the model's mirrors, as the size of the field and the fraction of the period."""
    flow = mesh.model.flow
    found: list[tuple[float, float]] = []
    for signs in sign_changes(mesh.model, mesh.nodes[0], -1):
        odd = np.array(signs) < 0
        plane = events.plane(np.eye(len(odd))[odd][0])
        hits = flow.propagate(mesh.nodes, mesh.durations, events=[plane]).hits
        perpendicular = np.abs(hits.states[:, odd]).max(axis=1) < tolerance * mesh.extent
        fractions = mesh.fractions[hits.trajectory] + hits.time / mesh.period
        rates = np.abs(flow.field(hits.states[perpendicular])).max(axis=1)
        found += zip(rates, fractions[perpendicular], strict=True)
    return found


def _remeshed(mesh: ShootingMesh, start: float = 0.0, tolerance: float = SYMMETRY_TOLERANCE) -> ShootingMesh:
    """Mesh the same orbit from the fraction `start` on, with the symmetries that its new nodes show."""
    quarter = mesh.patch_point_times(start)
    nodes = mesh.at(start + fractions_of(quarter))
    if not np.isfinite(nodes).all():
        raise ConvergenceError("the guess cannot be integrated for a period")
    symmetries = symmetries_of(mesh.model, nodes, tolerance=tolerance)
    return ShootingMesh(mesh.model, mesh.period, nodes, quarter, symmetries)


def _return_time(model: Model, state: np.ndarray) -> float:
    """Find when a state first comes back near to itself, on the section across its flow."""
    velocity = model.flow.field(state)
    section = events.plane(velocity, velocity @ state, direction=1, stop_after=_MAX_RETURNS)
    hits = model.flow.propagate(state, _MAX_RETURN_TIME, events=[section]).hits
    if not len(hits.time):
        raise ConvergenceError(f"the guess does not come back within {_MAX_RETURN_TIME:g}; give a period")
    distances = np.linalg.norm(hits.states - state, axis=1)
    close = distances <= _RETURN_FACTOR * distances.min() + _CLOSE_RETURN
    return float(hits.time[np.argmax(close)])
