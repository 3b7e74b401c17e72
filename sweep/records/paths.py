"""The trajectories of a result, as exports and 3-D views receive them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from torusweep.errors import number, whole_number
from torusweep.models.model import ForcingPhases, Model

#: The most states in one export.
MAX_STATES = 50_000_000
# States sampled at once, which bounds the memory of a long export.
_PIECE_STATES = 2**15
# A number of steps this near a whole one is not rounded up to the next.
_ROUNDING = 1e-9

#: What a group of lines stands for, from which a plot chooses its colour and weight.
Role = Literal[
    "trajectory",
    "torus",
    "torus_section",
    "invariant_curve",
    "unstable",
    "stable",
    "departure",
    "arrival",
    "source",
]


@dataclass(frozen=True)
class Sampling:
    """How densely, and for how long, a result is sampled.

    Parameters
    ----------
    samples : int
        Equal steps in one period, or in a flight that does not repeat.
    revolutions : float, default 1
        The number of periods, for a motion that repeats.
    arcs : int, default 1
        The number of trajectories, for a result that holds many. Those of a torus start at equal angles.
    """

    samples: int
    revolutions: float = 1
    arcs: int = 1

    def __post_init__(self) -> None:
        whole_number("samples", self.samples)
        whole_number("arcs", self.arcs)
        number("revolutions", self.revolutions, positive=True)

    @property
    def state_count(self) -> int:
        """The number of states on each trajectory, counting both ends."""
        steps = min(self.samples, MAX_STATES) * min(self.revolutions, MAX_STATES)
        return math.ceil(steps - _ROUNDING) + 1

    def period_fractions(self) -> Iterator[np.ndarray]:
        """Give the times of the states on a motion that repeats, a piece at a time.

        Yields
        ------
        ndarray
            Times in periods, from 0 to `revolutions`.
        """
        for first in range(0, self.state_count, _PIECE_STATES):
            steps = np.arange(first, min(first + _PIECE_STATES, self.state_count))
            yield np.minimum(steps / self.samples, self.revolutions)


@dataclass(frozen=True)
class SampledPath:
    """States along one trajectory, in its model's frame and units.

    Parameters
    ----------
    model : Model
        The model in which it is flown.
    times : ndarray of shape (n,)
        The times, nondimensional.
    states : ndarray of shape (n, model.size)
        The states, nondimensional.
    label : str, default ""
        Its name in a legend, if not that of the kind of result.
    arc : int, default 0
        Which of the result's trajectories it is.
    forcing : ForcingPhases, optional
        The phases of a forced model at time zero.
    """

    model: Model
    times: np.ndarray
    states: np.ndarray
    label: str = ""
    arc: int = 0
    forcing: ForcingPhases = field(default_factory=ForcingPhases)


@dataclass(frozen=True)
class Lines:
    """Lines in space that are drawn alike.

    Parameters
    ----------
    label : str
        Their name in the legend; empty for none.
    states : ndarray of shape (lines, samples, 3 or 6)
        Positions or whole states in the model's frame, nondimensional.
    role : str, default "trajectory"
        What they stand for.
    """

    label: str
    states: np.ndarray
    role: Role = "trajectory"


@dataclass(frozen=True)
class Drawing:
    """One result in space.

    Parameters
    ----------
    model : Model
        The model, whose bodies are drawn beside it.
    title : str
        The heading of a figure.
    lines : sequence of Lines
        What to draw, from back to front.
    """

    model: Model
    title: str
    lines: Sequence[Lines]
