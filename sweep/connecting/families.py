"""Families of connections between planar orbits, continued in energy through their folds."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice

import numpy as np
from scipy.interpolate import CubicSpline

from torusweep.connecting.connection import Connection
from torusweep.connecting.correction import Leg, polish
from torusweep.connecting.cuts import embedded, embedded_slopes
from torusweep.connecting.search import leg_of
from torusweep.errors import ConvergenceError, InputError, number, whole_number
from torusweep.manifolds.sections import Section
from torusweep.models.contact import clearance
from torusweep.numerics.continuation import Continuation, Steps
from torusweep.numerics.dense import least_squares_solver
from torusweep.numerics.newton import Solve
from torusweep.numerics.path import Path
from torusweep.numerics.problem import ArclengthConstraint, Problem, Termination
from torusweep.orbits.orbit import Orbit

_STEPS = Steps(first=0.01, largest=0.08, smallest=5e-4)
# A vector holds the two laps, the Jacobi constant in squared Hill radii, and the crossing.
_ENERGY, _CROSSING = 2, slice(3, 9)
_ENERGY_DIFFERENCE = 1e-5
# A family that cannot go on is taken to have met the surface if its last member is this near it, in radii.
_GRAZING = 0.2


@dataclass(frozen=True, eq=False)
class _Member:
    z: np.ndarray
    connection: Connection | None = None


@dataclass(frozen=True)
class ConnectionFamily:
    """`members` are in order along the family, its `folds` among them. `ends` say why it stops each way."""

    members: list[Connection]
    folds: list[Connection]
    ends: tuple[Termination, Termination]

    def passes_through(self, connection: Connection) -> bool:
        """To the accuracy of a spline through the members."""
        model, every = connection.model, [connection, *self.members]
        energies = [each.jacobi / model.hill_speed**2 for each in every]
        point, *line = np.column_stack([embedded(model, np.array([each.state for each in every])), energies])
        lengths = np.append(0, np.cumsum(np.linalg.norm(np.diff(line, axis=0), axis=1) + 1e-12))
        if len(line) < 2:
            return connection is self.members[0]
        places = np.linspace(lengths[:-1], lengths[1:], 100)
        misses = np.linalg.norm(CubicSpline(lengths, line)(places) - point, axis=-1).min(axis=0)
        return bool((misses < 0.03 * np.diff(lengths)).any())


class _Links(Problem[_Member]):
    def __init__(self, legs: tuple[Leg, Leg], sides: Sequence[int]) -> None:
        self.model, self._sides, self._legs = legs[0].manifold.model, sides, legs
        self.unit, self._level = self.model.hill_speed**2, legs[0].manifold.jacobi
        self.legs_at = lru_cache(maxsize=4)(self._legs_at)
        self._known = {0.0: legs}

    @property
    def mesh(self) -> Hashable:
        return None

    @property
    def weights(self) -> np.ndarray:
        return np.array([0, 0, 1, 1, 1, 1, 1, 1, 1.0])

    def jacobi(self, z: np.ndarray) -> float:
        return self._level + self.unit * float(z[_ENERGY])

    def _legs_at(self, energy: float) -> tuple[Leg, Leg]:
        one, other = self._known[min(self._known, key=lambda known: abs(known - energy))]
        return one.at_energy(self._level + self.unit * energy), other.at_energy(
            self._level + self.unit * energy
        )

    def points(self, z: np.ndarray) -> list[np.ndarray]:
        legs = self.legs_at(z[_ENERGY])
        return [
            leg.manifold.wrapped(np.array([[side, lap, 0.0]]))
            for leg, side, lap in zip(legs, self._sides, z, strict=False)
        ]

    def crossings(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of both legs, and their derivatives by the laps."""
        try:
            arcs = [
                leg.shoot(point) for leg, point in zip(self.legs_at(z[_ENERGY]), self.points(z), strict=True)
            ]
        except (ConvergenceError, InputError):
            return np.full((2, 6), np.nan), np.full((2, 6), np.nan)
        states, tangents = (
            np.array([a.crossings[0, -1] for a in arcs]),
            np.array([a.tangents[0, -1] for a in arcs]),
        )
        return embedded(self.model, states), embedded_slopes(self.model, states, tangents)[:, 0]

    def vector(self, member: _Member) -> np.ndarray:
        return member.z

    def system(self, plane: ArclengthConstraint, previous: np.ndarray) -> "_Meeting":
        return _Meeting(self, plane)

    def accept_step(self, z: np.ndarray, previous: _Member) -> _Member | Termination:
        legs, (first, second) = self.legs_at(z[_ENERGY]), self.points(z)
        found = polish(legs, first, second)
        if not found:
            return Termination("stretch", "the connection is too sensitive to close")
        self._known[float(z[_ENERGY])] = legs
        return _Member(z, found[0])

    def explain(self, refusal: Termination, member: _Member, previous: _Member) -> Termination:
        assert member.connection
        if self.model.bodies and _grazes(member.connection):
            return Termination(
                "impact", f"the connections reach the surface of the {self.model.secondary.name}"
            )
        return refusal


