"""Following a family of orbits to its natural end."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from torusweep.models.model import Body
from torusweep.numerics.continuation import Continuation, Steps
from torusweep.numerics.path import Path
from torusweep.numerics.problem import Termination
from torusweep.orbits.correction import at_perpendicular_crossing
from torusweep.orbits.orbit import Orbit
from torusweep.orbits.shooting import OrbitProblem
from torusweep.orbits.shooting_mesh import ShootingMesh
from torusweep.orbits.symmetry import symmetries_of

MAX_MEMBERS = 1500
STEPS = Steps(first=5e-5, largest=0.06, smallest=2e-6)
# In units of a body's Hill radius, the pass that counts as a collision with its centre.
_COLLISION = 1e-4
# A periapsis that falls to less than this much of the last is closing in.
_CLOSING_IN = 0.999
# An orbit with a shorter period is close to a body all the way round, with no pass to notice.
_SHORT_PERIOD = 0.1
_FAR_AWAY = 100.0
# Closure is noisy, so a family ends well before 1e-8, to leave room for the orbits between its last members.
_LAST_CLOSURE = 3e-9
# Beyond this index, the best closure among an orbit's nodes is luck in rounding, which no other integrator repeats.
_LAST_STABILITY = 5e5
_BEFORE_THE_JUNCTION = 3e-5
# While orbits close far better than they need to, only some are tried.
_CLOSURE_EVERY = 4


@dataclass(frozen=True)
class ContinuationOptions:
    """How far to follow a family, and in what steps."""

    most: int = MAX_MEMBERS
    step: float = STEPS.largest
    until: Callable[[Orbit], bool] | None = None

    def stops_at(self, orbit: Orbit) -> bool:
        return self.until is not None and self.until(orbit)

    def ending(self, orbit: Orbit, count: int) -> Termination | None:
        """Why a family ends at this orbit, which is its member number `count`, if it does."""
        if self.stops_at(orbit):
            return _BOUND
        return _ENOUGH if count >= self.most else None


_BOUND = Termination("bound", "it has gone as far as was asked")
_ENOUGH = Termination("count", "it has max_members orbits")
DEFAULT_OPTIONS = ContinuationOptions()


def leave(parent: ShootingMesh, direction: np.ndarray, name: str) -> Continuation[Orbit]:
    """Away from an equilibrium or a bifurcation, along a change of its nodes."""
    parent = replace(parent, symmetries=symmetries_of(parent.model, parent.nodes, direction, tolerance=1e-4))
    problem = OrbitProblem(parent, name)
    size = np.sqrt(direction.ravel() ** 2 @ problem.weights[: direction.size])
    # Round a Kepler orbit all multipliers are near one, and only a longer first step stands out from rounding.
    multipliers = np.linalg.eigvals(np.linalg.multi_dot(list(parent.segments.stms[::-1])))
    first = float(np.clip(1e-7 / np.abs(multipliers - 1).max() ** 2, STEPS.first, STEPS.largest / 2))
    first = first if np.ptp(parent.nodes, axis=0).any() else STEPS.first
    behind, start = (
        Orbit.from_mesh(replace(parent, nodes=parent.nodes - first * direction / size)),
        Orbit.from_mesh(parent),
    )
    return Continuation(problem, behind, start, replace(STEPS, first=first), exact_tangent=False)


def both_ways(orbit: Orbit, name: str) -> tuple[Continuation[Orbit], Continuation[Orbit]]:
    """The two ways along the family from an orbit: first the one in which the period rises."""
    start = at_perpendicular_crossing(orbit)
    start.family = name
    problem = OrbitProblem(start.mesh, name)
    z = problem.vector(start)
    tangent = problem.null_direction(z)
    tangent *= np.copysign(STEPS.first, tangent[-1])
    steps = replace(STEPS, first=STEPS.largest / 8)
    behind, ahead = problem.orbit(z - tangent), problem.orbit(z + tangent)
    return Continuation(problem, behind, start, steps), Continuation(problem, ahead, start, steps)


def follow(continuation: Continuation[Orbit], course: ContinuationOptions = DEFAULT_OPTIONS) -> Termination:
    """Run to the end of the family, and say why it is the end."""
    sensitive, continuation.steps = False, replace(continuation.steps, largest=course.step)
    for orbit in islice(continuation, course.most):
        sensitive = orbit.passes_close or len(continuation.members) % _CLOSURE_EVERY == 3 or sensitive
        if sensitive and (orbit.closure > _LAST_CLOSURE or orbit.stability > _LAST_STABILITY):
            continuation.retract(
                Termination("closure", "further orbits magnify rounding too much to close to 1e-8")
            )
        elif end := _out_of_bounds(continuation) or _junction(continuation) or _closed(continuation):
            return end
        elif course.stops_at(orbit) and len(continuation.members) > 3:
            return _BOUND
        sensitive = sensitive and orbit.closure > 1e-3 * _LAST_CLOSURE
    return continuation.end or _ENOUGH


def _collides(path: Path[Orbit], body: Body) -> bool:
    """A family may be born within the limit, as butterflies are for a small mu, and then has to close in further."""
    orbit = path.members[-1]
    if not (orbit.passes_close or orbit.period < _SHORT_PERIOD):
        return False
    nearest = orbit.distance_range(body)[0]
    limit = _COLLISION * (body.gm / 3) ** (1 / 3)
    return nearest < limit and nearest < _CLOSING_IN * path.members[-2].distance_range(body)[0]


def _out_of_bounds(path: Path[Orbit]) -> Termination | None:
    orbit = path.members[-1]
    model = orbit.model
    for body in model.bodies:
        if model.solid:
            if orbit.hits(body):
                return Termination("impact", f"the orbits reach the surface of {body.name}")
        elif _collides(path, body):
            return Termination("collision", f"the orbits close in on the centre of the {body.name}")
    if np.abs(orbit.mesh.nodes[:, : model.size // 2]).max() > _FAR_AWAY * max(model.hill_radius, 1.0):
        return Termination("escape", "the orbits grow without bound")
    return None


def _twin(path: Path[Orbit], orbit: Orbit, low: float, high: float) -> float | None:
    """Where between two arclengths the family has this orbit again, or its mirror image."""
    arclength, other = path.locate(lambda other: other.jacobi - orbit.jacobi, low, high, 1e-10)
    if isinstance(other, Termination) or abs(orbit.period / other.period - 1) > 1e-7:
        return None
    apsides = np.array([[each.periapsis, each.apoapsis] for each in (orbit, other)])
    return arclength if np.abs(apsides[0] / apsides[1] - 1).max() < 1e-5 + 0.01 * (high - low) else None


def _junction(path: Continuation[Orbit]) -> Termination | None:
    """Through a pitchfork or a halving of the period, a family only comes back over its own mirror image."""
    if len(path.members) < 6:
        return None
    (a, b, c), (sa, sb, sc) = path.members[-3:], path.arclengths[-3:]
    if (b.jacobi - a.jacobi) * (c.jacobi - b.jacobi) >= 0:
        return None
    if abs(c.jacobi - b.jacobi) < abs(a.jacobi - b.jacobi):
        known, twin = sc, _twin(path, c, sa, sb)
    else:
        known, twin = sa, _twin(path, a, sb, sc)
    if twin is None:
        return None
    middle, near = (known + twin) / 2, abs(known - twin) / 20
    if not isinstance(beyond := path.member_at(middle + near), Termination):
        twin = _twin(path, beyond, middle - 3 * near, middle - near / 3)
        middle = middle if twin is None else (middle + near + twin) / 2
    path.cut(middle - _BEFORE_THE_JUNCTION)
    return Termination(
        "junction", "the family ends on another, of more symmetry or of a fraction of its period"
    )


def _closed(path: Continuation[Orbit]) -> Termination | None:
    start, (a, b) = path.members[2], path.members[-2:]
    if len(path.members) < 10 or (a.jacobi - start.jacobi) * (b.jacobi - start.jacobi) > 0:
        return None
    if abs(b.period - start.period) > 3 * abs(b.period - a.period) + 1e-3 * start.period:
        return None
    if (arclength := _twin(path, start, *path.arclengths[-2:])) is None:
        return None
    path.cut(
        arclength - path.arclengths[2] if arclength - path.arclengths[2] > path.arclengths[3] else arclength
    )
    return Termination("closed", "the family comes back to where it began")
