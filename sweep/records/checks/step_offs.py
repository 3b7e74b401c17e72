"""Whether a state lies where a manifold steps off its orbit or torus."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from torusweep.models.model import Model
from torusweep.records.checks.curves import StoredTorus, interpolate
from torusweep.records.checks.field import jacobi, velocities
from torusweep.records.checks.flights import Flights, fly, fly_together
from torusweep.records.checks.paths import Paths
from torusweep.records.columns import RowValues

# The direction of a torus's manifold is found by following any other until it has grown by this factor.
_GROWTH = 1e6
# A torus that is barely unstable is followed for no more periods than this, which bounds the cost.
_MAX_PERIODS = 200
# The search for an orbit that has no row starts from the best of this many points.
_GUESSES = 8
# Each Newton iteration here starts from stored values, and so converges in a few steps or not at all.
_MAX_NEWTON_STEPS = 10
# In Hill units, how well an orbit that is found again must close.
_CLOSURE_TOLERANCE = 1e-9
# In Hill units, the step of a central difference.
_DIFFERENCE_STEP = 1e-6
# The error in one step of integration, where only a direction is wanted.
_DIRECTION_TOLERANCE = 1e-10
# The error in one step of integration, where the state itself is wanted.
_STATE_TOLERANCE = 1e-13
# The share of an end's step that may be off the manifold's direction, however short the step is.
_MIN_RESIDUAL_SHARE = 0.01
# The manifold curves, so that share grows by this much for each Hill unit of the step's length.
_RESIDUAL_SHARE_PER_LENGTH = 10.0
# It stops growing here, or a long step in any direction would pass.
_MAX_RESIDUAL_SHARE = 0.3


@dataclass(frozen=True)
class End:
    """One end of a connection: its state and its phases θ0 and θ1.

    `direction` is that of time: 1 on an unstable manifold, and -1 on a stable one.
    """

    state: np.ndarray
    direction: int
    phases: np.ndarray

    @property
    def is_on_torus(self) -> bool:
        """Whether it has a θ1, which an end on an orbit lacks."""
        return not np.isnan(self.phases[1])


@dataclass(frozen=True)
class StoredSource:
    """The stored row of the orbit or the torus that a manifold belongs to."""

    row: RowValues
    is_torus: bool

    @property
    def states(self) -> np.ndarray:
        """The stored states that define it."""
        return self.row["nodes"] if self.is_torus else self.row["state"]


@dataclass(frozen=True)
class StepOff:
    """How an end stands to its source. Lengths are in Hill units, and count velocity as well as position.

    Attributes
    ----------
    residual : float
        The length of the part of its step from the source that is not along the manifold.
    allowed : float
        The most that `residual` may be.
    phase_corrections : ndarray
        What its phases must change by, in radians, to be those of the point from which it steps off.
    phase_uncertainties : ndarray
        How well those changes are known, in radians.
    """

    residual: float
    allowed: float
    phase_corrections: np.ndarray
    phase_uncertainties: np.ndarray

    @property
    def is_on_manifold(self) -> bool:
        """Whether the step is along the manifold, to within what is allowed."""
        return self.residual <= self.allowed


def step_offs(model: Model, ends: Sequence[End], sources: Sequence[StoredSource]) -> list[StepOff]:
    """Find how each end steps off its stored source, by Newton's method on the phases, which start as stored."""
    found: dict[int, StepOff] = {}
    corrections = np.zeros((len(ends), 2))
    active = list(range(len(ends)))
    for _ in range(_MAX_NEWTON_STEPS):
        approaches = [
            _approach(model, sources[k], ends[k].direction, ends[k].phases + corrections[k]) for k in active
        ]
        flown = fly(model, [flights for flights, _ in approaches], stm=True)
        unconverged = []
        for k, (_, curve_tangent), paths in zip(active, approaches, flown, strict=True):
            *whole_periods, last_stm = paths.stms
            tangents = _phase_tangents(model, sources[k], paths, curve_tangent)
            manifold_direction = last_stm @ _dominant_direction(whole_periods)
            step = _resolve_step(model, ends[k], paths.ends[-1], manifold_direction, tangents)
            corrections[k, : len(tangents)] += step.phase_corrections
            found[k] = replace(
                step,
                phase_corrections=corrections[k].copy(),
                phase_uncertainties=np.resize(step.phase_uncertainties, 2),
            )
            if (np.abs(step.phase_corrections) > step.phase_uncertainties).any():
                unconverged.append(k)
        active = unconverged
    return [found[k] for k in range(len(ends))]


