"""From points at which two cuts nearly intersect to true connections, a batch at a time.

Single shooting from the phases alone is limited by rounding, which each arc magnifies a million times or more. So it
only gets close, and multiple shooting along both arcs finishes.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from torusweep.connecting.connection import Connection
from torusweep.connecting.cuts import MAX_SENSITIVITY
from torusweep.connecting.embedding import hill_units
from torusweep.connecting.layout import SEGMENTS
from torusweep.manifolds.arcs import Bounds, ManifoldArcs, shoot
from torusweep.manifolds.manifold import Manifold
from torusweep.manifolds.sections import Section
from torusweep.numerics.floats import TINY

#: The largest gap that a connection may have, in the max norm.
TOLERANCE = 1e-9
#: The damping of a least-squares step that only has to survive a singular matrix.
_MIN_DAMPING = 1e-13

# Single shooting. Distances are in Hill units.
#: A near miss gets twice as many iterations, since its steps are damped.
_MAX_ITERATIONS = 16
#: After this many iterations, a guess is dropped unless each one shrinks its best gap by this factor. Dropping
#: sooner loses connections that converge slowly at first, and later spends integrations on guesses that lead nowhere.
_FREE_ITERATIONS = 4
_MIN_CONTRACTION = 0.9
#: The gap at which to stop, and the largest from which multiple shooting is worth trying.
_TARGET_GAP = 1e-7
_ACCEPTABLE_GAP = 1e-3
#: The furthest that one step may move a crossing, so that it stays where the cut is nearly flat.
_MAX_MOVE = 0.1
#: In a near miss a gap in position counts this much more than one in velocity, since only the first must close.
_POSITION_WEIGHT = 300.0
#: At the least jump the cuts are parallel, and an undamped step would run off along them. So a near miss starts with
#: this damping, which grows by this factor in each iteration.
_NEAR_MISS_DAMPING = 0.1 / _POSITION_WEIGHT
_DAMPING_GROWTH = 1.15

# Multiple shooting.
#: Newton's method starts close, and so needs few steps. It aims well under the tolerance.
_MAX_CORRECTIONS = 5
_TARGET_ERROR = 1e-3 * TOLERANCE
#: A segment that takes more steps of the integrator is given up, so that it does not hold up its batch.
_MAX_SEGMENT_STEPS = 5000
#: How often it starts afresh, for a connection whose step-off it has moved off the manifold.
_MAX_RESTARTS = 3
#: It does so too if a step-off lags its phase by this many periods. At the last, such a lag is rounding, and is kept.
_MAX_LAG = 1e-5
#: A step-off is flown for up to a period, so it is known only to this, times the multiplier.
_START_ROUNDING = 1e-13


@dataclass(frozen=True)
class Leg:
    """A manifold up to one of its cuts, the last of `bounds`."""

    manifold: Manifold
    bounds: Bounds

    def shoot(self, points: np.ndarray, *, tangents: bool = True) -> ManifoldArcs:
        """Follow the arcs from these points of the manifold to the cut."""
        return shoot(self.manifold, points, self.bounds, tangents=tangents)

    def to_cut(self, cut: int) -> Self:
        """Return the leg that ends at another cut of the same manifold."""
        return replace(self, bounds=replace(self.bounds, cuts=cut))

    def at_energy(self, jacobi: float) -> Self:
        """Return the same leg of the neighbouring orbit that has this Jacobi constant."""
        return replace(self, manifold=self.manifold.at_energy(jacobi))


def _least_squares(
    matrices: np.ndarray, right_sides: np.ndarray, damping: float = _MIN_DAMPING
) -> np.ndarray:
    """Find each system's solution of least norm, in units that give its columns equal length."""
    lengths = np.linalg.norm(matrices, axis=1)
    lengths[lengths == 0] = np.inf
    u, s, vt = np.linalg.svd(matrices / lengths[:, None], full_matrices=False)
    coefficients = np.einsum("kij,ki->kj", u, right_sides) * s / (s**2 + damping**2)
    return np.einsum("kij,ki->kj", vt, coefficients) / lengths


