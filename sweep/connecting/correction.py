"""From points at which two cuts nearly meet to true connections, a batch at a time.

Shooting from the phases alone is limited by rounding, which each arc magnifies a million times or more. So it only gets
close, and multiple shooting along both arcs finishes.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from torusweep.connecting.connection import SEGMENTS, Connection
from torusweep.connecting.cuts import STRETCH_LIMIT, hill_units
from torusweep.manifolds.arcs import Bounds, ManifoldArcs, shoot
from torusweep.manifolds.manifold import Manifold
from torusweep.orbits.correction import at_energy
from torusweep.orbits.orbit import Orbit

TOLERANCE = 1e-9
_ITERATIONS, _POLISHES = 16, 5
# In Hill units: close enough for multiple shooting, and the longest step of a crossing.
_CLOSE, _NEAR, _LONGEST = 1e-7, 1e-3, 0.1
_POSITION_WEIGHT = 300.0
# How often multiple shooting starts afresh, for a connection whose step-off it has moved off the manifold.
_RESTARTS = 3
# It does so too if a step-off lags its phase by this many laps. At the last, such a lag is rounding, and is kept.
_GREATEST_LAG = 1e-5
# A step-off is flown for up to a period, so it is known only to this, times the multiplier.
_START_ROUNDING = 1e-13


@dataclass(frozen=True)
class Leg:
    """A manifold up to one of its cuts, the last of `bounds`."""

    manifold: Manifold
    bounds: Bounds

    def shoot(self, points: np.ndarray, tangents: bool = True) -> ManifoldArcs:
        return shoot(self.manifold, points, self.bounds, tangents)

    def to_cut(self, cut: int) -> Self:
        return replace(self, bounds=replace(self.bounds, cuts=cut))

    def at_energy(self, jacobi: float) -> Self:
        """The same leg of a neighbouring orbit."""
        old = self.manifold
        assert isinstance(old.source, Orbit)
        manifold = Manifold(at_energy(old.source, jacobi), old.kind)
        manifold.step_off, manifold.jacobi = old.step_off, jacobi
        manifold.vectors *= np.sign((manifold.vectors * old.vectors).sum())
        return replace(self, manifold=manifold)


def _least_squares(matrices: np.ndarray, sides: np.ndarray, ridge: float = 1e-13) -> np.ndarray:
    """Each system's solution of least norm, in units that give its columns equal length."""
    lengths = np.linalg.norm(matrices, axis=1)
    lengths[lengths == 0] = np.inf
    u, s, vt = np.linalg.svd(matrices / lengths[:, None], full_matrices=False)
    return np.einsum("kij,ki->kj", vt, np.einsum("kij,ki->kj", u, sides) * s / (s**2 + ridge**2)) / lengths


