"""Choosing orbits between the computed members of a family: where a function is zero, or evenly spaced."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from torusweep.errors import ConvergenceError
from torusweep.numerics.path import LOCATION_TOLERANCE, Path
from torusweep.numerics.problem import Termination
from torusweep.orbits.batches import members_at
from torusweep.orbits.choices import Spacing
from torusweep.orbits.orbit import Orbit

#: A continuous function of an orbit.
Measure = Callable[[Orbit], float]

# A least value may hide two zeros if it is under this many times the rise to the higher of its neighbours.
# A smaller factor could miss such a pair, and a larger spends corrections on dips that hold none.
_DIP_FACTOR = 4
# Relative to the interval searched. A function is flat at its extremum, so the value is far better than this.
_EXTREMUM_TOLERANCE = 1e-6
# The zero of a noisy function is located only to this much of its noise, since more would mean nothing.
_NOISE_TOLERANCE = 1e-2
# Bounds on spaced orbits are located this roughly in arclength,
_ROUGH_TOLERANCE = 1e-3
# unless an orbit's share is then so short that the error could move it by much of that.
_MIN_SHARE = 5 * _ROUGH_TOLERANCE


def offset_from(measure: Measure, value: float) -> Measure:
    """Make the function that is zero where a measure has this value."""
    return lambda orbit: measure(orbit) - value


def find_zeros(
    path: Path[Orbit], function: Measure, noise: float = 0.0, tolerance: float = LOCATION_TOLERANCE
) -> list[tuple[float, Orbit]]:
    """Find in order the arclengths and the orbits at which a function is zero.

    Values within `noise` of zero have no sign. `tolerance` is in arclength.
    """
    arclengths = np.array(path.arclengths)
    values = np.array([function(orbit) for orbit in path.members])
    samples = dict(zip(arclengths.tolist(), values, strict=True))
    for k in range(1, len(values) - 1):
        side = np.sign(values[k])
        before, value, after = values[k - 1 : k + 2] * side
        # Two zeros can hide beside a fold, between members that are all on one side.
        dips = noise < value <= min(before, after) and value < _DIP_FACTOR * (max(before, after) - value)
        if dips and not path.spans_a_gap(arclengths[k - 1], arclengths[k + 1]):
            arclength, extremum = _extremum(path, function, arclengths[k - 1], arclengths[k + 1], side)
            samples[arclength] = extremum

    ordered = sorted((s, value) for s, value in samples.items() if abs(value) >= noise)
    zeros = [(s, _required(path.member_at(s))) for s, value in ordered if value == 0]
    tolerance = max(_NOISE_TOLERANCE * noise, tolerance)
    for (low, low_value), (high, high_value) in pairwise(ordered):
        if low_value * high_value < 0 and not path.spans_a_gap(low, high):
            arclength, orbit = path.locate(function, low, high, tolerance)
            zeros.append((arclength, _required(orbit)))
    return sorted(zeros, key=lambda zero: zero[0])


def evenly_spaced(path: Path[Orbit], count: int, within: Sequence[Measure], by: Spacing) -> list[Orbit]:
    """Find the orbits at the centres of `count` equal shares of the family, where no bound is negative."""
    edges, kept = _intervals(path, within, _ROUGH_TOLERANCE if by == "arclength" else LOCATION_TOLERANCE)
    if within and np.diff(edges) @ kept < count * _MIN_SHARE:
        edges, kept = _intervals(path, within, LOCATION_TOLERANCE)
    if not kept.any():
        return []

    def measure(orbit: Orbit) -> float:
        return orbit.period if by == "period" else orbit.jacobi

    knots = np.union1d(edges, path.arclengths)
    values = knots if by == "arclength" else np.array([measure(_required(path.member_at(s))) for s in knots])
    changes = np.diff(values)
    counted = kept[np.searchsorted(edges, knots[1:]) - 1]
    travelled = np.append(0, np.cumsum(np.abs(changes) * counted))
    centres = (np.arange(count) + 0.5) * travelled[-1] / count
    before = np.searchsorted(travelled, centres) - 1
    wanted = values[before] + np.copysign(centres - travelled[before], changes[before])
    if by == "arclength":
        orbits = members_at(path, wanted.tolist())
    else:
        orbits = [
            path.locate(offset_from(measure, value), knots[k], knots[k + 1])[1]
            for value, k in zip(wanted, before, strict=True)
        ]
    return [_required(orbit) for orbit in orbits]


def _required(orbit: Orbit | Termination) -> Orbit:
    if isinstance(orbit, Termination):
        raise ConvergenceError(f"could not correct an orbit between two members of the family ({orbit})")
    return orbit


def _extremum(
    path: Path[Orbit], function: Measure, low: float, high: float, side: float
) -> tuple[float, float]:
    """Find the arclength and the value of a function's minimum, or for `side` = -1 its maximum."""
    from scipy.optimize import minimize_scalar

    result = minimize_scalar(
        lambda s: side * function(_required(path.member_at(s))),
        bounds=(low, high),
        options={"xatol": _EXTREMUM_TOLERANCE * (high - low)},
    )
    return float(result.x), side * result.fun


def _intervals(
    path: Path[Orbit], within: Sequence[Measure], tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """Cut the family at its bounds and gaps. Give the arclengths of the cuts, and a mask of the intervals to keep."""
    arclengths = np.array(path.arclengths)
    at_bounds = [s for function in within for s, _ in find_zeros(path, function, tolerance=tolerance)]
    at_gaps = [arclengths[index] for gap in path.gaps for index in (gap - 1, gap)]
    edges = np.unique([arclengths[0], *at_bounds, *at_gaps, arclengths[-1]])

    def is_kept(low: float, high: float) -> bool:
        if path.spans_a_gap(low, high):
            return False
        inside = arclengths[(low < arclengths) & (arclengths < high)]
        middle = inside[len(inside) // 2] if len(inside) else (low + high) / 2
        sample = _required(path.member_at(middle))
        return all(function(sample) >= 0 for function in within)

    return edges, np.array([is_kept(low, high) for low, high in pairwise(edges)])
