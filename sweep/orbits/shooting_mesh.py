"""The multiple-shooting mesh of a periodic orbit: its states at a few patch points round the period."""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.typing import ArrayLike

from torusweep.kernels.flow import Propagation
from torusweep.models.model import Model
from torusweep.orbits.symmetry import Symmetry

#: The times of the patch points in the first quarter of the period, as fractions of the whole. The rest are their
#: images, so that every symmetry of an orbit takes patch points to patch points.
Quarter = tuple[float, ...]

#: For transition matrices that must show terms in the least mass ratio, 1e-9.
FINE_STM_TOLERANCE = 1e-14
# For those from which multipliers are taken, away from the Kepler limit.
_MULTIPLIER_STM_TOLERANCE = 1e-12
# The places that a patch point may take within its share of the quarter. The nearer to the middle, the better.
_CANDIDATE_PLACES = np.array([4, 3, 5, 2, 6, 1, 7]) / 8
# The first place whose angular rate is within this factor of the least is taken, so that the mesh seldom changes.
_ANGULAR_RATE_MARGIN = 1.5
# A longer segment would magnify errors too much. But the cost of a dense solution limits their number.
_MAX_SEGMENT_DURATION = 3.5
_MAX_POINTS_PER_QUARTER = 8
# Above this mass ratio, no orbit is so near a Kepler ellipse that the corrector needs help.
_SMALL_MASS_RATIO = 1e-4
# An orbit that reaches this many Hill radii from the smaller body is mostly beyond its pull.
_FAR_HILL_RADII = 10.0


@cache
def fractions_of(quarter: Quarter) -> np.ndarray:
    """List the times in the first quarter, with their images under reversal and half a period's shift."""
    half = np.append(quarter, 0.5 - np.array(quarter[::-1]))
    return np.append(half, 0.5 + half)


@cache
def spans_of(quarter: Quarter | None) -> np.ndarray:
    """Give the fraction of the period from each node to the next."""
    return np.ones(1) if quarter is None else np.diff(fractions_of(quarter), append=quarter[0] + 1)


def _nearest_body_distance(model: Model, states: np.ndarray) -> np.ndarray:
    if not model.bodies:
        return np.full(states.shape[:-1], model.hill_radius)
    centres = np.array([body.position for body in model.bodies])
    offsets = states[..., None, : centres.shape[1]] - centres
    return np.sqrt((offsets**2).sum(axis=-1).min(axis=-1))


@dataclass(frozen=True, eq=False)
class ShootingMesh:
    """A periodic orbit as the corrector holds it: the `nodes` are its states at `fractions` of the period.

    The `symmetries` hold about fraction zero. With no `quarter` there is one node, at that fraction.
    """

    model: Model
    period: float
    nodes: np.ndarray
    quarter: Quarter | None = None
    symmetries: tuple[Symmetry, ...] = ()

    @property
    def fractions(self) -> np.ndarray:
        """The time of each node, as a fraction of the period."""
        return np.zeros(1) if self.quarter is None else fractions_of(self.quarter)

    @property
    def spans(self) -> np.ndarray:
        """The fraction of the period from each node to the next."""
        return spans_of(self.quarter)

    @property
    def durations(self) -> np.ndarray:
        """The nondimensional time from each node to the next."""
        return spans_of(self.quarter) * self.period

    @property
    def extent(self) -> float:
        """The widest range of any component among the nodes, nondimensional."""
        return np.ptp(self.nodes, axis=0).max()

    def nearest(self, fractions: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Find the nearest node to each of `fractions`, and the fraction of the period from it."""
        offsets = (np.ravel(fractions)[:, None] - self.fractions + 0.5) % 1 - 0.5
        node = np.abs(offsets).argmin(axis=1)
        return node, offsets[np.arange(len(node)), node]

    def at(self, fractions: ArrayLike) -> np.ndarray:
        """Integrate to these fractions of the period, each from its nearest node, and give the states."""
        node, offset = self.nearest(fractions)
        return self.model.flow.propagate(self.nodes[node], offset * self.period).states

    @cached_property
    def near_kepler(self) -> bool:
        """Whether it is a Kepler orbit about the larger body, but for terms in a small mass ratio."""
        model = self.model
        if not model.is_cr3bp or model.mass_ratio >= _SMALL_MASS_RATIO:
            return False
        farthest = np.linalg.norm(self.nodes[:, :3] - model.secondary.position, axis=1).max()
        return bool(farthest > _FAR_HILL_RADII * model.hill_radius)

    @cached_property
    def segments(self) -> Propagation:
        """The arcs from each node to the next, with their transition matrices."""
        tolerance = FINE_STM_TOLERANCE if self.near_kepler else _MULTIPLIER_STM_TOLERANCE
        return self.model.flow.propagate(self.nodes, self.durations, stm=True, stm_tolerance=tolerance)

    @cached_property
    def scales(self) -> tuple[np.ndarray, np.ndarray]:
        """Each node's distance from the nearest body, and its speed."""
        velocities = self.nodes[:, self.nodes.shape[1] // 2 :]
        return _nearest_body_distance(self.model, self.nodes), np.sqrt((velocities**2).sum(axis=1))

    def _angular_rate(self, states: np.ndarray) -> np.ndarray:
        """Estimate each state's angular rate about the nearest body, in radians a period."""
        speeds = np.linalg.norm(states[..., states.shape[-1] // 2 :], axis=-1)
        return self.period * speeds / _nearest_body_distance(self.model, states)

    def patch_point_times(self, start: float = 0.0, turns: int = 1) -> Quarter:
        """Choose the patch points of a mesh that begins at the fraction `start` and goes round `turns` times.

        They keep away from close passes, where a state changes wildly from one orbit to the next.
        """
        own = self.quarter or ()
        inherited = len(own) * (turns + 1) // 2
        needed = math.ceil(turns * self.period / (4 * _MAX_SEGMENT_DURATION))
        count = min(max(2, inherited, needed), _MAX_POINTS_PER_QUARTER)
        may_keep = (start, turns, count) == (0.0, 1, len(own))
        if may_keep:
            distances, speeds = self.scales
            # No node would sweep as much as two radians in a segment.
            if self.period * (speeds / distances).max() < 2 * len(self.nodes):
                return own

        candidates = (np.arange(count)[:, None] + _CANDIDATE_PLACES) / (4 * count)
        if may_keep:
            candidates = np.column_stack([own, candidates])
        images = np.array([candidates, 0.5 - candidates, 0.5 + candidates, 1 - candidates])
        rates = np.nan_to_num(self._angular_rate(self.at(start + turns * images)), nan=np.inf)
        worst_rates = rates.reshape(images.shape).max(axis=0)
        slow_enough = worst_rates <= _ANGULAR_RATE_MARGIN * worst_rates.min(axis=1, keepdims=True)
        return tuple(candidates[np.arange(count), slow_enough.argmax(axis=1)].tolist())

    def crossings(self) -> dict[float, np.ndarray]:
        """Find the fractions at which the orbit crosses a mirror, each with a mask of its non-zero components."""
        found: dict[float, np.ndarray] = {}
        for symmetry in self.symmetries:
            if symmetry.is_mirror:
                for fraction in (symmetry.first_crossing, symmetry.first_crossing + 0.5):
                    found[fraction] = found.get(fraction, True) & (np.array(symmetry.signs) > 0)
        return found
