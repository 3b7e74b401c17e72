"""Starting the continuation of a family of orbits, and following it to its natural end."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from torusweep.models.model import Body
from torusweep.numerics.continuation import SEEDS, Continuation, Steps
from torusweep.numerics.path import Path
from torusweep.numerics.problem import Termination
from torusweep.orbits.correction import at_perpendicular_crossing
from torusweep.orbits.orbit import Orbit
from torusweep.orbits.shooting import OrbitProblem
from torusweep.orbits.shooting_mesh import ShootingMesh
from torusweep.orbits.symmetry import symmetries_of

#: Bounds the work on a family that has no natural end.
MAX_MEMBERS = 1500
#: In relative arclength. The first step is short, so that a family begins close to where it is born.
STEPS = Steps(first=5e-5, largest=0.06, smallest=2e-6)
# From an ordinary orbit the tangent is exact, and the first step need not be so short.
_FIRST_STEP_FROM_AN_ORBIT = STEPS.largest / 8
# An eigenfunction is less accurate than a corrected orbit, so its symmetries are tested this loosely.
_EIGENFUNCTION_SYMMETRY_TOLERANCE = 1e-4
# Round a Kepler orbit all multipliers are near one, and only a longer first step stands out from rounding:
# this, over the square of their distance from one.
_FIRST_STEP_NOISE = 1e-7

# In units of a body's Hill radius, the pass that counts as a collision with its centre.
_COLLISION_DISTANCE = 1e-4
# A periapsis that falls to less than this much of the last is closing in.
_CLOSING_RATIO = 0.999
# An orbit with a shorter period is close to a body all the way round, with no pass to notice.
_SHORT_PERIOD = 0.1
# In the unit of length, or in Hill radii if those are longer. So far out, an orbit no longer feels the smaller body.
_ESCAPE_DISTANCE = 100.0

# Closure is noisy, so a family ends well before 1e-8, to leave room for the orbits between its last members.
_MAX_CLOSURE = 3e-9
# Beyond this index, the best closure among an orbit's nodes is luck in rounding, which no other integrator repeats.
_MAX_STABILITY = 5e5
# While orbits close this much better than they need to, only one in this many is tried.
_SAFE_CLOSURE = 1e-3 * _MAX_CLOSURE
_CLOSURE_INTERVAL = 4

# An orbit that may repeat another is located to this arclength, so that its period can be compared this closely.
_REPEAT_LOCATION_TOLERANCE = 1e-10
_SAME_PERIOD = 1e-7
# Their apsides are less well known, and must agree to this, plus this much of the arclength searched.
# A stricter test would miss the repeat, and follow the family twice. A looser one could end it at another orbit.
_SAME_APSIDES = 1e-5
_SAME_APSIDES_PER_ARCLENGTH = 0.01
# A family of fewer members, counting its seeds, is still too near its start to end on another, or to have come round.
_MIN_MEMBERS_AT_JUNCTION = 6
_MIN_MEMBERS_WHEN_CLOSED = 10
# A junction is located again from an orbit this many times nearer to it than the first pair are to each other.
_JUNCTION_REFINEMENT = 20
# The equations are singular at a junction, so the last member is this far short of it in arclength.
_JUNCTION_MARGIN = 3e-5
# A family is tested for closing only when its period is within this many steps, plus this fraction, of the first.
_CLOSING_STEPS = 3
_CLOSING_PERIOD_MARGIN = 1e-3

_BOUND = Termination("bound", "it has gone as far as was asked")
_COUNT = Termination("count", "it has max_members orbits")
_CLOSURE = Termination("closure", "further orbits magnify rounding too much to close to 1e-8")


@dataclass(frozen=True)
class ContinuationOptions:
    """How far to follow a family of periodic orbits, and in what steps.

    Parameters
    ----------
    max_members : int, default 1500
        The most orbits to compute in each direction.
    step : float, default 0.06
        The longest step between members, in relative arclength.
    until : callable, optional
        A function of an orbit. The family ends early at the first orbit for which it is true.

    Attributes
    ----------
    max_members, step, until
        As given.
    """

    max_members: int = MAX_MEMBERS
    step: float = STEPS.largest
    until: Callable[[Orbit], bool] | None = None

    def stops_at(self, orbit: Orbit) -> bool:
        """Tell whether `until` ends the family at an orbit.

        Parameters
        ----------
        orbit : Orbit
            The latest member.

        Returns
        -------
        bool
            False if there is no `until`.
        """
        return self.until is not None and self.until(orbit)

    def termination_at(self, orbit: Orbit, count: int) -> Termination | None:
        """Say why these options end a family at an orbit, if they do.

        Parameters
        ----------
        orbit : Orbit
            The latest member.
        count : int
            The number of members, with this one.

        Returns
        -------
        Termination or None
            Of reason "bound" or "count"; or None if the family goes on.
        """
        if self.stops_at(orbit):
            return _BOUND
        return _COUNT if count >= self.max_members else None


#: Those that follow a family to its natural end.
DEFAULT_OPTIONS = ContinuationOptions()


def branch_off(parent: ShootingMesh, direction: np.ndarray, name: str) -> Continuation[Orbit]:
    """Start a family away from an equilibrium or a bifurcation, along a change of its nodes."""
    symmetries = symmetries_of(
        parent.model, parent.nodes, direction, tolerance=_EIGENFUNCTION_SYMMETRY_TOLERANCE
    )
    parent = replace(parent, symmetries=symmetries)
    problem = OrbitProblem(parent, name)
    size = np.sqrt(direction.ravel() ** 2 @ problem.weights[: direction.size])
    first = _first_step(parent)
    behind = Orbit.from_mesh(replace(parent, nodes=parent.nodes - first * direction / size))
    return Continuation(
        problem, behind, Orbit.from_mesh(parent), replace(STEPS, first=first), exact_tangent=False
    )


def _first_step(parent: ShootingMesh) -> float:
    is_equilibrium = parent.extent == 0
    if is_equilibrium:
        return STEPS.first
    multipliers = np.linalg.eigvals(np.linalg.multi_dot(list(parent.segments.stms[::-1])))
    step = _FIRST_STEP_NOISE / np.abs(multipliers - 1).max() ** 2
    return float(np.clip(step, STEPS.first, STEPS.largest / 2))


def tangent_neighbours(problem: OrbitProblem, orbit: Orbit) -> tuple[Orbit, Orbit]:
    """Step a little each way along the family's tangent, without correcting: first to the shorter period."""
    z = problem.vector(orbit)
    tangent = problem.null_direction(z)
    step = tangent * np.copysign(STEPS.first, tangent[-1])
    return problem.orbit(z - step), problem.orbit(z + step)


