"""Where the multipliers of a family reach a root of unity, or leave the unit circle."""

import math
from collections.abc import Iterator
from fractions import Fraction
from functools import partial

import numpy as np

from torusweep.numerics.path import Path
from torusweep.numerics.problem import Termination
from torusweep.orbits.choices import BifurcationKind
from torusweep.orbits.orbit import Orbit
from torusweep.orbits.sampling import find_zeros

# Nearer than this to a critical value, a stability parameter cannot be said to be on either side of it.
_NOISE = 2e-9
# The discriminant is a difference of the squares of those parameters, and is noisier.
_DISCRIMINANT_NOISE = 50 * _NOISE
# The error of the multipliers of an orbit near the Kepler limit, with a stability index under the next.
_MULTIPLIER_NOISE = 1e-11
_NEARLY_STABLE = 1.1
# With a larger imaginary part in λ + 1/λ, the multipliers are a quadruplet off the circle, and no root of unity.
_MAX_IMAGINARY_TRACE = 1e-3
# The arclength on each side at which a fold shows in the Jacobi constant. Near the Kepler limit, orbits are noisier.
_FOLD_OFFSET = 1e-4
_KEPLER_FOLD_OFFSET = 1e-2
# Rounding moves λ + 1/λ of an ellipse's pair in the plane by up to this, however finely it is integrated.
_IN_PLANE_NOISE = 3e-10
# Under this mass ratio, that would move the pair's bifurcation by more than 1e-5 in the Jacobi constant.
_MAX_NOISY_MASS_RATIO = 3e-8
# So the bifurcation is fitted to this many orbits, within this arclength on each side.
_FITTED_ORBITS = 64
_FITTED_ARCLENGTH = 5e-3


def root_of_unity_crossings(path: Path[Orbit], max_multiple: int) -> Iterator[tuple[float, Orbit, Fraction]]:
    """Yield each arclength, orbit and turn at which a pair of multipliers is exp(±2πi·turn).

    The turn's denominator is at most `max_multiple`.
    """
    turns = {Fraction(k, m) for m in range(1, max_multiple + 1) for k in range(m // 2 + 1)}
    for turn in sorted(turns):
        for pair in range(_pair_count(path)):
            for arclength, orbit in find_zeros(path, partial(_test_function, pair, turn), _NOISE):
                if not abs(_trace_offsets(orbit)[pair].imag) < _MAX_IMAGINARY_TRACE:
                    continue
                if not turn and _is_blurred_by_rounding(orbit):
                    arclength, orbit = _fitted_zero(path, arclength, orbit)
                yield arclength, orbit, turn


def _is_blurred_by_rounding(orbit: Orbit) -> bool:
    """Tell whether this is a Kepler ellipse whose multipliers are all one, as far as rounding can show."""
    is_ellipse = orbit.mesh.near_kepler and orbit.model.mass_ratio < _MAX_NOISY_MASS_RATIO
    return is_ellipse and abs(_total_offset(orbit)) < _IN_PLANE_NOISE


def _fitted_zero(path: Path[Orbit], arclength: float, orbit: Orbit) -> tuple[float, Orbit]:
    """Locate such an orbit's bifurcation again, by a parabola through many neighbours, to average rounding out."""
    reach = min(_FITTED_ARCLENGTH, arclength - path.arclengths[0], path.arclengths[-1] - arclength)
    steps = np.linspace(-reach, reach, _FITTED_ORBITS)
    neighbours = [path.member_at(arclength + step) for step in steps]
    offsets = [_total_offset(each) for each in neighbours if isinstance(each, Orbit)]
    if not reach or len(offsets) < len(steps):
        return arclength, orbit
    _, slope, intercept = np.polyfit(steps, offsets, 2)
    if not abs(intercept) < abs(slope) * reach:
        return arclength, orbit
    fitted = float(arclength - intercept / slope)
    member = path.member_at(fitted)
    return (fitted, member) if isinstance(member, Orbit) else (arclength, orbit)


def _total_offset(orbit: Orbit) -> float:
    """Sum λ + 1/λ - 2 over the pairs. On an ellipse, the pair out of the plane adds only terms in mu²."""
    return sum(offset.real for offset in _trace_offsets(orbit))


def secondary_hopf_points(path: Path[Orbit]) -> list[tuple[float, Orbit]]:
    """Find each arclength and orbit at which two pairs of multipliers collide on the unit circle, and leave it."""
    # The two pairs of a planar orbit pass through each other.
    is_planar = any(not each.is_mirror and not each.halfway for each in path.members[0].mesh.symmetries)
    if is_planar or _pair_count(path) < 2:
        return []
    collisions = find_zeros(path, _discriminant, _DISCRIMINANT_NOISE)
    # Where |α| is 4 or more, they collide on the real axis instead (Broucke 1969).
    return [(arclength, orbit) for arclength, orbit in collisions if abs(orbit.broucke[0]) < 4]


def bifurcation_kind(path: Path[Orbit], arclength: float, orbit: Orbit, turn: Fraction) -> BifurcationKind:
    """Name the bifurcation at an orbit of the family whose multipliers include exp(2πi·turn)."""
    if turn:
        return "period-doubling" if turn.denominator == 2 else "period-m"
    offset = _KEPLER_FOLD_OFFSET if orbit.mesh.near_kepler else _FOLD_OFFSET
    offset = min(offset, arclength - path.arclengths[0], path.arclengths[-1] - arclength)
    before = path.member_at(arclength - offset)
    after = path.member_at(arclength + offset)
    if isinstance(before, Termination) or isinstance(after, Termination):
        return "tangent"
    return "fold" if (before.jacobi - orbit.jacobi) * (after.jacobi - orbit.jacobi) > 0 else "tangent"


def _pair_count(path: Path[Orbit]) -> int:
    """Count the pairs of multipliers, without the pair at one."""
    return path.members[0].model.size // 2 - 1


def _discriminant(orbit: Orbit) -> float:
    """Evaluate the scaled discriminant of the quadratic in λ + 1/λ, which is zero where the two pairs coincide."""
    alpha, beta = orbit.broucke
    return (alpha**2 - 4 * (beta - 2)) / (1 + alpha**2)


def _trace_offset(multiplier: complex) -> complex:
    """Compute λ + 1/λ - 2, in a form that keeps its digits where λ is near one."""
    return (multiplier - 1) ** 2 / multiplier


def _trace_offsets(orbit: Orbit) -> list[complex]:
    """Compute λ + 1/λ - 2 for each pair of multipliers, by rising real part.

    Broucke's α and β would give them too, but lose half the digits where both are small, as round a Kepler orbit.
    """
    ordered = sorted(orbit.multipliers.tolist(), key=lambda value: _trace_offset(value).real)
    return [_trace_offset(max(ordered[k : k + 2], key=abs)) for k in range(0, len(ordered), 2)]


def _test_function(pair: int, turn: Fraction, orbit: Orbit) -> float:
    """Measure how far a pair of multipliers is from exp(±2πi·turn), scaled so that the noise is under `_NOISE`."""
    excess = _trace_offsets(orbit)[pair].real + 4 * math.sin(math.pi * turn) ** 2
    if not turn and orbit.mesh.near_kepler and orbit.stability < _NEARLY_STABLE:
        # The ellipse precesses by an angle of order mu in a period, so one pair's offset is of order mu².
        mu = orbit.model.mass_ratio
        return math.asinh(excess / mu**2) * _NOISE * mu / _MULTIPLIER_NOISE
    return math.asinh(excess) / math.sqrt(orbit.stability)
