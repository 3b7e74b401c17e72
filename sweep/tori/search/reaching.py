"""From one torus to another of given frequencies: in one step, or along a straight line (Lujan 2023, chapter 5)."""

import math
from functools import partial
from itertools import islice
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from torusweep.errors import ConvergenceError
from torusweep.numerics.newton import Solve, newton
from torusweep.numerics.problem import ArclengthConstraint, Retry, Termination
from torusweep.orbits.orbit import Orbit
from torusweep.tori.accuracy import Accuracy
from torusweep.tori.branch import steps_of
from torusweep.tori.holds import FrequencyPlane, straight_line
from torusweep.tori.seeds import leave_orbit, leave_torus, problem_at
from torusweep.tori.solvers.gmos import Invariance
from torusweep.tori.solvers.problem import TorusProblem
from torusweep.tori.torus import Torus

_STEP = 0.02
_MAX_MEMBERS = 1000
# A single step's correction may be this fraction of the step, and the step this fraction of the orbit's size.
_DRIFT_LIMIT, _LONGEST_STEP = 0.3, 0.08
_SLOPES: WeakKeyDictionary[Torus, np.ndarray] = WeakKeyDictionary()


class Miss(NamedTuple):
    """Why a goal was not reached, and the last torus on the way."""

    refusal: Termination
    nearest: Torus | None = None


def times_of(frequencies: np.ndarray) -> np.ndarray:
    """The period and the rotation angles."""
    return 2 * math.pi * np.array([1.0, *frequencies[1:]]) / frequencies[0]


def _pinned(torus: Torus, times: np.ndarray, accuracy: Accuracy) -> TorusProblem:
    rows = np.eye(len(times))
    return problem_at(torus, list(map(FrequencyPlane, rows[1:], times[1:])), accuracy)


def _system(problem: TorusProblem, z: np.ndarray, previous: np.ndarray) -> Invariance:
    return problem.system(
        ArclengthConstraint(z, problem.times_row(np.eye(len(problem.holds) + 1)[0])), previous
    )


def _slopes(problem: TorusProblem, solve: Solve) -> np.ndarray:
    mesh, count = problem.mesh, len(problem.holds) + 1
    gaps = mesh.segments * len(mesh.half.nodes) * mesh.size
    units = np.zeros((count, gaps + mesh.length - mesh.times.start))
    # The holds come first among the border rows, and pin the rotation angles; the plane is last, and pins the period.
    units[np.arange(count), [-1, *range(gaps, gaps + count - 1)]] = 1.0
    return np.array([mesh.grid.resample(mesh.curves(solve(unit))[0], mesh.shape) for unit in units])


def slopes(torus: Torus) -> np.ndarray:
    """The exact derivatives of the curve by the period and by each rotation angle, from the GMOS Jacobian."""
    if torus not in _SLOPES:
        problem = _pinned(torus, times_of(torus.frequencies), Accuracy(nodes=torus.grid.shape))
        _SLOPES[torus] = problem.linearised(torus, lambda p, z: _slopes(p, _system(p, z, z).factorise(z)))[2]
    return _SLOPES[torus]


def displaced(torus: Torus, frequencies: np.ndarray) -> Torus:
    """The first-order guess at a neighbour."""
    times = times_of(frequencies)
    change = times - times_of(torus.frequencies)
    curve = torus.curve.ravel()
    if np.abs(change).max() > 1e-13:
        curve = curve + change @ slopes(torus).reshape(len(change), -1)
    return Torus(torus.model, curve.reshape(1, *torus.grid.shape, -1), times[0], times[1:])


