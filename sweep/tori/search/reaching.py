"""From one torus to another of given frequencies: in one step, or along a straight line (Lujan 2023, chapter 5)."""

import math
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from torusweep.errors import ConvergenceError
from torusweep.numerics.continuation import Continuation
from torusweep.numerics.problem import Termination
from torusweep.orbits.orbit import Orbit
from torusweep.tori.accuracy import Accuracy
from torusweep.tori.branch import steps_of
from torusweep.tori.holds import FrequencyPlane, straight_line
from torusweep.tori.seeds import leave_orbit, leave_torus
from torusweep.tori.solvers.problem import TorusProblem
from torusweep.tori.solvers.tangents import displaced, step_to
from torusweep.tori.torus import Torus

#: The longest step, as a fraction of a trajectory's size. The tori on the way are not kept, so it is a long one.
SEARCH_STEP = 0.02
#: The most tori on one line, which bounds the cost of a goal that is never reached.
_MAX_MEMBERS = 1000
#: A line has folded once it has fallen back from its best by this share of the way.
_MAX_RETREAT = 0.3
#: From an orbit, a line needs this many members, its two seeds among them, for the goal to be interpolated.
_MIN_MEMBERS = 5
#: Frequencies this near to a torus's are its own, and those under the second give no direction at all.
_SAME_FREQUENCIES = 1e-12
_MIN_CHORD = 1e-13


class Miss(NamedTuple):
    """Why a goal was not reached, and the last torus on the way."""

    termination: Termination
    nearest: Torus | None = None


def reach(torus: Torus, goal: np.ndarray, accuracy: Accuracy) -> Torus | Miss:
    """Find the torus whose frequencies are the `goal`: in one step if that succeeds, and else along a line."""
    found = step_to(torus, goal, accuracy)
    if isinstance(found, Torus):
        return found
    if np.abs(goal - torus.frequencies).max() < _SAME_FREQUENCIES:
        return Miss(found, torus)
    return follow_line(torus, goal, accuracy)


def follow_line(
    start: Orbit | Torus, goal: np.ndarray, accuracy: Accuracy, mode: int = 0, *, cross_gaps: bool = True
) -> Torus | Miss:
    """Continue along the straight line in frequency to the `goal`. An orbit starts at those of this centre `mode`."""
    if isinstance(start, Orbit):
        origin = np.array([2 * math.pi, start.centre_modes[mode].rho]) / start.period
        nearest = None
    else:
        origin = start.frequencies
        nearest = start
    chord = goal - origin
    if np.abs(chord).max() < _MIN_CHORD:
        return Miss(Termination("collapse", "these are the frequencies of the start itself"), nearest)
    holds = straight_line(goal, chord)
    step = SEARCH_STEP
    while True:
        steps = steps_of(step, avoid_resonances=cross_gaps)
        try:
            if isinstance(start, Orbit):
                path = leave_orbit(start, {mode: 1.0}, lambda *_: holds, accuracy, steps)
            else:
                path = leave_torus(start, holds, accuracy, steps, chord)
        except ConvergenceError as error:
            return Miss(Termination("no_convergence", str(error)), nearest)
        # Progress is 0 at the origin and 1 at the goal.
        progress = best = 0.0
        for torus in islice(path, _MAX_MEMBERS):
            progress = float((torus.frequencies - origin) @ chord / (chord @ chord))
            if best < progress < 1 or nearest is None:
                best = max(progress, 0.0)
                nearest = torus
            if not best - _MAX_RETREAT < progress < 1:
                break
        if progress < best:
            detail = "the tori on this line lie on the other side, or turn back before it"
            return Miss(Termination("fold", detail), nearest)
        if progress < 1:
            return Miss(path.end or Termination("count", f"{_MAX_MEMBERS} tori did not reach it"), nearest)
        if isinstance(start, Torus) or len(path.members) >= _MIN_MEMBERS:
            return _land(path, goal, chord, accuracy, nearest)
        # Frequencies go as the square of a small torus's size, and a few members must come before the goal.
        step = path.arclengths[-1] / math.sqrt(progress) / 2


def _land(
    path: Continuation[Torus], goal: np.ndarray, chord: np.ndarray, accuracy: Accuracy, nearest: Torus | None
) -> Torus | Miss:
    """The torus at the goal, which the last member of a path along `chord` has just passed."""
    last = len(path.members) - 1
    beyond = path.members[last]
    if last in path.gaps:
        back = follow_line(beyond, goal, accuracy, cross_gaps=False)
        return back if isinstance(back, Torus) else Miss(back.termination, back.nearest or nearest)
    assert isinstance(path.problem, TorusProblem)
    plane = FrequencyPlane.through(goal, chord)
    found = path.land(partial(path.problem.times_row, plane.row), plane.level, last)
    if isinstance(found, Termination):
        # Just past a resonance, the torus beyond is a better start than a fit across it.
        found = step_to(beyond, goal, accuracy)
    if isinstance(found, Termination):
        return Miss(path.problem.explain(found, displaced(beyond, goal), beyond), nearest)
    return found
