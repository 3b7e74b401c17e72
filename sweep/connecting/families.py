"""Families of connections between planar orbits, continued in energy through their folds."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice

import numpy as np
from scipy.interpolate import CubicSpline

from torusweep.connecting.connection import Connection
from torusweep.connecting.correction import Leg, multiple_shooting
from torusweep.connecting.embedding import embedded, embedded_slopes
from torusweep.connecting.search import is_planar_orbit, leg_of
from torusweep.errors import ConvergenceError, InputError, number, whole_number
from torusweep.manifolds.options import MAX_FAMILY_MEMBERS
from torusweep.manifolds.sections import Section
from torusweep.models.contact import clearance
from torusweep.numerics.continuation import Continuation, Steps
from torusweep.numerics.dense import least_squares_solver
from torusweep.numerics.floats import TINY
from torusweep.numerics.newton import Solve
from torusweep.numerics.path import Path
from torusweep.numerics.problem import ArclengthConstraint, Problem, Termination
from torusweep.orbits.orbit import Orbit

# A vector holds the phase on each leg, the change of Jacobi constant in squared Hill speeds, and the crossing in the
# units of `embedded`. Arclength is measured on the last two.
_PHASES = slice(0, 2)
_ENERGY = 2
_CROSSING = slice(3, 9)
_STEPS = Steps(first=0.01, largest=0.08, smallest=5e-4)
#: The arclength from the start to a made-up member behind it, which gives the continuation its direction.
_SEED_STEP = 1e-4
#: A connection whose crossing is further than this from those of the legs does not belong to them.
_MAX_START_GAP = 1e-2

#: The longest step in energy for a finite difference. A longer one feels the family's curvature.
_MAX_ENERGY_DIFFERENCE = 1e-5
#: The first difference slides a crossing by about this much at most, and the second is this many times longer.
#: A longer slide leaves the cut's tangent, and a shorter second step is lost in rounding.
_MAX_SLIDE = 2e-3
_DIFFERENCE_GROWTH = 100

#: A family that cannot go on is taken to have met the surface if its last member is this near it, in radii.
_GRAZING = 0.2
#: A family is closed if it comes this near its start, once it has had so many members in which to get away.
_CLOSED_DISTANCE = _STEPS.largest / 4
_MIN_CLOSED_MEMBERS = 12

#: A fold is sought by this many parabolas, or until the next top is this near a known member in arclength.
#: Each parabola costs a correction, and one through nearly equal members fits only their errors.
_MAX_PARABOLAS = 6
_FOLD_PRECISION = 3e-5

#: A spline is sampled this often between two members, and a connection is on it if within this share of their distance.
#: A larger share would take a neighbouring family for this one, and a smaller would follow one family twice. The
#: samples must lie closer together than that share.
_SPLINE_SAMPLES = 100
_SPLINE_TOLERANCE = 0.03
#: Added to each distance, since a spline's knots must increase even between members that coincide.
_MIN_KNOT_SPACING = 1e-12


@dataclass(frozen=True)
class ConnectionFamily:
    """A one-parameter family of connections between planar orbits.

    Attributes
    ----------
    members : list of Connection
        The connections, in order along the family.
    folds : list of Connection
        The members at which the Jacobi constant turns back.
    ends : pair of Termination
        Why the family stops before its first member, and after its last.
    """

    members: list[Connection]
    folds: list[Connection]
    ends: tuple[Termination, Termination]

    def passes_through(self, connection: Connection) -> bool:
        """Tell whether a connection lies on the family, to the accuracy of a spline through the members.

        Parameters
        ----------
        connection : Connection
            A connection of the same model, found on the same section.

        Returns
        -------
        bool
        """
        if len(self.members) < 2:
            return connection is self.members[0]
        model = connection.model
        every = [connection, *self.members]
        crossings = embedded(model, np.array([each.state for each in every]))
        energies = [each.jacobi / model.hill_speed**2 for each in every]
        point, *line = np.column_stack([crossings, energies])
        knots = np.append(0, np.cumsum(np.linalg.norm(np.diff(line, axis=0), axis=1) + _MIN_KNOT_SPACING))
        samples = CubicSpline(knots, line)(np.linspace(knots[:-1], knots[1:], _SPLINE_SAMPLES))
        distances = np.linalg.norm(samples - point, axis=-1).min(axis=0)
        return bool((distances < _SPLINE_TOLERANCE * np.diff(knots)).any())


@dataclass(frozen=True, eq=False)
class _Member:
    """A vector, and its connection unless it is only a guess."""

    z: np.ndarray
    connection: Connection | None = None


class _ConnectionProblem(Problem[_Member]):
    """The connections between two families of planar orbits, on given sides of their manifolds."""

    def __init__(self, legs: tuple[Leg, Leg], sides: Sequence[int]) -> None:
        self.model = legs[0].manifold.model
        self._sides = sides
        self._first_jacobi = legs[0].manifold.jacobi
        self._energy_unit = self.model.hill_speed**2
        self._known_legs = {0.0: legs}
        # Newton's method comes back to the energies of a residual and its finite differences.
        self._legs_at = lru_cache(maxsize=4)(self._move_legs)

    @property
    def mesh(self) -> Hashable:
        """None, since a vector always means the same."""
        return None

    @property
    def weights(self) -> np.ndarray:
        """The weights of arclength, which leave out the phases."""
        return np.array([0, 0, 1, 1, 1, 1, 1, 1, 1.0])

    def jacobi(self, z: np.ndarray) -> float:
        """Return the Jacobi constant of a vector."""
        return self._first_jacobi + self._energy_unit * float(z[_ENERGY])

    def _move_legs(self, energy: float) -> tuple[Leg, Leg]:
        """Move the nearest known legs to this energy."""
        nearest = min(self._known_legs, key=lambda known: abs(known - energy))
        unstable, stable = self._known_legs[nearest]
        jacobi = self._first_jacobi + self._energy_unit * energy
        return unstable.at_energy(jacobi), stable.at_energy(jacobi)

    def _points(self, z: np.ndarray) -> list[np.ndarray]:
        """Return a vector's point on each manifold, as an array of one row."""
        return [
            leg.manifold.wrapped(np.array([[side, phase, 0.0]]))
            for leg, side, phase in zip(self._legs_at(z[_ENERGY]), self._sides, z[_PHASES], strict=True)
        ]

    def crossings(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the embedded crossing of each leg, and its derivative by the phase. They are NaN if there is none."""
        try:
            legs = self._legs_at(z[_ENERGY])
            arcs = [leg.shoot(point) for leg, point in zip(legs, self._points(z), strict=True)]
        except (ConvergenceError, InputError):
            return np.full((2, 6), np.nan), np.full((2, 6), np.nan)
        states = np.array([each.crossings[0, -1] for each in arcs])
        tangents = np.array([each.tangents[0, -1] for each in arcs])
        return embedded(self.model, states), embedded_slopes(self.model, states, tangents)[:, 0]

    def vector(self, member: _Member) -> np.ndarray:
        """Return a member's vector."""
        return member.z

    def system(self, constraint: ArclengthConstraint, previous: np.ndarray) -> "_ConnectionEquations":
        """Return the equations of the member that satisfies a constraint."""
        return _ConnectionEquations(self, constraint)

    def accept_step(self, z: np.ndarray, previous: _Member) -> _Member | Termination:
        """Finish a converged vector by multiple shooting."""
        legs = self._legs_at(z[_ENERGY])
        first, second = self._points(z)
        found = multiple_shooting(legs, first, second)
        if not found:
            return Termination("stretch", "the connection is too sensitive to close")
        self._known_legs[float(z[_ENERGY])] = legs
        return _Member(z, found[0])

    def explain(self, termination: Termination, member: _Member, previous: _Member) -> Termination:
        """Blame the surface for the family's end, if its last member grazes it."""
        assert member.connection
        if self.model.bodies and _grazes(member.connection):
            return Termination(
                "impact", f"the connections reach the surface of the {self.model.secondary.name}"
            )
        return termination


def _grazes(connection: Connection) -> bool:
    """Tell whether a connection passes close to the smaller body's surface."""
    model = connection.model
    body = model.secondary
    if not body.axes_km:
        return connection.periapsis < (1 + _GRAZING) * model.surface(body).outer_radius
    _, states = connection.trajectory()
    return bool(clearance(model, body, states).min() < _GRAZING * body.radius_km / model.length_km)


class _ConnectionEquations:
    """Both legs reach the vector's crossing, and the vector satisfies an arclength constraint."""

    #: Rounding may keep single shooting far from its target, but multiple shooting then finishes the work.
    target = 1e-9
    acceptable = 2e-4

    def __init__(self, problem: _ConnectionProblem, constraint: ArclengthConstraint) -> None:
        self._problem = problem
        self._point = constraint.point
        self._normal = constraint.normal / np.linalg.norm(constraint.normal)

    def residual(self, z: np.ndarray) -> np.ndarray:
        """Return the gaps of both legs, and then that of the constraint."""
        places, _ = self._problem.crossings(z)
        return np.append(places - z[_CROSSING], self._normal @ (z - self._point))

    def jacobian(self, z: np.ndarray) -> np.ndarray:
        """Differentiate the gaps of both legs by the vector."""
        places, slopes = self._problem.crossings(z)
        matrix = np.zeros((2, 6, len(z)))
        matrix[0, :, 0] = slopes[0]
        matrix[1, :, 1] = slopes[1]
        matrix[:, :, _ENERGY] = self._derivatives_by_energy(z, places, slopes)
        matrix[:, :, _CROSSING] = -np.eye(6)
        return matrix.reshape(12, -1)

    def _derivatives_by_energy(self, z: np.ndarray, places: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """Differentiate the crossings by finite differences towards larger orbits, which are sure to exist.

        A cut slides along itself in proportion to its sensitivity. So a short step finds how the phases must follow the
        energy, and a longer one, on which they do, then stands out from rounding.
        """
        squared_sensitivity = (np.nan_to_num(slopes) ** 2).sum(axis=1) + TINY
        short = min(_MAX_ENERGY_DIFFERENCE, _MAX_SLIDE / math.sqrt(squared_sensitivity.max()))
        long = min(_MAX_ENERGY_DIFFERENCE, _DIFFERENCE_GROWTH * short)
        steps = [short] if long == short else [short, long]
        direction = np.eye(len(z))[_ENERGY]
        for step in steps:
            moved, _ = self._problem.crossings(z - step * direction)
            rates = (places - moved) / step - slopes * direction[_PHASES, None]
            direction[_PHASES] = -np.nan_to_num((rates * slopes).sum(axis=1)) / squared_sensitivity
        return rates

    def factorise(self, z: np.ndarray) -> Solve:
        """Return a solver for Newton's step, by least squares since the equations are redundant."""
        return least_squares_solver(np.vstack([self.jacobian(z), self._normal]))


def connection_family(
    departure: Orbit,
    arrival: Orbit,
    connection: Connection,
    *,
    min_jacobi: float = -math.inf,
    max_members: int = MAX_FAMILY_MEMBERS,
    section: Section | None = None,
    step_off_km: float | None = None,
    duration: float | None = None,
    escape: float | None = None,
) -> ConnectionFamily:
    """Continue a connection between planar orbits in energy, both ways and through its folds.

    Parameters
    ----------
    departure, arrival : Orbit
        The planar orbits that it joins.
    connection : Connection
        One of the results of `connections` for these two. Give the last four arguments as they were given there.
    min_jacobi : float, default -inf
        The Jacobi constant below which to stop.
    max_members : int, default 200
        The most members each way.
    section : Section, optional
        Where the legs join. By default it is the plane x = 1 - mu.
    step_off_km : float, optional
        How far from its orbit each leg starts, in km.
    duration : float, optional
        The longest nondimensional time on each leg.
    escape : float, optional
        The nondimensional distance from the smaller body at which an arc is given up.

    Returns
    -------
    ConnectionFamily

    Raises
    ------
    InputError
        If an orbit is not planar, or the connection does not join the two with these arguments.
    ConvergenceError
        If it cannot be followed to neighbouring energies.
    """
    if not isinstance(connection, Connection):
        raise InputError(f"a family starts from one connection, not from {type(connection).__name__}")
    if min_jacobi != -math.inf:
        min_jacobi = number("min_jacobi", min_jacobi)
    if not (is_planar_orbit(departure) and is_planar_orbit(arrival)):
        raise InputError("only connections between planar orbits come in families of one parameter")
    unstable_cut, stable_cut = connection.cuts
    unstable = leg_of(departure, "unstable", unstable_cut, section, step_off_km, duration, escape)
    stable = leg_of(arrival, "stable", stable_cut, section, step_off_km, duration, escape)
    return continue_connection(
        (unstable, stable), connection, min_jacobi, whole_number("max_members", max_members)
    )


def continue_connection(
    legs: tuple[Leg, Leg], connection: Connection, min_jacobi: float, max_members: int
) -> ConnectionFamily:
    """Continue a connection between these legs, for up to `max_members` each way."""
    problem = _ConnectionProblem(legs, connection.sides)
    phases = connection.phases[:, 0] * [1, -1] / (2 * np.pi) % 1
    z = np.array([*phases, 0.0, *embedded(problem.model, connection.state)])
    places, _ = problem.crossings(z)
    if not np.abs(places - z[_CROSSING]).max() < _MAX_START_GAP:
        raise InputError(
            "this connection does not join these ends; give them in order, with the options that found it"
        )
    step = _seed_step(problem, z)
    start = _Member(z, connection)
    back = Continuation(problem, _Member(z + step), start, _STEPS)
    forth = Continuation(problem, _Member(z - step), start, _STEPS)
    ends = (_follow(problem, back, min_jacobi, max_members), _follow(problem, forth, min_jacobi, max_members))

    # Each continuation begins with its made-up member and the start.
    arclengths = [-s for s in back.arclengths[:1:-1]] + forth.arclengths[1:]
    path = Path(problem, back.members[:1:-1] + forth.members[1:], arclengths)
    folds = _folds(path)
    by_arclength = dict(zip(arclengths, path.members, strict=True)) | dict(folds)
    members = [by_arclength[s] for s in sorted(by_arclength)]
    return ConnectionFamily(
        members=[member.connection for member in members if member.connection],
        folds=[member.connection for _, member in folds if member.connection],
        ends=ends,
    )


def _seed_step(problem: _ConnectionProblem, z: np.ndarray) -> np.ndarray:
    """Return a short step along the family's tangent at `z`, towards higher Jacobi constants."""
    jacobian = _ConnectionEquations(problem, ArclengthConstraint(z, np.ones(len(z)))).jacobian(z)
    if not np.isfinite(jacobian).all():
        raise ConvergenceError("the connection cannot be followed to neighbouring energies")
    lengths = np.linalg.norm(jacobian, axis=0)
    tangent = np.linalg.svd(jacobian / lengths).Vh[-1] / lengths
    scale = math.copysign(_SEED_STEP, tangent[_ENERGY]) / math.sqrt(tangent**2 @ problem.weights)
    return tangent * scale


def _follow(
    problem: _ConnectionProblem, continuation: Continuation[_Member], min_jacobi: float, max_members: int
) -> Termination:
    """Run a continuation to its end, and say why it ended."""
    start = continuation.members[1].z
    for member in islice(continuation, max_members):
        if problem.jacobi(member.z) < min_jacobi:
            return Termination("bound", "it has gone as far as was asked")
        distance = np.linalg.norm((member.z - start)[_ENERGY:])
        if len(continuation.members) > _MIN_CLOSED_MEMBERS and distance < _CLOSED_DISTANCE:
            return Termination("closed", "the family comes back to where it began")
    return continuation.end or Termination("count", f"{max_members} members reached")


def _folds(path: Path[_Member]) -> list[tuple[float, _Member]]:
    """Find the arclength and the member at each turning point of the energy."""
    changes = np.diff([member.z[_ENERGY] for member in path.members])
    turning = 1 + np.flatnonzero(changes[1:] * changes[:-1] < 0)
    return [_fold_near(path, k, np.sign(changes[k - 1])) for k in turning.tolist()]


def _fold_near(path: Path[_Member], k: int, sign: float) -> tuple[float, _Member]:
    """Find the greatest of sign·energy between the neighbours of member `k`, by successive parabolas.

    Rounding hides the very top, where the two branches cannot be told apart.
    """
    known = {path.arclengths[i]: path.members[i] for i in (k - 1, k, k + 1)}
    for _ in range(_MAX_PARABOLAS):
        best = sorted(known, key=lambda s: -sign * known[s].z[_ENERGY])[:3]
        a, b, _ = np.polyfit(np.subtract(best, best[0]), [known[s].z[_ENERGY] for s in best], 2)
        top = float(np.clip(best[0] - b / (2 * a), path.arclengths[k - 1], path.arclengths[k + 1]))
        if min(abs(top - s) for s in known) < _FOLD_PRECISION:
            break
        member = path.member_at(top)
        if isinstance(member, Termination):
            break
        known[top] = member
    top = max(known, key=lambda s: sign * known[s].z[_ENERGY])
    return top, known[top]