def step_to(
    torus: Torus, frequencies: np.ndarray, accuracy: Accuracy, with_slopes: bool = False
) -> Torus | Termination:
    """By one prediction and its correction. At the torus's own frequencies, this refines it.

    `with_slopes` gives the result those of its last Jacobian, which cost little and are good enough to predict by.
    """
    guess = displaced(torus, frequencies)
    problem = _pinned(torus, times_of(frequencies), accuracy)
    problem.adapt(torus)
    step = math.sqrt(((guess.curve - torus.curve) ** 2).sum() / len(torus.curve)) / problem.scale
    if not step < _LONGEST_STEP:
        return Termination("jump", "the frequencies are too far for one step")
    verdict: Torus | Retry[Torus] | Termination = Retry(guess)
    while isinstance(verdict, Retry):
        z = problem.vector(verdict.draft)
        result = newton(_system(problem, z, z), z, trusting=True)
        if not result.converged:
            if problem.fall_back(result.residual):
                continue
            return Termination(
                "no_convergence", f"Newton's method stopped at a residual of {result.residual:.1e}"
            )
        if step and (result.z - z) ** 2 @ problem.weights > (_DRIFT_LIMIT * step + 1e-5) ** 2:
            return Termination("jump", "the correction strayed far enough to reach another family")
        verdict = problem.accept_step(result.z, torus)
    if isinstance(verdict, Torus) and with_slopes:
        _SLOPES[verdict] = _slopes(problem, result.solve)
    return verdict


def reach(torus: Torus, goal: np.ndarray, accuracy: Accuracy) -> Torus | Miss:
    found = step_to(torus, goal, accuracy)
    if isinstance(found, Torus):
        return found
    if np.abs(goal - torus.frequencies).max() < 1e-12:
        return Miss(found, torus)
    return travel(torus, goal, accuracy)


def travel(
    start: Orbit | Torus, goal: np.ndarray, accuracy: Accuracy, mode: int = 0, hops: bool = True
) -> Torus | Miss:
    """Along the straight line, with hops. From an orbit, it starts at the frequencies of this centre `mode`."""
    if isinstance(start, Orbit):
        origin = np.array([2 * math.pi, start.centre_modes[mode].rho]) / start.period
    else:
        origin = start.frequencies
    chord, step, nearest = goal - origin, _STEP, start if isinstance(start, Torus) else None
    if np.abs(chord).max() < 1e-13:
        return Miss(Termination("collapse", "these are the frequencies of the start itself"), nearest)
    holds = straight_line(goal, chord)
    while True:
        try:
            if isinstance(start, Orbit):
                path = leave_orbit(start, {mode: 1.0}, lambda *_: holds, accuracy, steps_of(step, hops))
            else:
                path = leave_torus(start, holds, accuracy, steps_of(step, hops), chord)
        except ConvergenceError as error:
            return Miss(Termination("no_convergence", str(error)), nearest)
        progress = best = 0.0
        for torus in islice(path, _MAX_MEMBERS):
            progress = float((torus.frequencies - origin) @ chord / (chord @ chord))
            if best < progress < 1 or nearest is None:
                best, nearest = max(progress, 0.0), torus
            if not best - 0.3 < progress < 1:
                break
        if progress < best:
            return Miss(
                Termination("fold", "the tori on this line lie on the other side, or turn back before it"),
                nearest,
            )
        if progress < 1:
            return Miss(path.end or Termination("count", f"{_MAX_MEMBERS} tori did not reach it"), nearest)
        if isinstance(start, Torus) or len(path.members) > 4:
            break
        # Frequencies go as the square of a small torus's size, and a few members must come before the goal.
        step = path.arclengths[-1] / math.sqrt(progress) / 2
    if len(path.members) - 1 in path.hops:
        back = travel(torus, goal, accuracy, hops=False)
        return back if isinstance(back, Torus) else Miss(back.refusal, back.nearest or nearest)
    assert isinstance(path.problem, TorusProblem)
    plane = FrequencyPlane.through(goal, chord)
    found = path.land(partial(path.problem.times_row, plane.row), plane.level, len(path.members) - 1)
    # Just past a resonance, the torus beyond is a better start than a fit across it.
    found = step_to(path.members[-1], goal, accuracy) if isinstance(found, Termination) else found
    return (
        Miss(path.problem.explain(found, displaced(torus, goal), torus), nearest)
        if isinstance(found, Termination)
        else found
    )