def _grazes(connection: Connection) -> bool:
    model, body = connection.model, connection.model.secondary
    surface = model.surface(body)
    if not body.axes_km:
        return connection.periapsis < (1 + _GRAZING) * surface.outer_radius
    least = clearance(model, body, connection.trajectory()[1]).min()
    return bool(least < _GRAZING * body.radius_km / model.length_km)


class _Meeting:
    target, acceptable = 1e-9, 2e-4

    def __init__(self, problem: _Links, plane: ArclengthConstraint) -> None:
        self._problem, self._point, self._normal = (
            problem,
            plane.point,
            plane.normal / np.linalg.norm(plane.normal),
        )

    def residual(self, z: np.ndarray) -> np.ndarray:
        return np.append(self._problem.crossings(z)[0] - z[_CROSSING], self._normal @ (z - self._point))

    def jacobian(self, z: np.ndarray) -> np.ndarray:
        (places, slopes), matrix = self._problem.crossings(z), np.zeros((2, 6, len(z)))
        matrix[0, :, 0], matrix[1, :, 1], matrix[:, :, _CROSSING] = *slopes, -np.eye(6)
        # Towards larger orbits, which exist. A cut slides along itself as fast as it stretches, so a short step
        # finds how the laps must follow, and a longer one then stands out from rounding.
        course, squares = np.eye(len(z))[_ENERGY], (np.nan_to_num(slopes) ** 2).sum(axis=1) + 1e-300
        short = min(_ENERGY_DIFFERENCE, 2e-3 / math.sqrt(squares.max()))
        for change in {short: None, min(_ENERGY_DIFFERENCE, 100 * short): None}:
            rates = (places - self._problem.crossings(z - change * course)[0]) / change - slopes * course[
                :2, None
            ]
            course[:2] = -np.nan_to_num((rates * slopes).sum(axis=1)) / squares
        matrix[:, :, _ENERGY] = rates
        return matrix.reshape(12, -1)

    def factorise(self, z: np.ndarray) -> Solve:
        return least_squares_solver(np.vstack([self.jacobian(z), self._normal]))


def connection_family(
    departure: Orbit,
    arrival: Orbit,
    connection: Connection,
    *,
    min_jacobi: float = -math.inf,
    max_members: int = 200,
    section: Section | None = None,
    step_off_km: float | None = None,
    duration: float | None = None,
    escape: float | None = None,
) -> ConnectionFamily:
    """The family of a connection between these planar orbits, both ways, with the options that found it."""
    if not isinstance(connection, Connection):
        raise InputError(f"a family starts from one connection, not from {type(connection).__name__}")
    least = min_jacobi if min_jacobi == -math.inf else number("min_jacobi", min_jacobi)
    if not all(
        isinstance(end, Orbit) and not np.abs(end.state[[2, 5]]).max() > 1e-10 for end in (departure, arrival)
    ):
        raise InputError("only connections between planar orbits come in families of one parameter")
    one, other = (
        leg_of(end, kind, cut, section, step_off_km, duration, escape)
        for end, kind, cut in zip((departure, arrival), ("unstable", "stable"), connection.cuts, strict=True)
    )
    return continue_connection((one, other), connection, least, whole_number("max_members", max_members))