def single_shooting(
    legs: tuple[Leg, Leg],
    first: np.ndarray,
    second: np.ndarray,
    *,
    near_miss: bool = False,
    matched: np.ndarray | None = None,
    target: float = _TARGET_GAP,
    acceptable: float = _ACCEPTABLE_GAP,
) -> tuple[np.ndarray, np.ndarray]:
    """Move points of two manifolds by Newton's method, until their arcs join on the section.

    Parameters
    ----------
    legs : pair of Leg
        The two manifolds.
    first, second : ndarray of shape (n, 3)
        The guesses on each.
    near_miss : bool, default False
        Whether to join in position only, with the least jump in velocity. Then no gap is too large to be accepted.
    matched : ndarray of shape (k, 6), optional
        The rows that take a jump in state to the gaps to close. By default all of it, in the second leg's Hill units.
    target, acceptable : float
        The size of gap at which a guess stops, and the size under which it is kept.

    Returns
    -------
    first, second : ndarray of shape (m, 3)
        The best points of the guesses that are kept.
    """
    units = hill_units(legs[1].manifold.model)
    first_unknowns = legs[0].manifold.dimension
    if matched is None:
        position_weight = _POSITION_WEIGHT if near_miss else 1.0
        matched = np.diag(np.repeat([position_weight, 1.0], 3) / units)
    points = np.array([first, second])
    best_points = points.copy()
    best_sizes = np.full(len(first), np.inf)
    active = np.arange(len(first))
    for iteration in range(2 * _MAX_ITERATIONS if near_miss else _MAX_ITERATIONS):
        if not len(active):
            break
        one, other = (leg.shoot(each[active]) for leg, each in zip(legs, points, strict=True))
        gaps = (other.crossings[:, -1] - one.crossings[:, -1]) @ matched.T
        tangents = np.concatenate([one.tangents[:, -1], -other.tangents[:, -1]], axis=2)
        slopes = matched @ tangents
        sizes = np.linalg.norm(gaps, axis=1)

        alive = np.isfinite(sizes) & np.isfinite(slopes).all(axis=(1, 2))
        going = alive & (sizes > target)
        if not near_miss and iteration >= _FREE_ITERATIONS:
            going &= sizes < _MIN_CONTRACTION * best_sizes[active]
        better = alive & (sizes < best_sizes[active])
        best_points[:, active[better]] = points[:, active[better]]
        best_sizes[active[better]] = sizes[better]
        active = active[going]

        damping = _MIN_DAMPING
        if near_miss and slopes.shape[2] > 2:
            damping = _NEAR_MISS_DAMPING * _DAMPING_GROWTH**iteration
        steps = _least_squares(slopes[going], gaps[going], damping)
        moves_by_unknown = tangents[going] * steps[:, None] / units[:, None]
        moves_by_leg = [each.sum(axis=2) for each in np.split(moves_by_unknown, [first_unknowns], axis=2)]
        moves = np.max([np.linalg.norm(each, axis=1) for each in moves_by_leg], axis=0)
        steps *= np.minimum(1, _MAX_MOVE / (moves + TINY))[:, None]
        for leg, each, step in zip(legs, points, np.split(steps, [first_unknowns], axis=1), strict=True):
            each[active, 1 : 1 + step.shape[1]] += step
            each[active] = leg.manifold.wrapped(each[active])
    converged = best_sizes < (np.inf if near_miss else acceptable)
    return best_points[0, converged], best_points[1, converged]