def both_ways(orbit: Orbit, name: str) -> tuple[Continuation[Orbit], Continuation[Orbit]]:
    """Start the two ways along the family from an orbit: first the one in which the period rises."""
    start = Orbit.from_mesh(at_perpendicular_crossing(orbit).mesh, name)
    problem = OrbitProblem(start.mesh, name)
    shorter, longer = tangent_neighbours(problem, start)
    steps = replace(STEPS, first=_FIRST_STEP_FROM_AN_ORBIT)
    return Continuation(problem, shorter, start, steps), Continuation(problem, longer, start, steps)


def follow(continuation: Continuation[Orbit], options: ContinuationOptions = DEFAULT_OPTIONS) -> Termination:
    """Run to the end of the family, and say why it is the end."""
    continuation.set_steps(largest=options.step)
    tests_closure = False
    for orbit in islice(continuation, options.max_members):
        count = len(continuation.members) - SEEDS
        tests_closure = tests_closure or orbit.passes_close or count % _CLOSURE_INTERVAL == 1
        if tests_closure and (orbit.closure > _MAX_CLOSURE or orbit.stability > _MAX_STABILITY):
            continuation.retract(_CLOSURE)
        elif (
            end := _out_of_bounds(continuation)
            or _cut_at_junction(continuation)
            or _cut_if_closed(continuation)
        ):
            return end
        elif options.stops_at(orbit) and count > 1:
            return _BOUND
        tests_closure = tests_closure and orbit.closure > _SAFE_CLOSURE
    return continuation.end or _COUNT