def meet(
    legs: tuple[Leg, Leg],
    first: np.ndarray,
    second: np.ndarray,
    near_miss: bool = False,
    *,
    rows: np.ndarray | None = None,
    close: float = _CLOSE,
    near: float = _NEAR,
) -> tuple[np.ndarray, np.ndarray]:
    """Newton's method on the points of both manifolds; those that get `near`. A near miss has the least jump in
    velocity.

    `rows` are the parts of the state to match, by default all of it, in the Hill units of the second leg.
    """
    length, split = hill_units(legs[1].manifold.model), legs[0].manifold.dimension
    points, best = np.array([first, second]), np.full(len(first), np.inf)
    found, active = points.copy(), np.arange(len(first))
    rows = (
        np.diag(np.repeat([_POSITION_WEIGHT if near_miss else 1.0, 1.0], 3) / length)
        if rows is None
        else rows
    )
    for iteration in range(_ITERATIONS * (1 + near_miss)):
        if not len(active):
            break
        one, other = (leg.shoot(each[active]) for leg, each in zip(legs, points, strict=True))
        gaps, tangents = (
            (other.crossings[:, -1] - one.crossings[:, -1]) @ rows.T,
            np.concatenate([one.tangents[:, -1], -other.tangents[:, -1]], axis=2),
        )
        slopes = rows @ tangents
        sizes = np.linalg.norm(gaps, axis=1)
        alive = np.isfinite(sizes) & np.isfinite(slopes).all(axis=(1, 2))
        better = alive & (sizes < best[active])
        going = alive & (sizes > close) & (near_miss | (sizes < 0.9 * best[active]) | (iteration < 4))
        found[:, active[better]], best[active[better]] = points[:, active[better]], sizes[better]
        active, gaps, slopes = active[going], gaps[going], slopes[going]
        # At the least jump the cuts are parallel, and an undamped step would run off along them.
        steps = _least_squares(
            slopes,
            gaps,
            0.1 / _POSITION_WEIGHT * 1.15**iteration if near_miss and slopes.shape[2] > 2 else 1e-13,
        )
        shares = tangents[going] * steps[:, None] / length[:, None]
        moves = np.max(
            [np.linalg.norm(each.sum(axis=2), axis=1) for each in np.split(shares, [split], axis=2)], axis=0
        )
        steps *= np.minimum(1, _LONGEST / (moves + 1e-300))[:, None]
        for leg, each, step in zip(legs, points, np.split(steps, [split], axis=1), strict=True):
            each[active, 1 : 1 + step.shape[1]] += step
            each[active] = leg.manifold.wrapped(each[active])
    converged = best < (np.inf if near_miss else near)
    return found[0, converged], found[1, converged]


class _Half:
    """The shooting points of one leg, outwards from its step-off, for each candidate."""

    def __init__(self, leg: Leg, points: np.ndarray) -> None:
        self.manifold, self.flow, self.points = leg.manifold, leg.manifold.model.flow, points.copy()
        self._first_laps = points[:, 1].copy()
        arcs = leg.shoot(points)
        self.stretch = np.linalg.norm(arcs.tangents[:, -1, :, 0] / hill_units(leg.manifold.model), axis=1)
        self.times, (starts, self._tangents) = (
            np.nan_to_num(arcs.crossing_times[:, -1]),
            leg.manifold.starts(points, True),
        )
        self.nodes = self.flow.propagate(
            starts, self.times, fractions=np.linspace(0, 1, SEGMENTS + 1)
        ).sampled_states.copy()

    def linearise(self) -> np.ndarray:
        """The largest gap of each. Also `changes`: those of each node by lap, angle and time, and lastly to
        close the gaps."""
        arcs = self.flow.propagate(
            self.nodes[:, :-1], self.times[:, None] / SEGMENTS, stm=True, max_steps=5000
        )
        gaps, drifts = arcs.states - self.nodes[:, 1:], self.flow.field(arcs.states) / SEGMENTS
        changes = [np.pad(self._tangents, ((0, 0), (0, 0), (0, 2)))]
        for k in range(SEGMENTS):
            changes.append(arcs.stms[:, k] @ changes[-1])
            changes[-1][..., -2] += drifts[:, k]
            changes[-1][..., -1] += gaps[:, k]
        self.changes = np.nan_to_num(np.stack(changes, axis=1), posinf=0, neginf=0)
        return np.abs(gaps).max(axis=(1, 2))

    def move(self, rows: np.ndarray, steps: np.ndarray) -> None:
        self.nodes[rows] += np.einsum(
            "knij,kj->kni", self.changes[rows], np.column_stack([steps, np.ones(len(steps))])
        )
        self.points[rows, 1 : steps.shape[1]] += steps[:, :-1]
        self.times[rows] += steps[:, -1]

    @property
    def lags(self) -> np.ndarray:
        """The laps by which each first node is behind its point: the tangents leave out motion along the flow."""
        return self.points[:, 1] - self._first_laps

    def slipped(self, rows: np.ndarray) -> np.ndarray:
        """Whether these rows start off the manifold, which `move` follows only along its tangent plane."""
        manifold, points = self.manifold, self.points[rows]
        delays = -manifold.direction * manifold.source.period * self.lags[rows]
        on_manifold = self.flow.propagate(manifold.starts(points)[0], delays).states
        allowed = max(TOLERANCE, _START_ROUNDING * abs(manifold.multiplier))
        return np.abs(self.nodes[rows, 0] - on_manifold).max(axis=1) > allowed


