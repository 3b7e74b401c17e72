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

#: The rows of the two tables that `tabulate` makes for the integrator. `ci` and `cj` are from the event's centre.
TERM = np.dtype([("event", "i8"), ("i", "i8"), ("j", "i8"), ("weight", "f8"), ("ci", "f8"), ("cj", "f8")])
RULE = np.dtype([("direction", "i8"), ("stop_after", "i8")])


@dataclass(frozen=True)
class Event:
    """A surface in state space: the zeros of g = Σ weight·(y[i] - centre[i])·(y[j] - centre[j]).

    A start on the surface is not a crossing.

    Attributes
    ----------
    terms : tuple of (float, int, int)
        The weight, i and j of each term. An index of `ONE` makes its factor one.
    centre : tuple of float, default ()
        The nondimensional state from which the factors are measured, padded with zeros.
    direction : {0, 1, -1}, default 0
        Keeps only the crossings where g rises (1) or falls (-1) as time increases, whichever way the
        integration runs. 0 keeps both.
    stop_after : int, default 0
        The trajectory ends at this kept crossing. 0 means never.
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
    """Make the event of crossing the plane normal·state = level.

    Parameters
    ----------
    normal : sequence of float
        The weight of each component of the state. A short one is padded with zeros.
    level : float, default 0.0
        The nondimensional value of normal·state on the plane.
    direction : {0, 1, -1}, default 0
        Keep all crossings, those at which normal·state rises, or those at which it falls.
    stop_after : int, default 0
        The trajectory ends at this kept crossing. 0 means never.

    Returns
    -------
    Event
    """
    terms = [(float(weight), i, ONE) for i, weight in enumerate(normal) if weight]
    return Event((*terms, (-float(level), ONE, ONE)), (), direction, stop_after)


def apsis(centre: Vector, *, direction: int = 0, stop_after: int = 0) -> Event:
    """Make the event of an extreme of the distance from a point.

    Parameters
    ----------
    centre : sequence of float
        The point's nondimensional position, with as many coordinates as the model has.
    direction : {0, 1, -1}, default 0
        Keep both apsides, periapsis alone, or apoapsis alone.
    stop_after : int, default 0
        The trajectory ends at this kept crossing. 0 means never.

    Returns
    -------
    Event
    """
    terms = tuple((1.0, i, i + len(centre)) for i in range(len(centre)))
    return Event(terms, tuple(map(float, centre)), direction, stop_after)


def impact(centre: Vector, radius: float) -> Event:
    """Make the event of reaching a sphere, at which the trajectory ends.

    Parameters
    ----------
    centre : sequence of float
        The nondimensional position of its centre.
    radius : float
        Its nondimensional radius.

    Returns
    -------
    Event
    """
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