class _LegNodes:
    """The multiple-shooting nodes of one leg, outwards from its step-off, for each candidate."""

    def __init__(self, leg: Leg, points: np.ndarray) -> None:
        self.manifold = leg.manifold
        self.points = points.copy()
        self._flow = leg.manifold.model.flow
        self._first_phases = points[:, 1].copy()
        arcs = leg.shoot(points)
        self.sensitivity = np.linalg.norm(arcs.tangents[:, -1, :, 0] / hill_units(leg.manifold.model), axis=1)
        self.times = np.nan_to_num(arcs.crossing_times[:, -1])
        starts, self._tangents = leg.manifold.starts(points, tangents=True)
        flown = self._flow.propagate(starts, self.times, fractions=np.linspace(0, 1, SEGMENTS + 1))
        self.nodes = flown.sampled_states.copy()

    def linearise(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each candidate's largest gap between segments, and the sensitivities of its nodes.

        Those have the shape (candidates, nodes, 6, k). Their columns are the derivatives by the phase, any angle and
        the time, and lastly the change that closes the gaps.
        """
        arcs = self._flow.propagate(
            self.nodes[:, :-1], self.times[:, None] / SEGMENTS, stm=True, max_steps=_MAX_SEGMENT_STEPS
        )
        gaps = arcs.states - self.nodes[:, 1:]
        by_time = self._flow.field(arcs.states) / SEGMENTS
        by_node = [np.pad(self._tangents, ((0, 0), (0, 0), (0, 2)))]
        for k in range(SEGMENTS):
            following = arcs.stms[:, k] @ by_node[-1]
            following[..., -2] += by_time[:, k]
            following[..., -1] += gaps[:, k]
            by_node.append(following)
        sensitivities = np.nan_to_num(np.stack(by_node, axis=1), posinf=0, neginf=0)
        return np.abs(gaps).max(axis=(1, 2)), sensitivities

    def move(self, rows: np.ndarray, sensitivities: np.ndarray, steps: np.ndarray) -> None:
        """Change the phase, any angle and the time of these rows by `steps`, and close their gaps to first order."""
        weights = np.column_stack([steps, np.ones(len(steps))])
        self.nodes[rows] += np.einsum("knij,kj->kni", sensitivities[rows], weights)
        self.points[rows, 1 : steps.shape[1]] += steps[:, :-1]
        self.times[rows] += steps[:, -1]

    @property
    def lags(self) -> np.ndarray:
        """The periods by which each first node is behind its point: the tangents leave out motion along the flow."""
        return self.points[:, 1] - self._first_phases

    def off_manifold(self, rows: np.ndarray) -> np.ndarray:
        """Tell whether these rows start off the manifold, which `move` follows only along its tangent plane."""
        manifold = self.manifold
        delays = -manifold.direction * manifold.source.period * self.lags[rows]
        starts, _ = manifold.starts(self.points[rows])
        on_manifold = self._flow.propagate(starts, delays).states
        allowed = max(TOLERANCE, _START_ROUNDING * abs(manifold.multiplier))
        return np.abs(self.nodes[rows, 0] - on_manifold).max(axis=1) > allowed


def multiple_shooting(
    legs: tuple[Leg, Leg], first: np.ndarray, second: np.ndarray, *, near_miss: bool = False
) -> list[Connection]:
    """Find the connections near these points that close to the tolerance, and are not too sensitive.

    Where two cuts cross at a shallow angle, closing the gaps takes a long step, which leaves the manifolds.
    Such a trajectory joins nothing, so it is only a better guess from which to start again.
    """
    found: list[Connection] = []
    for attempt in range(1 + _MAX_RESTARTS):
        if not len(first):
            break
        max_lag = _MAX_LAG if attempt < _MAX_RESTARTS else np.inf
        closed, first, second = _attempt(legs, first, second, max_lag, near_miss=near_miss)
        found += closed
    return found


def _attempt(
    legs: tuple[Leg, Leg], first: np.ndarray, second: np.ndarray, max_lag: float, *, near_miss: bool
) -> tuple[list[Connection], np.ndarray, np.ndarray]:
    """Run multiple shooting once. Return the connections, and on each manifold the points to start again from."""
    one = _LegNodes(legs[0], first)
    other = _LegNodes(legs[1], second)
    assert legs[0].bounds.section
    errors = _close_gaps(one, other, legs[0].bounds.section, matched=3 if near_miss else 6)

    closed = (errors <= TOLERANCE) & (np.maximum(one.sensitivity, other.sensitivity) <= MAX_SENSITIVITY)
    again = closed & (np.abs([one.lags, other.lags]).max(axis=0) > max_lag)
    again[closed] |= one.off_manifold(closed) | other.off_manifold(closed)

    first = one.manifold.wrapped(one.points)
    second = other.manifold.wrapped(other.points)
    phases = np.stack([one.manifold.phases(first), other.manifold.phases(second)], axis=1)
    connections = [
        Connection(
            model=one.manifold.model,
            waypoints=np.concatenate([one.nodes[k], other.nodes[k, ::-1]]),
            departure_time=float(one.times[k]),
            arrival_time=-float(other.times[k]),
            cuts=(legs[0].bounds.cuts, legs[1].bounds.cuts),
            periods=(one.manifold.source.period, other.manifold.source.period),
            phases=phases[k],
            sides=(int(first[k, 0]), int(second[k, 0])),
            error=float(errors[k]),
            near_miss=near_miss,
        )
        for k in np.flatnonzero(closed & ~again)
    ]
    return connections, first[again], second[again]


def _close_gaps(one: _LegNodes, other: _LegNodes, section: Section, matched: int) -> np.ndarray:
    """Move both legs' nodes until their first `matched` components agree on the section. Return the errors left."""
    for iteration in range(_MAX_CORRECTIONS + 1):
        heights, gradients = section.linearised(one.nodes[:, -1])
        gaps = (other.nodes[:, -1] - one.nodes[:, -1])[:, :matched]
        own_errors, own_sensitivities = one.linearise()
        other_errors, other_sensitivities = other.linearise()
        errors = np.max([own_errors, other_errors, np.abs(gaps).max(axis=1), np.abs(heights)], axis=0)
        rows = np.flatnonzero((errors > _TARGET_ERROR) & (errors < 1))
        if iteration == _MAX_CORRECTIONS or not len(rows):
            break

        # The last nodes must agree, and the first leg's must be on the section.
        own = own_sensitivities[rows, -1]
        theirs = other_sensitivities[rows, -1]
        gap_rows = np.concatenate([own[:, :matched, :-1], -theirs[:, :matched, :-1]], axis=2)
        height_changes = gradients[rows, None] @ own
        height_row = np.pad(height_changes[..., :-1], ((0, 0), (0, 0), (0, theirs.shape[2] - 1)))
        gaps_left = gaps[rows] + theirs[:, :matched, -1] - own[:, :matched, -1]
        right_sides = np.column_stack([gaps_left, -heights[rows] - height_changes[:, 0, -1]])
        steps = _least_squares(np.concatenate([gap_rows, height_row], axis=1), right_sides)

        own_steps, other_steps = np.split(steps, [own.shape[2] - 1], axis=1)
        one.move(rows, own_sensitivities, own_steps)
        other.move(rows, other_sensitivities, other_steps)
    return errors
