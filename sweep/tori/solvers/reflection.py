"""Guessing a torus beyond a strong resonance.

A branch that nears one bends along it, and no step in arclength gets across. But the torus as far beyond it as an
unbent one is short of it lies close to the straight line through the unbent ones.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from torusweep.tori.resonance import Resonance
from torusweep.tori.torus import Torus

# In units of the divisor of the last torus: how far from the resonance each leap begins.
_DISTANCES = (3.0, 8.0, 25.0)
# In units of a trajectory's size.
_LONGEST = 2.0


def reflected_guesses(
    members: Sequence[Torus], resonance: Resonance, segments: int
) -> Iterator[tuple[Torus, Torus, Torus]]:
    """A guess, the same at frequencies just behind it, and the member as far from the resonance on this side."""
    ratios = resonance.divisor(np.array([member.rho for member in reversed(members)]))
    ratios /= ratios[0]
    # Only the last steady approach counts.
    ratios = ratios[: 1 + int(np.append(np.diff(ratios) <= 0, True).argmax())]
    picks = np.abs(np.log(ratios[:-1, None] / _DISTANCES)).argmin(axis=0) if len(ratios) > 1 else []
    for pick in np.unique(picks).tolist():
        near, far = members[-1 - pick], members[-2 - pick]
        share = 2 * ratios[pick] / (ratios[pick + 1] - ratios[pick])
        frequencies = near.frequencies + share * (near.frequencies - far.frequencies)
        if ratios[pick] < 1.5 or frequencies[0] <= 0:
            continue
        own, other = (_untwisted(torus, near.grid.angles, segments) for torus in (near, far))
        # A longer leap could land on any family at all.
        if not share**2 * ((own - other)[0] ** 2).sum(axis=1).mean() < (_LONGEST * near.trajectory_size) ** 2:
            continue
        curves, shy = own + share * (own - other), frequencies + 0.01 * (near.frequencies - frequencies)
        yield _twisted(near, curves, frequencies), _twisted(near, curves, shy), near


def _untwisted(torus: Torus, angles: np.ndarray, segments: int) -> np.ndarray:
    """Curves at equal times, each less the rotation so far, so that those of different tori are alike."""
    return np.array([torus.flowed(angles - torus.rho * k / segments, k / segments) for k in range(segments)])


def _twisted(like: Torus, curves: np.ndarray, frequencies: np.ndarray) -> Torus:
    period = 2 * np.pi / frequencies[0]
    rho = period * frequencies[1:]
    turned = [like.grid.shift(curve, rho * k / len(curves)) for k, curve in enumerate(curves)]
    return Torus(like.model, np.reshape(turned, (len(curves), *like.grid.shape, -1)), period, rho)