def _approach(
    model: Model, source: StoredSource, direction: int, phases: np.ndarray
) -> tuple[Flights, np.ndarray | None]:
    """Lay out whole periods of a source's trajectory that lead up to some phases, and then the rest of the way.

    For a torus, also return the tangent of its invariant curve where that last flight starts.
    """
    row = source.row
    period = direction * row["period"]
    fraction = direction * phases[0] / (2 * np.pi) % 1
    if source.is_torus:
        log_multiplier = math.acosh(max(np.nan_to_num(row["stability"]), 1.0))
        log_multiplier = max(log_multiplier, math.log(_GROWTH) / _MAX_PERIODS)
        periods = max(2, math.ceil(math.log(_GROWTH) / log_multiplier))
        angles = phases[1] - direction * row["rho1"] * (fraction + np.arange(periods, -1, -1))
        curve = StoredTorus(model, row).states[0]
        starts = interpolate(curve, angles[:, None])
        curve_tangent = interpolate(curve, angles[-1:, None], derivative=1)[0]
    else:
        periods = 1
        starts = np.tile(model.from_six_state(row["state"]), (2, 1))
        curve_tangent = None
    spans = np.append(np.full(periods, period), fraction * period)
    tolerances = np.append(np.full(periods, _DIRECTION_TOLERANCE), _STATE_TOLERANCE)
    return Flights(starts, spans, tolerances=tolerances), curve_tangent


def _phase_tangents(
    model: Model, source: StoredSource, approach: Paths, curve_tangent: np.ndarray | None
) -> np.ndarray:
    """Return the derivative of a source by each of its phases, at the end of an approach."""
    along_flow = velocities(model, approach.ends[-1])[0] * source.row["period"] / (2 * np.pi)
    if curve_tangent is None:
        return np.array([along_flow])
    # The flow advances θ1 as well as θ0.
    round_curve = approach.stms[-1] @ curve_tangent
    return np.array([along_flow - round_curve * source.row["rho1"] / (2 * np.pi), round_curve])


def _resolve_step(
    model: Model, end: End, base: np.ndarray, manifold_direction: np.ndarray, tangents: np.ndarray
) -> StepOff:
    """Split an end's step from the point `base` of its source: along the `tangents`, along the manifold, and off it."""
    units = _hill_units(model)
    phase_count = len(tangents)
    step = (end.state - base) / units
    # A straight step changes the energy a little, and a manifold's start is moved along the gradient to undo that.
    gradient = _jacobi_gradients(model, base[None])[0]
    basis = np.column_stack([*tangents, manifold_direction, gradient]) / units[:, None]
    if not (np.isfinite(basis).all() and np.isfinite(step).all()):
        return StepOff(math.inf, 0.0, np.zeros(phase_count), np.zeros(phase_count))
    sizes = np.linalg.norm(basis, axis=0)
    inverse = np.linalg.pinv(basis / sizes) / sizes[:, None]
    components = inverse @ step
    length = float(np.linalg.norm(step - basis[:, :phase_count] @ components[:phase_count]))
    allowed = length * min(_MIN_RESIDUAL_SHARE + _RESIDUAL_SHARE_PER_LENGTH * length, _MAX_RESIDUAL_SHARE)
    return StepOff(
        residual=float(np.linalg.norm(step - basis @ components)),
        allowed=allowed,
        phase_corrections=components[:phase_count],
        phase_uncertainties=allowed * np.linalg.norm(inverse[:phase_count], axis=1),
    )


def _dominant_direction(stms: Sequence[np.ndarray]) -> np.ndarray:
    """Find the direction that successive transition matrices stretch most. A periodic orbit needs only one."""
    if not np.isfinite(stms).all():
        return np.full(len(stms[0]), np.nan)
    values, vectors = np.linalg.eig(stms[0])
    direction = vectors[:, np.abs(values).argmax()].real
    for stm in stms:
        direction = stm @ direction / np.linalg.norm(direction)
    return direction


