"""Ways to a torus of given frequencies, for when the straight line leaves the family or meets a resonance."""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import islice

import numpy as np

from torusweep.errors import ConvergenceError, InputError
from torusweep.orbits.correction import correct
from torusweep.orbits.following import ContinuationOptions, family_through
from torusweep.orbits.orbit import Orbit
from torusweep.tori.accuracy import Accuracy
from torusweep.tori.branch import steps_of
from torusweep.tori.holds import named_hold
from torusweep.tori.search.reaching import Miss, reach, travel
from torusweep.tori.seeds import leave_torus, size_of
from torusweep.tori.torus import Torus

_MAX_MEMBERS = 150


def find(start: Orbit | Torus, goal: np.ndarray, accuracy: Accuracy, mode: int = 0) -> Torus | Miss:
    """The first route that arrives; or else the straight line's refusal, with the nearest torus of any route."""
    first = travel(start, goal, accuracy, mode) if isinstance(start, Orbit) else reach(start, goal, accuracy)
    if isinstance(first, Torus):
        return first
    nearest = [first.nearest]
    for result in _detours(start, goal, accuracy, first.nearest):
        if isinstance(result, Torus):
            return result
        nearest.append(result.nearest)
    known = [torus for torus in nearest if torus]
    return Miss(first.refusal, min(known, key=lambda t: np.linalg.norm(t.frequencies - goal), default=None))


def _detours(
    start: Orbit | Torus, goal: np.ndarray, accuracy: Accuracy, last: Torus | None
) -> Iterator[Torus | Miss]:
    if len(goal) > 2:
        return
    if isinstance(start, Torus):
        yield _round_the_corner(start, goal, accuracy, goal[0])
    with suppress(ConvergenceError, InputError):
        parent = start if isinstance(start, Orbit) else _parent(start, accuracy)
        yield from _from_the_orbits(parent, goal, accuracy)
    if isinstance(start, Orbit) and last:
        yield _round_the_corner(last, goal, accuracy, goal[0])


def _round_the_corner(start: Torus, goal: np.ndarray, accuracy: Accuracy, omega0: float) -> Torus | Miss:
    """At constant rotation, which meets no resonance, and then at constant period, which crosses them steeply."""
    corner = reach(start, start.frequencies * omega0 / start.omega0, accuracy)
    turn = corner if isinstance(corner, Torus) else corner.nearest
    return corner if turn is None or turn is start else reach(turn, goal, accuracy)


def _parent(torus: Torus, accuracy: Accuracy) -> Orbit:
    """The orbit onto which the tori of this rotation shrink."""
    path = leave_torus(torus, [named_hold("rotation", torus)], accuracy, steps_of(0.03, avoid=False), -1)
    smallest = min([torus, *islice(path, _MAX_MEMBERS)], key=lambda each: size_of(each.curve))
    return correct(torus.model, smallest.curve.mean(axis=0), smallest.period)


def _from_the_orbits(parent: Orbit, goal: np.ndarray, accuracy: Accuracy) -> Iterator[Torus | Miss]:
    """Along the periodic family, where resonances have no width, to the orbits of the goal's rotation or period."""
    family, rho = (
        family_through(parent, course=ContinuationOptions(_MAX_MEMBERS)),
        2 * math.pi * goal[1] / goal[0],
    )
    starts = [*family.where(partial(_rotation_excess, rho)), *family.at(omega0=goal[0])]
    options = [
        (math.hypot(orbit.omega0 - goal[0], mode.rho / orbit.period - goal[1]), orbit, number)
        for orbit in starts
        for number, mode in enumerate(orbit.centre_modes)
        if abs(mode.rho - rho) < 1
    ]
    for _, orbit, number in sorted(
        options, key=lambda option: abs(option[1].centre_modes[option[2]].rho - rho) + 1e-3 * option[0]
    )[:3]:
        yield travel(orbit, goal, accuracy, number)


def _rotation_excess(rho: float, orbit: Orbit) -> float:
    """Zero where a pair of multipliers is exp(±i·rho)."""
    alpha, beta = orbit.broucke
    twice_cosine = 2 * math.cos(rho)
    return (twice_cosine**2 + alpha * twice_cosine + beta - 2) / (1 + abs(alpha))
