"""Surfaces in state space whose crossings the integrator locates.

An event is the zero of a quadratic in the state, which covers sections, apsides and impacts. It is data,
so a new one compiles nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

Vector = Sequence[float] | np.ndarray

#: In a term, stands for the number one instead of a component.
ONE = -1

TERM = np.dtype([("event", "i8"), ("i", "i8"), ("j", "i8"), ("weight", "f8"), ("ci", "f8"), ("cj", "f8")])
RULE = np.dtype([("direction", "i8"), ("stop_after", "i8")])


@dataclass(frozen=True)
class Event:
    """The zeros of g = Σ weight·(y[i] - centre[i])·(y[j] - centre[j]) over `terms` of (weight, i, j).

    `direction` keeps only the crossings where g rises (+1) or falls (-1) as time increases, whichever way
    the integration runs. The trajectory ends at its `stop_after`-th kept crossing; 0 means never. A start
    on the surface is not a crossing.
    """

    terms: tuple[tuple[float, int, int], ...]
    centre: tuple[float, ...] = ()
    direction: int = 0
    stop_after: int = 0

    def __post_init__(self) -> None:
        # Tables are cached by their events, so these must be hashable.
        object.__setattr__(self, "terms", tuple(map(tuple, self.terms)))
        object.__setattr__(self, "centre", tuple(self.centre))


def plane(normal: Vector, level: float = 0.0, *, direction: int = 0, stop_after: int = 0) -> Event:
    """The section normal·state = level. A short normal is padded with zeros."""
    terms = [(float(weight), i, ONE) for i, weight in enumerate(normal) if weight]
    return Event((*terms, (-float(level), ONE, ONE)), (), direction, stop_after)


def apsis(centre: Vector, *, direction: int = 0, stop_after: int = 0) -> Event:
    """Extremes of the distance from `centre`: periapsis has direction +1, and apoapsis -1."""
    terms = tuple((1.0, i, i + len(centre)) for i in range(len(centre)))
    return Event(terms, tuple(map(float, centre)), direction, stop_after)


def impact(centre: Vector, radius: float) -> Event:
    """The surface of a sphere, where the trajectory ends."""
    terms = [(1.0, i, i) for i in range(len(centre))]
    return Event((*terms, (-(float(radius) ** 2), ONE, ONE)), tuple(map(float, centre)), 0, 1)


def tabulate(events: Sequence[Event], origin: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The terms and the rules of events, for an integrator that measures states from `origin`."""
    return _tabulate(tuple(events), tuple(origin.tolist()))


@lru_cache(maxsize=64)
def _tabulate(events: tuple[Event, ...], origin: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    terms = []
    for index, event in enumerate(events):
        if event.direction not in (-1, 0, 1) or event.stop_after < 0:
            raise ValueError("an event's direction must be -1, 0 or 1, and its stop_after at least 0")
        if any(not ONE <= k < len(origin) for _, *pair in event.terms for k in pair):
            raise ValueError(f"event {index} uses a component that a state of {len(origin)} does not have")
        centre = np.zeros(len(origin))
        centre[: len(event.centre)] = event.centre
        centre -= origin
        terms += [(index, i, j, weight, centre[i], centre[j]) for weight, i, j in event.terms]
    return np.array(terms, TERM), np.array([(e.direction, e.stop_after) for e in events], RULE)