def continue_connection(
    legs: tuple[Leg, Leg], connection: Connection, min_jacobi: float, most: int
) -> ConnectionFamily:
    problem = _Links(legs, connection.sides)
    laps = connection.phases[:, 0] * [1, -1] / (2 * np.pi) % 1
    z = np.array([*laps, 0.0, *embedded(problem.model, connection.state)])
    if not np.abs(problem.crossings(z)[0] - z[_CROSSING]).max() < 1e-2:
        raise InputError(
            "this connection does not join these ends; give them in order, with the options that found it"
        )
    jacobian = _Meeting(problem, ArclengthConstraint(z, np.ones(len(z)))).jacobian(z)
    if not np.isfinite(jacobian).all():
        raise ConvergenceError("the connection cannot be followed to neighbouring energies")
    lengths = np.linalg.norm(jacobian, axis=0)
    tangent = np.linalg.svd(jacobian / lengths)[2][-1] / lengths
    tangent *= math.copysign(1e-4, tangent[_ENERGY]) / math.sqrt(tangent**2 @ problem.weights)
    start = _Member(z, connection)
    back, forth = (Continuation(problem, _Member(z + side * tangent), start, _STEPS) for side in (1, -1))
    ends = [_follow(problem, each, min_jacobi, most) for each in (back, forth)]
    arclengths = [-s for s in back.arclengths[:1:-1]] + forth.arclengths[1:]
    path = Path(problem, back.members[:1:-1] + forth.members[1:], arclengths)
    folds = _folds(path)
    ordered = sorted(dict([*zip(arclengths, path.members, strict=True), *folds]).items())
    members, turning = ([m.connection for _, m in pairs if m.connection] for pairs in (ordered, folds))
    return ConnectionFamily(members, turning, (ends[0], ends[1]))


def _follow(
    problem: _Links, continuation: Continuation[_Member], min_jacobi: float, most: int
) -> Termination:
    start = continuation.members[1].z
    for member in islice(continuation, most):
        if problem.jacobi(member.z) < min_jacobi:
            return Termination("bound", "it has gone as far as was asked")
        if (
            len(continuation.members) > 12
            and np.linalg.norm((member.z - start)[_ENERGY:]) < _STEPS.largest / 4
        ):
            return Termination("closed", "the family comes back to where it began")
    return continuation.end or Termination("count", f"{most} members reached")


def _folds(path: Path[_Member]) -> list[tuple[float, _Member]]:
    """By successive parabolas. Rounding hides the very top, where the two branches cannot be told apart."""
    energies, folds = np.array([member.z[_ENERGY] for member in path.members]), []
    for k in 1 + np.flatnonzero(np.diff(energies)[1:] * np.diff(energies)[:-1] < 0):
        sign = np.sign(energies[k] - energies[k - 1])
        known = {path.arclengths[i]: path.members[i] for i in (k - 1, k, k + 1)}
        for _ in range(6):
            best = sorted(known, key=lambda s: -sign * known[s].z[_ENERGY])[:3]
            a, b, _ = np.polyfit(np.subtract(best, best[0]), [known[s].z[_ENERGY] for s in best], 2)
            top = float(np.clip(best[0] - b / (2 * a), path.arclengths[k - 1], path.arclengths[k + 1]))
            if min(abs(top - s) for s in known) < 3e-5 or isinstance(
                member := path.member_at(top), Termination
            ):
                break
            known[top] = member
        top = max(known, key=lambda s: sign * known[s].z[_ENERGY])
        folds.append((top, known[top]))
    return folds
