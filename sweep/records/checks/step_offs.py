"""Whether a state lies where a manifold steps off its orbit or torus."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from torusweep.models.model import Model
from torusweep.records.checks.audit import Row
from torusweep.records.checks.curves import Curves, interpolate
from torusweep.records.checks.field import jacobi, velocities
from torusweep.records.checks.flights import Flights, fly, fly_together

# The direction of a torus's manifold is found by stretching any other this much, in no more than so many periods.
_STRETCH, _MAX_PERIODS = 1e6, 200
# The search for an orbit that has no row starts from the best of this many points, and takes this many steps.
_GUESSES, _NEWTON_STEPS = 8, 10
# In Hill units, how well that orbit must close, and the step of a finite difference.
_CLOSURE, _NUDGE = 1e-9, 1e-6
# The errors in one step of integration.
_FOR_DIRECTIONS, _FOR_STATES = 1e-10, 1e-13
# The share of an end's step that may be off the manifold's direction is this, plus so much for each Hill unit of
# its length, by which the manifold curves; but never more than the last.
_OFF_THE_MANIFOLD, _CURVATURE, _MAX_OFF = 0.01, 10.0, 0.3


@dataclass(frozen=True)
class End:
    """One end of a connection. `sense` is 1 on an unstable manifold, and -1 on a stable one."""

    state: np.ndarray
    sense: int
    phases: np.ndarray


@dataclass(frozen=True)
class StepOff:
    """How an end stands to its source. Lengths are in Hill units, and count velocity as well as position.

    `length` is that of its step from the source, `off` that of the part which is not along the manifold, and
    `allowed` the most that `off` may be. To reach the point from which it steps off, its phases must move by `slips`,
    which are known to within `doubts`.
    """

    length: float
    off: float
    allowed: float
    slips: np.ndarray
    doubts: np.ndarray


def _hill_units(model: Model) -> np.ndarray:
    return np.repeat([model.hill_radius, model.hill_speed], model.size // 2)


def _step_off(
    model: Model, end: End, base: np.ndarray, direction: np.ndarray, tangents: np.ndarray
) -> StepOff:
    """From a point of the source, the manifold's direction there, and the source's derivative by each phase."""
    units = _hill_units(model)
    step = (end.state - base) / units
    # A straight step changes the energy a little, and a manifold's start is moved along the gradient to undo that.
    gradient = _jacobi_gradients(model, base[None])[0]
    columns = np.column_stack([*tangents, direction, gradient]) / units[:, None]
    if not (np.isfinite(columns).all() and np.isfinite(step).all()):
        return StepOff(math.nan, math.inf, 0.0, np.zeros(len(tangents)), np.zeros(len(tangents)))
    sizes = np.linalg.norm(columns, axis=0)
    inverse = np.linalg.pinv(columns / sizes) / sizes[:, None]
    parts = inverse @ step
    count = len(tangents)
    length = float(np.linalg.norm(step - columns[:, :count] @ parts[:count]))
    allowed = length * min(_OFF_THE_MANIFOLD + _CURVATURE * length, _MAX_OFF)
    off = float(np.linalg.norm(step - columns @ parts))
    return StepOff(length, off, allowed, parts[:count], allowed * np.linalg.norm(inverse[:count], axis=1))


def step_offs(model: Model, ends: Sequence[End], sources: Sequence[Row]) -> list[StepOff]:
    """Of each end from its stored orbit or torus, by Newton's method on the phases, which start as stored."""
    found: dict[int, StepOff] = {}
    slips = np.zeros((len(ends), 2))
    active = list(range(len(ends)))
    for _ in range(_NEWTON_STEPS):
        approaches = [
            _approach(model, replace(ends[k], phases=ends[k].phases + slips[k]), sources[k]) for k in active
        ]
        flown = fly(model, [flights for flights, _ in approaches], stm=True)
        moving = []
        for k, (_, round_the_curve), paths in zip(active, approaches, flown, strict=True):
            *periods, rest = paths.stms
            along = velocities(model, paths.ends[-1])[0] * sources[k]["period"] / (2 * np.pi)
            tangents = np.array([along])
            if round_the_curve is not None:
                # The flow advances θ1 as well as θ0.
                around = rest @ round_the_curve
                tangents = np.array([along - around * sources[k]["rho1"] / (2 * np.pi), around])
            step = _step_off(model, ends[k], paths.ends[-1], rest @ _dominant(periods), tangents)
            slips[k, : len(tangents)] += step.slips
            found[k] = replace(step, slips=slips[k].copy(), doubts=np.resize(step.doubts, 2))
            if (np.abs(step.slips) > step.doubts).any():
                moving.append(k)
        active = moving
    return [found[k] for k in range(len(ends))]


