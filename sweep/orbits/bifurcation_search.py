"""Where the multipliers of a family reach a root of unity, or leave the unit circle."""

from __future__ import annotations

import math
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING

from torusweep.numerics.problem import Termination
from torusweep.orbits.orbit import Orbit

if TYPE_CHECKING:
    from torusweep.orbits.family import Family

KINDS = ("fold", "tangent", "period-doubling", "period-m", "hopf")

# Nearer than this to a critical value, a stability parameter cannot be said to be on either side of it.
_NOISE = 2e-9
# The error of the multipliers of an orbit near the Kepler limit, with a stability index under the next.
_MULTIPLIER_NOISE = 1e-11
_NEARLY_STABLE = 1.1
# The arclength on each side at which a fold shows in the Jacobi constant. Near the Kepler limit, orbits are noisier.
_FOLD_REACH, _KEPLER_FOLD_REACH = 1e-4, 1e-2


def _discriminant(orbit: Orbit) -> float:
    alpha, beta = orbit.broucke
    return (alpha**2 - 4 * (beta - 2)) / (1 + alpha**2)


def _trace_offset(multiplier: complex) -> complex:
    """λ + 1/λ - 2, in a form that keeps its digits where λ is near one."""
    return (multiplier - 1) ** 2 / multiplier


def _trace_offsets(orbit: Orbit) -> list[complex]:
    """One for each pair of multipliers, by rising real part.

    Broucke's α and β would give them too, but lose half the digits where both are small, as round a Kepler orbit.
    """
    ordered = sorted(orbit.multipliers.tolist(), key=lambda value: _trace_offset(value).real)
    return [_trace_offset(max(ordered[k : k + 2], key=abs)) for k in range(0, len(ordered), 2)]


def _excess(pair: int, turn: Fraction, orbit: Orbit) -> float:
    """Zero where this pair of multipliers is exp(±2πi·turn), and scaled so that its noise is under `_NOISE`."""
    excess = _trace_offsets(orbit)[pair].real + 4 * math.sin(math.pi * turn) ** 2
    if not turn and orbit.mesh.near_kepler and orbit.stability < _NEARLY_STABLE:
        # The ellipse precesses by an angle of order mu in a period, so one pair's departure is of order mu².
        mu = orbit.model.parameters["mu"]
        return math.asinh(excess / mu**2) * _NOISE * mu / _MULTIPLIER_NOISE
    return math.asinh(excess) / math.sqrt(orbit.stability)


def find_bifurcations(family: Family, max_multiple: int) -> list[tuple[str, Orbit, Fraction | None, float]]:
    turns = {Fraction(k, m) for m in range(1, max_multiple + 1) for k in range(m // 2 + 1)}
    found: list[tuple[str, Orbit, Fraction | None, float]] = []
    pairs = family[0].model.size // 2 - 1
    for turn in sorted(turns):
        for pair in range(pairs):
            for arclength, orbit in family.zeros(partial(_excess, pair, turn), _NOISE):
                if abs(_trace_offsets(orbit)[pair].imag) < 1e-3:
                    found.append((_kind(family, arclength, orbit, turn), orbit, turn, arclength))
    # The two pairs of a planar orbit pass through each other.
    if pairs > 1 and not any(
        symmetry.time > 0 and not symmetry.halfway for symmetry in family[0].mesh.symmetries
    ):
        for arclength, orbit in family.zeros(_discriminant, 50 * _NOISE):
            if abs(orbit.broucke[0]) < 4:
                found.append(("hopf", orbit, None, arclength))
    return sorted(found, key=lambda bifurcation: bifurcation[3])


def _kind(family: Family, arclength: float, orbit: Orbit, turn: Fraction) -> str:
    if turn:
        return "period-doubling" if turn.denominator == 2 else "period-m"
    reach = _KEPLER_FOLD_REACH if orbit.mesh.near_kepler else _FOLD_REACH
    reach = min(reach, arclength - family.arclengths[0], family.arclengths[-1] - arclength)
    before, after = (family.path.member_at(arclength + side * reach) for side in (-1, 1))
    if isinstance(before, Termination) or isinstance(after, Termination):
        return "tangent"
    return "fold" if (before.jacobi - orbit.jacobi) * (after.jacobi - orbit.jacobi) > 0 else "tangent"
