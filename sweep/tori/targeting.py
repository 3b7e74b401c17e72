"""The torus with given frequencies, reached along a straight line (Lujan 2023, chapter 5)."""

import math
from functools import partial
from itertools import islice

import numpy as np

from torusweep.errors import ConvergenceError, InputError, number
from torusweep.numerics.continuation import Continuation
from torusweep.numerics.problem import Refusal
from torusweep.orbits.orbit import Orbit
from torusweep.tori.accuracy import MAX_NODES, TOLERANCE, Accuracy
from torusweep.tori.branch import steps_of
from torusweep.tori.holds import FrequencyPlane
from torusweep.tori.problem import TorusProblem
from torusweep.tori.seeds import centre_mode, leave_orbit, leave_torus, refine
from torusweep.tori.torus import Torus

_STEP = 0.02
_MOST_MEMBERS = 1000


def torus_at(
    start: Orbit | Torus,
    omega0: float,
    omega1: float,
    *,
    nodes: int | None = None,
    max_nodes: int = 2 * MAX_NODES,
    tolerance: float = TOLERANCE,
) -> Torus:
    """A torus with these frequencies in the family of `start`. `omega1` may also be given as ω0 - ω1.

    Where the family folds, several tori share their frequencies, and this is the first on the way from `start`.
    """
    omega0, omega1 = number("omega0", omega0, positive=True), number("omega1", omega1, positive=True)
    if isinstance(start, Orbit):
        centre_mode(start, 0)
        origins = [np.array([2 * math.pi, mode.rho]) / start.period for mode in start.centre_modes]
    elif isinstance(start, Torus):
        origins = [start.frequencies]
    else:
        raise InputError(f"start must be an orbit or a torus, not {type(start).__name__}")
    routes = [
        (mode, origin, np.array([omega0, second]))
        for mode, origin in enumerate(origins)
        for second in (omega1, omega0 - omega1)
    ]
    routes.sort(key=lambda route: float(np.linalg.norm(route[2] - route[1])))
    accuracy, refusals = Accuracy.checked(tolerance, nodes, None, max_nodes), []
    for route in routes[: len(origins)]:
        if not isinstance(result := _travel(start, *route, accuracy), Refusal):
            return result
        refusals.append(result)
    raise ConvergenceError(f"no torus was found at omega0 = {omega0}, omega1 = {omega1} ({refusals[0]})")


def _travel(
    start: Orbit | Torus, mode: int, origin: np.ndarray, goal: np.ndarray, accuracy: Accuracy
) -> Torus | Refusal:
    chord = goal - origin
    if np.abs(chord).max() < 1e-13:
        if isinstance(start, Torus):
            return refine(start, accuracy)
        return Refusal("collapse", "these are the frequencies of the periodic orbit itself")
    holds = [FrequencyPlane.through(goal, (-chord[1], chord[0]))]
    step = _STEP
    while True:
        if isinstance(start, Orbit):
            path = leave_orbit(start, mode, lambda _: holds, accuracy, steps_of(step))
        else:
            path = leave_torus(start, holds, accuracy, steps_of(step), chord)
        progress = 0.0
        for torus in islice(path, _MOST_MEMBERS):
            progress = float((torus.frequencies - origin) @ chord / (chord @ chord))
            if not -1 < progress < 1:
                break
        if progress < 0:
            return Refusal("wrong_side", "the tori nearby lie on the other side; start from a nearer torus")
        if progress < 1:
            return path.end or Refusal("count", f"{_MOST_MEMBERS} tori did not reach it")
        if isinstance(start, Torus) or len(path.members) > 4:
            return _land(path, FrequencyPlane.through(goal, chord))
        # Frequencies go as the square of a small torus's size, and a few members must come before the goal.
        step = path.arclengths[-1] / math.sqrt(progress) / 2


def _land(path: Continuation[Torus], plane: FrequencyPlane) -> Torus | Refusal:
    assert isinstance(path.problem, TorusProblem)
    return path.land(partial(path.problem.times_row, plane.row), plane.level, len(path.members) - 1)