def _approach(model: Model, end: End, source: Row) -> tuple[Flights, np.ndarray | None]:
    """Whole periods of the source's trajectory that lead up to the step-off, and then the rest of the way to it.

    For a torus, also the derivative of its curve where that last flight starts.
    """
    period = end.sense * source["period"]
    lap = end.sense * end.phases[0] / (2 * np.pi) % 1
    starts = np.tile(model.from_six_state(source.get("state", np.zeros(6))), (2, 1))
    derivative = None
    if "nodes" in source:
        growth = math.acosh(max(np.nan_to_num(source["stability"]), 1.0))
        count = max(2, math.ceil(math.log(_STRETCH) / max(growth, math.log(_STRETCH) / _MAX_PERIODS)))
        angles = end.phases[1] - end.sense * source["rho1"] * (lap + np.arange(count, -1, -1))
        curve = Curves(model, source).states[0]
        starts = interpolate(curve, angles[:, None])
        derivative = interpolate(curve, angles[-1:, None], derivative=1)[0]
    spans = np.append(np.full(len(starts) - 1, period), lap * period)
    tolerances = np.append(np.full(len(starts) - 1, _FOR_DIRECTIONS), _FOR_STATES)
    return Flights(starts, spans, tolerances=tolerances), derivative


def _dominant(stms: Sequence[np.ndarray]) -> np.ndarray:
    """The direction that successive transition matrices stretch most. One alone is that of a periodic orbit."""
    if not np.isfinite(stms).all():
        return np.full(len(stms[0]), np.nan)
    values, vectors = np.linalg.eig(stms[0])
    direction = vectors[:, np.abs(values).argmax()].real
    for stm in stms:
        direction = stm @ direction / np.linalg.norm(direction)
    return direction


def orbits_beside(model: Model, ends: Sequence[End], periods: np.ndarray) -> tuple[np.ndarray, list[StepOff]]:
    """The period of the orbit that has each end's energy and lies beside it, and the step from that orbit.

    The members of a family of connections join orbits that are in no table. Newton's method finds them again, from
    the stored `periods`. The period is NaN where there is no such orbit.
    """
    states = np.array([end.state for end in ends])
    senses = np.array([end.sense for end in ends])
    energies = jacobi(model, states)
    # Followed back, an end comes nearer to its orbit, until the error of its straight step has grown.
    times = np.outer(senses * periods, np.arange(_GUESSES) / _GUESSES)
    guesses = fly_together(model, Flights(states.repeat(_GUESSES, axis=0), -times.ravel())).ends
    misses = _closure_gaps(model, guesses, periods.repeat(_GUESSES), stm=False)[0]
    best = np.nan_to_num(np.abs(misses).max(axis=1), nan=np.inf).reshape(times.shape).argmin(axis=1)
    every = np.arange(len(ends))
    points = guesses.reshape(*times.shape, -1)[every, best]

    periods = periods.copy()
    active = every
    for _ in range(_NEWTON_STEPS):
        gaps, slopes = _closure_gaps(model, points[active], periods[active], stm=True)
        gaps = np.column_stack(
            [gaps, (jacobi(model, points[active]) - energies[active]) / model.hill_speed**2]
        )
        # The energy is held, and each point moves only across the flow.
        rows = np.stack(
            [
                _jacobi_gradients(model, points[active]) / model.hill_speed**2,
                velocities(model, points[active]) / _hill_units(model) ** 2,
            ],
            axis=1,
        )
        matrices = np.concatenate([slopes, np.pad(rows, ((0, 0), (0, 0), (0, 1)))], axis=1)
        steps = np.linalg.pinv(np.nan_to_num(matrices)) @ np.pad(gaps, ((0, 0), (0, 1)))[..., None]
        points[active] -= steps[:, :-1, 0]
        periods[active] -= steps[:, -1, 0]
        active = active[np.abs(gaps).max(axis=1) > _CLOSURE]
        if not len(active):
            break
    points[active] = np.nan
    periods[~np.isfinite(points).all(axis=1)] = np.nan

    spans = np.column_stack([senses * periods, times[every, best]])
    paths = fly_together(model, Flights(points.repeat(2, axis=0), spans.ravel()), stm=True)
    found = []
    for end, base, monodromy, rest in zip(
        ends, paths.ends[1::2], paths.stms[::2], paths.stms[1::2], strict=True
    ):
        found.append(_step_off(model, end, base, rest @ _dominant([monodromy]), velocities(model, base)))
    return periods, found


def _closure_gaps(
    model: Model, states: np.ndarray, periods: np.ndarray, stm: bool
) -> tuple[np.ndarray, np.ndarray]:
    """In Hill units, the gap between half a period ahead and half a period behind, and with `stm` its derivatives
    by the state and the period."""
    spans = np.outer(periods, [0.5, -0.5]).ravel()
    paths = fly_together(model, Flights(states.repeat(2, axis=0), spans), stm=stm)
    units = _hill_units(model)
    gaps = (paths.ends[::2] - paths.ends[1::2]) / units
    if not stm:
        return gaps, np.empty(0)
    rates = velocities(model, paths.ends)
    by_period = (rates[::2] + rates[1::2])[..., None] / 2
    return gaps, np.concatenate([paths.stms[::2] - paths.stms[1::2], by_period], axis=2) / units[:, None]


def _jacobi_gradients(model: Model, states: np.ndarray) -> np.ndarray:
    nudges = np.diag(_NUDGE * _hill_units(model))
    changes = [jacobi(model, states + nudge) - jacobi(model, states - nudge) for nudge in nudges]
    return np.transpose(changes) / (2 * nudges.diagonal())