def orbits_beside(model: Model, ends: Sequence[End], periods: np.ndarray) -> tuple[np.ndarray, list[StepOff]]:
    """Find the orbit that has each end's energy and lies beside it, and return its period and the step from it.

    The members of a family of connections join orbits that are in no table. Newton's method finds them again, from
    the stored `periods`. The period is NaN where there is no such orbit.
    """
    states = np.array([end.state for end in ends])
    directions = np.array([end.direction for end in ends])
    guesses, times_to_ends = _guess_orbits(model, states, directions, periods)
    points, periods = _correct_orbits(model, guesses, periods, jacobi(model, states))

    spans = np.column_stack([directions * periods, times_to_ends])
    paths = fly_together(model, Flights(points.repeat(2, axis=0), spans.ravel()), stm=True)
    monodromies = paths.stms[::2]
    stms_to_ends = paths.stms[1::2]
    bases = paths.ends[1::2]
    steps = []
    for end, base, monodromy, stm in zip(ends, bases, monodromies, stms_to_ends, strict=True):
        manifold_direction = stm @ _dominant_direction([monodromy])
        steps.append(_resolve_step(model, end, base, manifold_direction, velocities(model, base)))
    return periods, steps


def _guess_orbits(
    model: Model, states: np.ndarray, directions: np.ndarray, periods: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the state behind each end that comes nearest to being periodic, and the time from it to the end."""
    # Followed back, an end comes nearer to its orbit, until the error of its straight step has grown.
    times = np.outer(directions * periods, np.arange(_GUESSES) / _GUESSES)
    guesses = fly_together(model, Flights(states.repeat(_GUESSES, axis=0), -times.ravel())).ends
    gaps = _closure_gaps(model, _half_periods(model, guesses, periods.repeat(_GUESSES), stm=False))
    largest_gaps = np.nan_to_num(np.abs(gaps).max(axis=1), nan=np.inf)
    best = largest_gaps.reshape(times.shape).argmin(axis=1)
    every = np.arange(len(states))
    return guesses.reshape(*times.shape, -1)[every, best], times[every, best]


def _correct_orbits(
    model: Model, guesses: np.ndarray, periods: np.ndarray, energies: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Correct states and periods to those of orbits with these Jacobi constants, or to NaN where that fails."""
    points = guesses.copy()
    periods = periods.copy()
    active = np.arange(len(points))
    for _ in range(_MAX_NEWTON_STEPS):
        paths = _half_periods(model, points[active], periods[active], stm=True)
        energy_gaps = (jacobi(model, points[active]) - energies[active]) / model.hill_speed**2
        gaps = np.column_stack([_closure_gaps(model, paths), energy_gaps])
        # The energy is held, and each point moves only across the flow.
        energy_rows = _jacobi_gradients(model, points[active]) / model.hill_speed**2
        phase_rows = velocities(model, points[active]) / _hill_units(model) ** 2
        constraints = np.pad(np.stack([energy_rows, phase_rows], axis=1), ((0, 0), (0, 0), (0, 1)))
        jacobians = np.concatenate([_closure_jacobians(model, paths), constraints], axis=1)
        steps = np.linalg.pinv(np.nan_to_num(jacobians)) @ np.pad(gaps, ((0, 0), (0, 1)))[..., None]
        points[active] -= steps[:, :-1, 0]
        periods[active] -= steps[:, -1, 0]
        active = active[np.abs(gaps).max(axis=1) > _CLOSURE_TOLERANCE]
        if not len(active):
            break
    points[active] = np.nan
    periods[~np.isfinite(points).all(axis=1)] = np.nan
    return points, periods


def _half_periods(model: Model, states: np.ndarray, periods: np.ndarray, *, stm: bool) -> Paths:
    """Follow each state for half a period ahead, and then for half a period back."""
    spans = np.outer(periods, [0.5, -0.5]).ravel()
    return fly_together(model, Flights(states.repeat(2, axis=0), spans), stm=stm)


def _closure_gaps(model: Model, halves: Paths) -> np.ndarray:
    """Return the gap between the two ends of each pair of half periods, in Hill units."""
    return (halves.ends[::2] - halves.ends[1::2]) / _hill_units(model)


def _closure_jacobians(model: Model, halves: Paths) -> np.ndarray:
    """Return the derivatives of the closure gaps by the state and the period."""
    rates = velocities(model, halves.ends)
    by_state = halves.stms[::2] - halves.stms[1::2]
    by_period = (rates[::2] + rates[1::2])[..., None] / 2
    return np.concatenate([by_state, by_period], axis=2) / _hill_units(model)[:, None]


def _jacobi_gradients(model: Model, states: np.ndarray) -> np.ndarray:
    offsets = np.diag(_DIFFERENCE_STEP * _hill_units(model))
    changes = [jacobi(model, states + offset) - jacobi(model, states - offset) for offset in offsets]
    return np.transpose(changes) / (2 * offsets.diagonal())


def _hill_units(model: Model) -> np.ndarray:
    return np.repeat([model.hill_radius, model.hill_speed], model.size // 2)
