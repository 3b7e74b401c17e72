"""Ways to a torus of given frequencies, for when the straight line leaves the family or runs into a resonance."""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import islice

import numpy as np

from torusweep.errors import ConvergenceError, InputError
from torusweep.orbits.continuation import ContinuationOptions
from torusweep.orbits.correction import correct
from torusweep.orbits.following import family_through
from torusweep.orbits.orbit import Orbit
from torusweep.tori.accuracy import Accuracy
from torusweep.tori.branch import steps_of
from torusweep.tori.geometry import size_of
from torusweep.tori.holds import named_hold
from torusweep.tori.search.reaching import Miss, follow_line, reach
from torusweep.tori.seeds import leave_torus
from torusweep.tori.torus import Torus

#: The most tori or orbits on one leg of a detour, which bounds its cost.
_MAX_MEMBERS = 150
#: The step by which tori shrink to their orbit. Constant rotation crosses no resonance, so it can be long.
_SHRINKING_STEP = 0.03
#: An orbit is a start only if its rotation is within this many radians of the goal's, and only the best few are tried.
_MAX_ROTATION_DIFFERENCE = 1.0
_MAX_ORBITS = 3
#: Starts are ranked by rotation, since a change of it crosses resonances. Distance in frequency only breaks ties.
_DISTANCE_WEIGHT = 1e-3


def find(start: Orbit | Torus, goal: np.ndarray, accuracy: Accuracy, mode: int = 0) -> Torus | Miss:
    """The torus by the first route that arrives; or why the straight line ended, and the nearest torus of any."""
    direct = (
        follow_line(start, goal, accuracy, mode) if isinstance(start, Orbit) else reach(start, goal, accuracy)
    )
    if isinstance(direct, Torus):
        return direct
    ends = [direct.nearest]
    for result in _detours(start, goal, accuracy, direct.nearest):
        if isinstance(result, Torus):
            return result
        ends.append(result.nearest)
    known = [torus for torus in ends if torus]
    nearest = min(known, key=lambda torus: np.linalg.norm(torus.frequencies - goal), default=None)
    return Miss(direct.termination, nearest)


def _detours(
    start: Orbit | Torus, goal: np.ndarray, accuracy: Accuracy, last: Torus | None
) -> Iterator[Torus | Miss]:
    """The result of each other route to a 2-D torus. `last` is where the straight line ended."""
    if len(goal) > 2:
        return
    if isinstance(start, Torus):
        yield _round_the_corner(start, goal, accuracy)
    with suppress(ConvergenceError, InputError):
        parent = start if isinstance(start, Orbit) else _parent(start, accuracy)
        yield from _from_the_orbits(parent, goal, accuracy)
    if isinstance(start, Orbit) and last:
        yield _round_the_corner(last, goal, accuracy)


def _round_the_corner(start: Torus, goal: np.ndarray, accuracy: Accuracy) -> Torus | Miss:
    """Go at constant rotation, which crosses no resonance, and then at constant period, which crosses them steeply."""
    corner = reach(start, start.frequencies * goal[0] / start.omega0, accuracy)
    turn = corner if isinstance(corner, Torus) else corner.nearest
    if turn is None or turn is start:
        return corner
    return reach(turn, goal, accuracy)


def _parent(torus: Torus, accuracy: Accuracy) -> Orbit:
    """The orbit onto which the tori of this rotation shrink."""
    steps = steps_of(_SHRINKING_STEP, avoid_resonances=False)
    path = leave_torus(torus, [named_hold("rotation", torus)], accuracy, steps, -1)
    smallest = min([torus, *islice(path, _MAX_MEMBERS)], key=lambda each: size_of(each.curve))
    return correct(torus.model, smallest.curve.mean(axis=0), smallest.period)


def _from_the_orbits(parent: Orbit, goal: np.ndarray, accuracy: Accuracy) -> Iterator[Torus | Miss]:
    """Go along the periodic family, where resonances have no width, to the orbits of the goal's rotation or period."""
    family = family_through(parent, options=ContinuationOptions(_MAX_MEMBERS))
    rho = 2 * math.pi * goal[1] / goal[0]
    starts = []
    for orbit in [*family.where(partial(_rotation_excess, rho)), *family.at(omega0=goal[0])]:
        for number, mode in enumerate(orbit.centre_modes):
            difference = abs(mode.rho - rho)
            if difference < _MAX_ROTATION_DIFFERENCE:
                distance = math.hypot(orbit.omega0 - goal[0], mode.rho / orbit.period - goal[1])
                starts.append((difference + _DISTANCE_WEIGHT * distance, orbit, number))
    starts.sort(key=lambda start: start[0])
    for _, orbit, number in starts[:_MAX_ORBITS]:
        yield follow_line(orbit, goal, accuracy, number)


def _rotation_excess(rho: float, orbit: Orbit) -> float:
    """A function of an orbit that is zero where a pair of its multipliers is exp(±i·rho)."""
    alpha, beta = orbit.broucke
    twice_cosine = 2 * math.cos(rho)
    return (twice_cosine**2 + alpha * twice_cosine + beta - 2) / (1 + abs(alpha))
