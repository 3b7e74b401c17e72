"""Families by name, each grown from a libration point with no stored guess."""

from collections.abc import Sequence
from itertools import islice

import numpy as np

from torusweep.errors import ConvergenceError, InputError, require_choice
from torusweep.models.cr3bp import CR3BP
from torusweep.models.model import Model
from torusweep.numerics.continuation import Continuation, Steps
from torusweep.numerics.problem import Refusal
from torusweep.orbits.family import Family
from torusweep.orbits.orbit import Orbit
from torusweep.orbits.shooting import MIRROR, SEGMENTS, Limit, OrbitProblem

_STEPS = Steps(first=1e-4, largest=0.25, smallest=1e-5)
_MOST_MEMBERS = 2000
# In units of a body's Hill radius, the pass that counts as a collision with its centre.
_COLLISION = 4e-4
# Near a collision, families turn sharply and run close to others. A step may change the periapsis this much.
_PERIAPSIS_FACTOR = 2.0
# No orbit closes worse than the first. Closure is noisy, so a family ends at the second, which leaves
# room for the orbits between its last members.
_WORST_CLOSURE, _LAST_CLOSURE = 1e-8, 1e-9
_TOO_SENSITIVE = Refusal(
    "closure", f"further orbits magnify rounding too much to be sure of closing to {_WORST_CLOSURE:g}"
)


def family(model: Model, name: str, *, point: int | None = None, branch: str | None = None) -> Family:
    """The "lyapunov" or "halo" family at libration point 1 or 2, from its start to its end.

    A halo `branch` is "north" (the default) or "south": the side of the plane on which its orbits reach
    furthest. Each orbit's state is its crossing of y = 0 away from the smaller body, and one
    period's integration from it closes to 1e-8 or better.
    """
    require_choice("family", name, ("lyapunov", "halo"))
    if not isinstance(model, CR3BP):
        raise InputError(f"families by name belong to the CR3BP, not to {model!r}")
    if point not in (1, 2):
        raise InputError(f"the {name} family needs point=1 or point=2, not {point!r}")
    if name == "lyapunov":
        if branch is not None:
            raise InputError(f"the lyapunov family is planar and has no {branch!r} branch")
        continuation = _lyapunov(model, point)
    else:
        branch = branch or "north"
        require_choice("branch", branch, ("north", "south"))
        continuation = _halo(model, point, 1.0 if branch == "north" else -1.0)
    end = _follow(continuation)
    if not continuation.members[2:]:
        raise ConvergenceError(f"the L{point} {name} family would not start ({end})")
    return Family(name, continuation, end)


def _follow(continuation: Continuation[Orbit]) -> Refusal:
    """Run to the end of the family, and say why it is the end."""
    for orbit in islice(continuation, _MOST_MEMBERS):
        if orbit.closure > _LAST_CLOSURE:
            return _TOO_SENSITIVE
    return continuation.end or Refusal("count", f"{_MOST_MEMBERS} members reached")


def _closes(orbit: Orbit, previous: Orbit) -> Refusal | None:
    return None if orbit.closure <= _WORST_CLOSURE else _TOO_SENSITIVE


def _approaches_gradually(orbit: Orbit, previous: Orbit) -> Refusal | None:
    if 1 / _PERIAPSIS_FACTOR < orbit.periapsis / previous.periapsis < _PERIAPSIS_FACTOR:
        return None
    return Refusal("jump", "the periapsis changed abruptly")


def _problem(model: CR3BP, point: int, name: str, limits: Sequence[Limit] = ()) -> OrbitProblem:
    def collision(orbit: Orbit, previous: Orbit) -> Refusal | None:
        for body, mass, distance in (
            (model.secondary, model.mu, orbit.periapsis),
            (model.primary, 1 - model.mu, orbit.distance_range(model.primary)[0]),
        ):
            if distance < _COLLISION * (mass / 3) ** (1 / 3):
                return Refusal("collision", f"the orbits close in on the centre of the {body.name}")
        return None

    scale = float(np.linalg.norm(model.libration_point(point) - model.secondary.position))
    limits = [collision, _approaches_gradually, _closes, *limits]
    return OrbitProblem(model, scale, name, MIRROR, planar=name == "lyapunov", limits=limits)


def _lyapunov(model: CR3BP, point: int) -> Continuation[Orbit]:
    """From the planar oscillation about the point (Szebehely 1967, chapter 5)."""
    problem = _problem(model, point, "lyapunov")
    x = model.libration_point(point)[0]
    pull = (1 - model.mu) / abs(x + model.mu) ** 3 + model.mu / problem.scale**3
    frequency = np.sqrt((2 - pull + np.sqrt(9 * pull**2 - 8 * pull)) / 2)
    aspect = (frequency**2 + 1 + 2 * pull) / (2 * frequency)
    phase = 2 * np.pi * np.arange(SEGMENTS) / SEGMENTS
    cos, sin, zero = np.cos(phase), np.sin(phase), np.zeros(SEGMENTS)
    mode = np.column_stack([cos, -aspect * sin, zero, -frequency * sin, -aspect * frequency * cos, zero])
    centre = np.append(np.tile([x, 0, 0, 0, 0, 0], SEGMENTS), 2 * np.pi / frequency)
    return _leave(problem, centre, mode * np.sign(x - model.secondary.position[0]))


def _halo(model: CR3BP, point: int, side: float) -> Continuation[Orbit]:
    """From the first Lyapunov orbit on which a displacement in z has no vz half a period later."""

    def vertical_response(orbit: Orbit) -> float:
        return float(model.flow.propagate(orbit.state, orbit.period / 2, stm=True).stms[5, 2])

    def back_in_the_plane(orbit: Orbit, previous: Orbit) -> Refusal | None:
        if orbit.nodes[:, 2] @ previous.nodes[:, 2] < 0:
            return Refusal("planar", "the family returns to the plane, where it meets its mirror image")
        return None

    planar = _lyapunov(model, point)
    before = 0.0
    for orbit in islice(planar, _MOST_MEMBERS):
        if (response := vertical_response(orbit)) * before < 0:
            break
        before = response
    else:
        raise ConvergenceError(
            f"no halo family leaves the L{point} Lyapunov family, which ends by {planar.end}"
        )
    fork = planar.locate(vertical_response, *planar.arclengths[-2:])[1]
    if isinstance(fork, Refusal):
        raise ConvergenceError(f"could not locate where the L{point} halo family starts ({fork})")
    fractions = np.linspace(0, 1, SEGMENTS + 1)
    mode = model.flow.propagate(fork.state, fork.period, stm=True, fractions=fractions).sampled_stms[
        :-1, :, 2
    ]
    problem = _problem(model, point, "halo", [back_in_the_plane])
    return _leave(problem, problem.vector(fork), side * mode)


def _leave(problem: OrbitProblem, start: np.ndarray, mode: np.ndarray) -> Continuation[Orbit]:
    behind = start - _STEPS.first * problem.scale * np.append(mode, 0.0)
    return Continuation(problem, problem.orbit(behind), problem.orbit(start), _STEPS)
