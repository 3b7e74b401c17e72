"""Guessing a torus beyond a strong resonance, to cross its gap by reflection.

A branch that nears one bends along it, and no step in arclength gets across. But the torus as far beyond it as an
unbent one is short of it lies close to the straight line through the unbent ones.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from torusweep.tori.resonance import Resonance
from torusweep.tori.torus import Torus

#: How far from the resonance each attempt begins, in units of the last torus's distance from it.
_DISTANCES = (3.0, 8.0, 25.0)
#: A torus that is nearer than this, in the same units, is as bent as the last.
_MIN_DISTANCE = 1.5
#: In units of a trajectory's size. A longer crossing could land on any family at all.
_MAX_LENGTH = 2.0
#: The point behind a guess only gives a direction. It is this share of the way back.
_BEHIND = 0.01


def reflected_guesses(
    members: Sequence[Torus], resonance: Resonance, segments: int
) -> Iterator[tuple[Torus, Torus, Torus]]:
    """Yield a guess, the same at frequencies just behind it, and the member as far from the resonance on this side."""
    distances = _last_approach(members, resonance)
    if len(distances) < 2:
        return
    picks = np.abs(np.log(distances[:-1, None] / _DISTANCES)).argmin(axis=0)
    for pick in np.unique(picks).tolist():
        near = members[-1 - pick]
        far = members[-2 - pick]
        # The mirror image of `near` is this many times as far ahead of it as `far` is behind.
        reach = 2 * distances[pick] / (distances[pick + 1] - distances[pick])
        frequencies = near.frequencies + reach * (near.frequencies - far.frequencies)
        if distances[pick] < _MIN_DISTANCE or frequencies[0] <= 0:
            continue
        own = _untwisted(near, near.grid.angles, segments)
        change = own - _untwisted(far, near.grid.angles, segments)
        squared_length = reach**2 * (change[0] ** 2).sum(axis=1).mean()
        if not squared_length < (_MAX_LENGTH * near.trajectory_size) ** 2:
            continue
        curves = own + reach * change
        just_behind = frequencies + _BEHIND * (near.frequencies - frequencies)
        yield _twisted(near, curves, frequencies), _twisted(near, curves, just_behind), near


def _last_approach(members: Sequence[Torus], resonance: Resonance) -> np.ndarray:
    """The members' distances from the resonance over that of the last, going back for as long as they grow."""
    distances = resonance.divisor(np.array([member.rho for member in reversed(members)]))
    distances /= distances[0]
    stops_growing = np.append(np.diff(distances) <= 0, True)
    return distances[: 1 + int(stops_growing.argmax())]


def _untwisted(torus: Torus, angles: np.ndarray, segments: int) -> np.ndarray:
    """Curves at equal times, each less the rotation so far, so that those of different tori are alike."""
    return np.array([torus.flowed(angles - torus.rho * k / segments, k / segments) for k in range(segments)])


def _twisted(like: Torus, curves: np.ndarray, frequencies: np.ndarray) -> Torus:
    """The torus of these frequencies whose `_untwisted` curves are given."""
    period = 2 * np.pi / frequencies[0]
    rho = period * frequencies[1:]
    turned = [like.grid.shift(curve, rho * k / len(curves)) for k, curve in enumerate(curves)]
    return Torus(like.model, np.reshape(turned, (len(curves), *like.grid.shape, -1)), period, rho)
