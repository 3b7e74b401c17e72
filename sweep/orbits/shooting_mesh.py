"""A periodic orbit as the corrector holds it: states at a few times round the period."""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.typing import ArrayLike

from torusweep.kernels.flow import Propagation
from torusweep.models.cr3bp import CR3BP
from torusweep.models.model import Model
from torusweep.orbits.symmetry import Symmetry

Quarter = tuple[float, ...]

_CHOICES = np.array([4, 3, 5, 2, 6, 1, 7]) / 8
_LONGEST_SEGMENT, _MAX_PER_QUARTER = 3.5, 8
#: Above this mass ratio, no orbit is so near a Kepler ellipse that the corrector needs help.
_SMALL_MASS_RATIO = 1e-4
#: An orbit that reaches this many Hill radii from the smaller body is mostly beyond its pull.
_FAR_HILL_RADII = 10.0
#: For transition matrices that must show terms in the least mass ratio, 1e-9.
FINE_STM_TOLERANCE = 1e-14


@cache
def fractions_of(quarter: Quarter) -> np.ndarray:
    """Times in the first quarter of the period, with their images under reversal and half a period's shift."""
    half = np.append(quarter, 0.5 - np.array(quarter[::-1]))
    return np.append(half, 0.5 + half)


@cache
def spans_of(quarter: Quarter | None) -> np.ndarray:
    """The fraction of the period from each node to the next."""
    return np.ones(1) if quarter is None else np.diff(fractions_of(quarter), append=quarter[0] + 1)


def clearance(model: Model, states: np.ndarray) -> np.ndarray:
    """The distance of each state from the nearest body."""
    if not model.bodies:
        return np.full(states.shape[:-1], model.hill_radius)
    centres = np.array([body.position for body in model.bodies])
    return np.sqrt(((states[..., None, : centres.shape[1]] - centres) ** 2).sum(axis=-1).min(axis=-1))


@dataclass(frozen=True, eq=False)
class ShootingMesh:
    """`nodes` are the states at `fractions` of the period. The `symmetries` hold about fraction zero."""

    model: Model
    period: float
    nodes: np.ndarray
    quarter: Quarter | None = None
    symmetries: tuple[Symmetry, ...] = ()

    @property
    def fractions(self) -> np.ndarray:
        return np.zeros(1) if self.quarter is None else fractions_of(self.quarter)

    @property
    def spans(self) -> np.ndarray:
        return spans_of(self.quarter)

    def nearest(self, fractions: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """The nearest node to each of `fractions`, and the fraction of the period from it."""
        offsets = (np.ravel(fractions)[:, None] - self.fractions + 0.5) % 1 - 0.5
        node = np.abs(offsets).argmin(axis=1)
        return node, offsets[np.arange(len(node)), node]

    def at(self, fractions: ArrayLike) -> np.ndarray:
        node, offset = self.nearest(fractions)
        return self.model.flow.propagate(self.nodes[node], offset * self.period).states

    @cached_property
    def near_kepler(self) -> bool:
        """Whether it is a Kepler orbit about the larger body, but for terms in a small mass ratio."""
        model = self.model
        if not isinstance(model, CR3BP) or model.mu >= _SMALL_MASS_RATIO:
            return False
        reach = np.linalg.norm(self.nodes[:, :3] - model.secondary.position, axis=1).max()
        return bool(reach > _FAR_HILL_RADII * model.hill_radius)

    @cached_property
    def segments(self) -> Propagation:
        """From each node to the next, with transition matrices."""
        tolerance = FINE_STM_TOLERANCE if self.near_kepler else 1e-12
        return self.model.flow.propagate(
            self.nodes, self.spans * self.period, stm=True, stm_tolerance=tolerance
        )

    @cached_property
    def scales(self) -> tuple[np.ndarray, np.ndarray]:
        """Each node's distance from the nearest body, and its speed."""
        return clearance(self.model, self.nodes), np.sqrt(
            (self.nodes[:, self.nodes.shape[1] // 2 :] ** 2).sum(axis=1)
        )

    def _angular_rate(self, states: np.ndarray) -> np.ndarray:
        """How many radians about the nearest body a whole period would cover at this pace."""
        speeds = np.linalg.norm(states[..., states.shape[-1] // 2 :], axis=-1)
        return self.period * speeds / clearance(self.model, states)

    def patch_point_times(self, start: float = 0.0, turns: int = 1) -> Quarter:
        """Node times for a loop that begins at `start` and goes round this one `turns` times.

        They keep away from close passes, where a state changes wildly from one orbit to the next.
        """
        least = len(self.quarter or ()) * (turns + 1) // 2
        count = min(max(2, least, math.ceil(turns * self.period / (4 * _LONGEST_SEGMENT))), _MAX_PER_QUARTER)
        same = self.quarter is not None and (start, turns, count) == (0.0, 1, len(self.quarter))
        if (
            same
            and self.quarter
            and self.period * (self.scales[1] / self.scales[0]).max() < 2 * len(self.nodes)
        ):
            return self.quarter
        choices = (np.arange(count)[:, None] + _CHOICES) / (4 * count)
        if same and self.quarter:
            choices = np.column_stack([self.quarter, choices])
        images = np.array([choices, 0.5 - choices, 0.5 + choices, 1 - choices])
        rates = (
            np.nan_to_num(self._angular_rate(self.at(start + turns * images)), nan=np.inf)
            .reshape(images.shape)
            .max(axis=0)
        )
        good = rates <= 1.5 * rates.min(axis=1, keepdims=True)
        return tuple(choices[np.arange(count), good.argmax(axis=1)].tolist())

    def crossings(self) -> dict[float, np.ndarray]:
        """The fractions at which the loop meets a mirror, each with the components that are not zero there."""
        found: dict[float, np.ndarray] = {}
        for signs, time, halfway in self.symmetries:
            for fraction in (0.25 * halfway, 0.25 * halfway + 0.5) if time < 0 else ():
                found[fraction] = found.get(fraction, True) & (np.array(signs) > 0)
        return found