def _collides(path: Path[Orbit], body: Body) -> bool:
    """Tell whether the last orbits close in on a body's centre.

    A family may be born within the limit, as butterflies are for a small mu, and then has to close in further.
    """
    previous, orbit = path.members[-2:]
    if not (orbit.passes_close or orbit.period < _SHORT_PERIOD):
        return False
    nearest = orbit.distance_range(body)[0]
    hill_radius = (body.gm / 3) ** (1 / 3)
    return (
        nearest < _COLLISION_DISTANCE * hill_radius
        and nearest < _CLOSING_RATIO * previous.distance_range(body)[0]
    )


def _out_of_bounds(path: Path[Orbit]) -> Termination | None:
    orbit = path.members[-1]
    model = orbit.model
    for body in model.bodies:
        if model.solid:
            if orbit.hits(body):
                return Termination("impact", f"the orbits reach the surface of {body.name}")
        elif _collides(path, body):
            return Termination("collision", f"the orbits close in on the centre of the {body.name}")
    positions = orbit.mesh.nodes[:, : model.size // 2]
    if np.abs(positions).max() > _ESCAPE_DISTANCE * max(model.hill_radius, 1.0):
        return Termination("escape", "the orbits grow without bound")
    return None


def _find_repeat(path: Path[Orbit], orbit: Orbit, low: float, high: float) -> float | None:
    """Find where between two arclengths the family has this orbit again, or its mirror image."""
    arclength, other = path.locate(
        lambda other: other.jacobi - orbit.jacobi, low, high, _REPEAT_LOCATION_TOLERANCE
    )
    if isinstance(other, Termination) or abs(orbit.period / other.period - 1) > _SAME_PERIOD:
        return None
    apsides = np.array([[each.periapsis, each.apoapsis] for each in (orbit, other)])
    mismatch = np.abs(apsides[0] / apsides[1] - 1).max()
    return arclength if mismatch < _SAME_APSIDES + _SAME_APSIDES_PER_ARCLENGTH * (high - low) else None


def _cut_at_junction(path: Continuation[Orbit]) -> Termination | None:
    """End the family where it has passed through another, if it just has.

    Through a pitchfork or a halving of the period, a family only comes back over its own mirror image. The
    junction then lies midway between an orbit and its repeat.
    """
    if len(path.members) < _MIN_MEMBERS_AT_JUNCTION:
        return None
    first, second, third = path.members[-3:]
    arclengths = path.arclengths[-3:]
    earlier_change = second.jacobi - first.jacobi
    later_change = third.jacobi - second.jacobi
    if earlier_change * later_change >= 0:
        return None
    if abs(later_change) < abs(earlier_change):
        known = arclengths[2]
        repeat = _find_repeat(path, third, arclengths[0], arclengths[1])
    else:
        known = arclengths[0]
        repeat = _find_repeat(path, first, arclengths[1], arclengths[2])
    if repeat is None:
        return None

    junction = (known + repeat) / 2
    offset = abs(known - repeat) / _JUNCTION_REFINEMENT
    beyond = path.member_at(junction + offset)
    if not isinstance(beyond, Termination):
        repeat = _find_repeat(path, beyond, junction - 3 * offset, junction - offset / 3)
        if repeat is not None:
            junction = (junction + offset + repeat) / 2
    path.cut(junction - _JUNCTION_MARGIN)
    return Termination(
        "junction", "the family ends on another, of more symmetry or of a fraction of its period"
    )


def _cut_if_closed(path: Continuation[Orbit]) -> Termination | None:
    """End the family where it has come back to its start, if it just has."""
    if len(path.members) < _MIN_MEMBERS_WHEN_CLOSED:
        return None
    first = path.members[SEEDS]
    previous, last = path.members[-2:]
    if (previous.jacobi - first.jacobi) * (last.jacobi - first.jacobi) > 0:
        return None
    margin = _CLOSING_STEPS * abs(last.period - previous.period) + _CLOSING_PERIOD_MARGIN * first.period
    if abs(last.period - first.period) > margin:
        return None
    repeat = _find_repeat(path, first, *path.arclengths[-2:])
    if repeat is None:
        return None
    # It is the first member that repeats, and the start lies one step before that.
    circumference = repeat - path.arclengths[SEEDS]
    path.cut(circumference if circumference > path.arclengths[SEEDS + 1] else repeat)
    return Termination("closed", "the family comes back to where it began")