def polish(
    legs: tuple[Leg, Leg], first: np.ndarray, second: np.ndarray, near_miss: bool = False
) -> list[Connection]:
    """The connections near these points that close to the tolerance, and are within the limit of stretch.

    Where two cuts cross at a shallow angle, closing the gaps takes a long step, which leaves the manifolds.
    Such a trajectory joins nothing, so it is only a better guess from which to start again.
    """
    found: list[Connection] = []
    for attempt in range(1 + _RESTARTS):
        if not len(first):
            break
        greatest_lag = _GREATEST_LAG if attempt < _RESTARTS else np.inf
        closed, first, second = _close_gaps(legs, first, second, near_miss, greatest_lag)
        found += closed
    return found


def _close_gaps(
    legs: tuple[Leg, Leg], first: np.ndarray, second: np.ndarray, near_miss: bool, greatest_lag: float
) -> tuple[list[Connection], np.ndarray, np.ndarray]:
    """By multiple shooting: the connections, and on each manifold the points of those to start again."""
    section, matched = legs[0].bounds.section, 3 if near_miss else 6
    assert section
    one, other = halves = _Half(legs[0], first), _Half(legs[1], second)
    for iteration in range(_POLISHES + 1):
        heights, gradients = section.linearised(one.nodes[:, -1])
        gaps = (other.nodes[:, -1] - one.nodes[:, -1])[:, :matched]
        errors = np.max(
            [one.linearise(), other.linearise(), np.abs(gaps).max(axis=1), np.abs(heights)], axis=0
        )
        rows = np.flatnonzero((errors > 1e-3 * TOLERANCE) & (errors < 1))
        if iteration == _POLISHES or not len(rows):
            break
        own, theirs = one.changes[rows, -1], other.changes[rows, -1]
        meeting = np.concatenate([own[:, :matched, :-1], -theirs[:, :matched, :-1]], axis=2)
        lifted = gradients[rows, None] @ own
        matrices = np.concatenate(
            [meeting, np.pad(lifted[..., :-1], ((0, 0), (0, 0), (0, theirs.shape[2] - 1)))], axis=1
        )
        sides = np.column_stack(
            [gaps[rows] + theirs[:, :matched, -1] - own[:, :matched, -1], -heights[rows] - lifted[:, 0, -1]]
        )
        for half, steps in zip(
            halves, np.split(_least_squares(matrices, sides), [own.shape[2] - 1], axis=1), strict=True
        ):
            half.move(rows, steps)
    points = [half.manifold.wrapped(half.points) for half in halves]
    phases = np.stack([half.manifold.phases(each) for half, each in zip(halves, points, strict=True)], axis=1)
    closed = (errors <= TOLERANCE) & (np.maximum(one.stretch, other.stretch) <= STRETCH_LIMIT)
    again = closed & (np.abs([one.lags, other.lags]).max(axis=0) > greatest_lag)
    again[closed] |= one.slipped(closed) | other.slipped(closed)
    connections = [
        Connection(
            one.manifold.model,
            np.concatenate([one.nodes[k], other.nodes[k, ::-1]]),
            float(one.times[k]),
            -float(other.times[k]),
            (legs[0].bounds.cuts, legs[1].bounds.cuts),
            (one.manifold.source.period, other.manifold.source.period),
            phases[k],
            (int(points[0][k, 0]), int(points[1][k, 0])),
            float(errors[k]),
            near_miss,
        )
        for k in np.flatnonzero(closed & ~again)
    ]
    return connections, points[0][again], points[1][again]
